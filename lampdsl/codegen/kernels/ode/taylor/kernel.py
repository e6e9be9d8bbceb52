"""Builds the Taylor method's functions, if it suits the model.

It does half the arithmetic of DOP853 or less, evaluates each `exp` or `sin` twice in place of fifteen times,
and picks its own length, so few steps are rejected.
"""

from collections.abc import Iterable

from lampdsl.codegen.abi import GROUP, LANES, Target
from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.kernels.ode.dynamics import Dynamics
from lampdsl.codegen.kernels.ode.taylor.abi import TERMS
from lampdsl.codegen.kernels.ode.taylor.step import Step
from lampdsl.codegen.llvm.module import MOST_UNROLLED
from lampdsl.codegen.llvm.overlap import Overlap, Stage
from lampdsl.codegen.outline import Outline
from lampdsl.codegen.passes.taylor_series import has_recurrence

# Beyond these counts of operations, in the rates and in the step, the wait for the compiler outweighs the
# gain.
_LARGEST_RATES, _LARGEST_STEP = 200, 6000
# A longer step, as one function, would not stay among the instructions that the processor keeps decoded.
_LARGEST_OVERLAP = 700
# In cycles. The conclusion ends in a thin chain, which the end of the series can hide.
_LEAD = 60
_QUICK, _COST_OF_SLOW = ("+", "-", "*", "negative", "named", "where"), 5


def _operations(outputs: Iterable[Node]) -> int:
    return sum(bool(node.args) and not node.is_constant and node.op != "named" for node in schedule(outputs))


def taylor_functions(
    dynamics: Dynamics, outline: Outline, target: Target, lanes: int = LANES
) -> dict[str, Overlap]:
    """Gives no functions if the method does not suit the model."""
    rates = dynamics.held_rates
    if (
        dynamics.delays
        or dynamics.equations.is_compensated
        or not rates
        or _operations(rates) > _LARGEST_RATES
    ):
        return {}
    if _operations(dynamics.events.round) > MOST_UNROLLED:  # It needs loops, which such a kernel lacks.
        return {}
    if not all(map(has_recurrence, schedule(rates))) or len(rates) * TERMS**2 / 2 > _LARGEST_STEP:
        return {}
    step = Step(dynamics, outline)
    series, conclusion = step.series(), step.conclusion()
    size = _operations(series.values()) + _operations(conclusion.values())
    # DOP853 takes about twice as many steps, each with 15 evaluations and 160 operations for each state.
    slow = sum(node.op not in _QUICK and not node.is_constant for node in schedule(rates) if node.args)
    rival = 2.4 * (160 * len(rates) + 15 * (_operations(rates) + _COST_OF_SLOW * slow))
    if size > min(rival, _LARGEST_STEP):
        return {}

    def function(*stages: Stage, vectors: int = 1) -> Overlap:
        group = min(GROUP, lanes)
        width = min(vectors * target.register_width, group)
        return Overlap(stages, group, width, target.register_count // vectors, target.divider)

    functions = {
        "taylor_series": function(Stage(series)),
        "taylor_conclusion": function(Stage(conclusion)),
        "taylor_values": function(Stage(step.values()), vectors=2),
        "taylor_dense": function(Stage(step.dense())),
    }
    if size < _LARGEST_OVERLAP and not dynamics.has_events and lanes > GROUP:
        functions["taylor_overlap"] = function(Stage(step.taking()), Stage(conclusion, _LEAD))
    return functions
