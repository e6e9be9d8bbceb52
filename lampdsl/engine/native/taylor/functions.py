"""Whether the Taylor method suits a model, and its functions.

It does half the arithmetic of DOP853 or less, evaluates each `exp` or `sin` twice in place of fifteen times,
and picks its own length, so few steps are rejected.
"""

from collections.abc import Sequence

from lampdsl.codegen.dynamics import Dynamics
from lampdsl.codegen.graph import Node, schedule
from lampdsl.codegen.interleaving import Interleaving, earliest_first, most_urgent_first
from lampdsl.codegen.outline import Outline
from lampdsl.codegen.taylor import has_recurrence
from lampdsl.engine.native.machine_code import register_width
from lampdsl.engine.native.taylor.rows import TERMS
from lampdsl.engine.native.taylor.step import Step

# A step calls these in turn. As one function, their values would not fit in the registers.
STEP_FUNCTIONS = ("taylor_series", "taylor_length", "taylor_sums", "taylor_check")
# Beyond these counts of operations, in the rates and in the step, the wait for the compiler outweighs the
# gain.
_LARGEST_RATES, _LARGEST_STEP = 200, 6000
_QUICK, _COST_OF_SLOW = ("+", "-", "*", "negative", "named", "where"), 5


def _operations(outputs: Sequence[Node]) -> int:
    return sum(bool(node.args) and not node.is_constant and node.op != "named" for node in schedule(outputs))


def taylor_functions(dynamics: Dynamics, outline: Outline) -> dict[str, list[Node]]:
    """Empty if the method does not suit the model."""
    rates = dynamics.held_rates
    if dynamics.delays or not rates or _operations(rates) > _LARGEST_RATES:
        return {}
    if not all(map(has_recurrence, schedule(rates))) or len(rates) * TERMS**2 / 2 > _LARGEST_STEP:
        return {}
    sinking = [i for i, s in enumerate(outline.states) if s.kind == "species" and not s.proportional]
    step = Step(dynamics, sinking)
    parts = (step.series(), step.length(), step.sums(), step.check())
    functions = dict(zip(STEP_FUNCTIONS, parts, strict=True))
    # DOP853 takes about twice as many steps, each with 15 evaluations and 160 operations for each state.
    slow = sum(node.op not in _QUICK and not node.is_constant for node in schedule(rates) if node.args)
    rival = 2.4 * (160 * len(rates) + 15 * (_operations(rates) + _COST_OF_SLOW * slow))
    if sum(map(_operations, parts)) > min(rival, _LARGEST_STEP):
        return {}
    return functions | {"taylor_values": step.values(), "taylor_dense": step.dense()}


def taylor_interleavings() -> dict[str, Interleaving]:
    """Twice the lanes fill the waits of a short function. In a long one they would crowd the registers."""
    width = register_width()
    return {
        "taylor_series": Interleaving(width, most_urgent_first),
        "taylor_length": Interleaving(2 * width, list),
        "taylor_sums": Interleaving(2 * width, earliest_first),
        "taylor_check": Interleaving(width, list),
        "taylor_values": Interleaving(2 * width, earliest_first),
    }
