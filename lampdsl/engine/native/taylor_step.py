"""A step of the Taylor method as two functions of a small model: its series, and the rest.

It does half the arithmetic of DOP853 or less, evaluates each `exp` or `sin` twice in place of fifteen times,
and picks its own length, so few steps are rejected. `steppers.taylor` says what they read and write.
"""

from collections.abc import Sequence

from lampdsl.codegen.dynamics import Dynamics
from lampdsl.codegen.graph import Node, schedule
from lampdsl.codegen.interleaving import Interleaving, earliest_first, most_urgent_first
from lampdsl.codegen.switches import HIGHEST_GENTLE_POWER
from lampdsl.codegen.taylor import Expansion, has_recurrence
from lampdsl.engine.native.machine_code import register_width
from lampdsl.engine.tableaus import TAYLOR

ORDER = TAYLOR.degree
TERMS = ORDER - 1
# Beyond these counts of operations, in the rates and in the step, the wait for the compiler outweighs the
# gain.
_LARGEST_RATES, _LARGEST_STEP = 200, 6000
# In tolerances. The term before the last only guards against a last term that is small by chance.
_ROOM_BEFORE_LAST = 4
# In tolerances. That of a smooth step is about a third.
_LARGEST_CORRECTION = 1.5
# The method is stable while the step times the dominant eigenvalue is below 6.2.
_STIFF_FROM = 4.4
_QUICK, _COST_OF_SLOW = ("+", "-", "*", "negative", "named", "where"), 5
_SATURATING = ("exp", "expm1", "tanh", "expit", "erf", "cosh")


def _operations(outputs: Sequence[Node]) -> int:
    return sum(bool(node.args) and not node.is_constant and node.op != "named" for node in schedule(outputs))


def taylor_functions(dynamics: Dynamics) -> dict[str, list[Node]]:
    """Empty if the method does not suit the model."""
    rates = dynamics.held_rates
    if dynamics.delays or not rates or _operations(rates) > _LARGEST_RATES:
        return {}
    if not all(map(has_recurrence, schedule(rates))) or len(rates) * ORDER**2 / 2 > _LARGEST_STEP:
        return {}
    step = _Step(dynamics)
    functions = {"taylor_series": step.series(), "taylor_step": step.finish()}
    # DOP853 takes about twice as many steps, each with 15 evaluations and 160 operations for each state.
    slow = sum(node.op not in _QUICK and not node.is_constant for node in schedule(rates) if node.args)
    rival = 2.4 * (160 * len(rates) + 15 * (_operations(rates) + _COST_OF_SLOW * slow))
    return functions if sum(map(_operations, functions.values())) <= min(rival, _LARGEST_STEP) else {}


def taylor_interleavings() -> dict[str, Interleaving]:
    """The series fills the registers. The rest of the step mostly waits, which more lanes make up for."""
    return {
        "taylor_series": Interleaving(register_width(), most_urgent_first),
        "taylor_step": Interleaving(2 * register_width(), earliest_first),
    }


class _Step:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.equations, g = dynamics, dynamics.equations, dynamics.graph
        self.graph, self.y, n = g, self.equations.states, len(dynamics.rates)
        self.tolerances, self.shares, _, *self.terms = (
            [g("state", data=row * n + i) for i in range(n)] for row in range(1, 4 + TERMS)
        )
        self.now, self.longest, self.latest = (
            g("input", data=f"t.{name}") for name in ("now", "step", "latest")
        )
        pace = g("number", g("<", self.equations.time, self.latest))
        self.expansion = Expansion(self.equations, dynamics.held_rates, pace)

    def series(self) -> list[Node]:
        zero = self.graph.const(0)
        return [self.expansion.term(y, k) or zero for k in range(1, TERMS + 1) for y in self.y]

    def _largest(self, values: Sequence[Node]) -> Node:
        g, largest = self.graph, self.graph("abs", values[0])
        for value in values[1:]:
            largest = g("larger", g("abs", value), largest)
        return largest

    def _length(self) -> tuple[Node, Node]:
        """The step at which the last two terms are within the tolerance, and whether it is stiff."""
        g, weights = self.graph, [self.graph("/", 1, tolerance) for tolerance in self.tolerances]
        before, last = (
            self._largest([g("*", *pair) for pair in zip(weights, terms, strict=True)])
            for terms in self.terms[-2:]
        )
        by_before = g("rough_power", g("*", 1 / _ROOM_BEFORE_LAST, before), -1 / (TERMS - 1))
        h = own = g("smaller", by_before, g("rough_power", last, -1 / TERMS))
        for limit in self._approaches():
            h = g("smaller", limit, h)
        h = g("where", g("<", h, self.longest), g("-", g("+", self.now, h), self.now), self.longest)
        is_fast = g("<", g("*", _STIFF_FROM / TERMS, before), g("*", h, last))
        return h, g("where", is_fast, g("number", g("<", own, g("*", 1.1, h))), 0)

    def _approaches(self) -> list[Node]:
        """Far from a bell or a sigmoid, the series knows nothing of it.

        So a step goes at most halfway there.
        """
        g, limits = self.graph, []
        for node in schedule(self.dynamics.held_rates):
            is_steep = node.op == "**" and node.args[1].data not in range(HIGHEST_GENTLE_POWER + 1)
            for u in node.args[: 2 * is_steep + (node.op in _SATURATING)]:
                room = g("fmuladd", 0.5, g("abs", u), 1)
                first, second = (self.expansion.term(u, k) for k in (1, 2))
                limits += [g("/", room, g("abs", first))] if first else []
                limits += [g("rough_power", g("/", g("abs", second), room), -0.5)] if second else []
        return limits

    def _ends(self, h: Node) -> tuple[list[Node], list[Node]]:
        """Each series and its slope after the step, by Horner's rule."""
        g, values, slopes = self.graph, self.terms[-1], list[Node]()
        for terms in (*self.terms[-2::-1], self.y):
            slopes = (
                [g("fmuladd", a, h, b) for a, b in zip(slopes, values, strict=True)] if slopes else values
            )
            values = [g("fmuladd", a, h, b) for a, b in zip(values, terms, strict=True)]
        return values, slopes

    def finish(self) -> list[Node]:
        """The series sees only the start. The rates at the end show what it has missed, and any NaN.

        That defect also gives the next term, for far less work than its recurrence.
        """
        g = self.graph
        h, is_stiff = self._length()
        ends, slopes = self._ends(h)
        moment = {self.equations.time: g("smaller", g("+", self.equations.time, h), self.latest)}
        rates = g.rewrite(self.dynamics.rates, moment | dict(zip(self.y, ends, strict=True)))
        weight = g("*", 1 / ORDER, h)
        corrections = [g("*", weight, g("-", *pair)) for pair in zip(rates, slopes, strict=True)]
        y_new = [g("+", *pair) for pair in zip(ends, corrections, strict=True)]
        excesses = []
        for i, correction in enumerate(corrections):
            allowed = g("fmuladd", self.shares[i], g("abs", ends[i]), self.tolerances[i])
            excesses.append(g("fmuladd", -_LARGEST_CORRECTION, allowed, g("abs", correction)))
        worst = g(
            "fmuladd", 0, g.fold("+", excesses), g.fold("larger", excesses)
        )  # NaN unless all are finite.
        return [*corrections, *y_new, h, g("where", g("<", worst, 0), 0, 2), is_stiff]
