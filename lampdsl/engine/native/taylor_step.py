"""A whole step of the Taylor method as one function of a small model.

It does half the arithmetic of DOP853 or less, evaluates each `exp` or `sin` twice in place of fifteen times,
and picks its own length, so few steps are rejected. `steppers.taylor` says what it reads and writes.
"""

from collections.abc import Sequence
from itertools import accumulate

from lampdsl.codegen.dynamics import Dynamics
from lampdsl.codegen.graph import Graph, Node, schedule
from lampdsl.codegen.switches import HIGHEST_GENTLE_POWER
from lampdsl.codegen.taylor import Expansion, has_recurrence
from lampdsl.engine.tableaus import TAYLOR

ORDER = TAYLOR.degree
# Beyond these counts of operations, in the rates and in the step, the wait for the compiler outweighs the
# gain.
_LARGEST_RATES, _LARGEST_STEP = 200, 6000
# In a smooth step, the step times the defect at its end is about four times the tolerance.
_LARGEST_DEFECT = 20
# The method is stable while the step times the dominant eigenvalue is below 6.2.
_STIFF_FROM = 4.4
_QUICK, _COST_OF_SLOW = ("+", "-", "*", "negative", "named", "where"), 5
_SATURATING = ("exp", "expm1", "tanh", "expit", "erf", "cosh")


def _operations(outputs: Sequence[Node]) -> int:
    return sum(bool(node.args) and not node.is_constant and node.op != "named" for node in schedule(outputs))


def taylor_step(dynamics: Dynamics) -> list[Node] | None:
    """None if the method does not suit the model."""
    rates = dynamics.held_rates
    if dynamics.delays or not rates or _operations(rates) > _LARGEST_RATES:
        return None
    if not all(map(has_recurrence, schedule(rates))) or len(rates) * ORDER**2 / 2 > _LARGEST_STEP:
        return None
    outputs = _Step(dynamics).outputs()
    # DOP853 takes about twice as many steps, each with 15 evaluations and 160 operations for each state.
    slow = sum(node.op not in _QUICK and not node.is_constant for node in schedule(rates) if node.args)
    rival = 2.4 * (160 * len(rates) + 15 * (_operations(rates) + _COST_OF_SLOW * slow))
    return outputs if _operations(outputs) <= min(rival, _LARGEST_STEP) else None


class _Step:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.equations, g = dynamics, dynamics.equations, dynamics.graph
        self.graph, self.y, n = g, self.equations.states, len(dynamics.rates)
        self.tolerances, self.shares = ([g("state", data=row * n + i) for i in range(n)] for row in (1, 2))
        self.now, self.longest, self.latest = (
            g("input", data=f"t.{name}") for name in ("now", "step", "latest")
        )
        pace = g("number", g("<", self.equations.time, self.latest))
        self.expansion = Expansion(self.equations, dynamics.held_rates, pace)
        by_order = [[self.expansion.term(y, k) or g.const(0) for y in self.y] for k in range(1, ORDER + 1)]
        self.terms = list(zip(*by_order, strict=True))

    def _largest(self, values: Sequence[Node]) -> Node:
        g, largest = self.graph, self.graph("abs", values[0])
        for value in values[1:]:
            largest = g("larger", g("abs", value), largest)
        return largest

    def _length(self) -> tuple[Node, Node]:
        """The step at which neither of the last two terms passes the tolerance, and whether it is stiff."""
        g, weights = self.graph, [self.graph("/", 1, tolerance) for tolerance in self.tolerances]
        before, last = (
            self._largest(
                [g("*", weight, terms[k - 1]) for weight, terms in zip(weights, self.terms, strict=True)]
            )
            for k in (ORDER - 1, ORDER)
        )
        h = own = g("smaller", g("rough_power", before, -1 / (ORDER - 1)), g("rough_power", last, -1 / ORDER))
        for limit in self._approaches():
            h = g("smaller", limit, h)
        h = g("where", g("<", h, self.longest), g("-", g("+", self.now, h), self.now), self.longest)
        is_fast = g("<", g("*", _STIFF_FROM / ORDER, before), g("*", h, last))
        return h, g("number", g("and", is_fast, g("<", own, g("*", 1.1, h))))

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

    def outputs(self) -> list[Node]:
        g = self.graph
        h, is_stiff = self._length()
        powers = [h]
        for k in range(2, ORDER + 1):
            powers.append(g("*", powers[k // 2 - 1], powers[k - k // 2 - 1]))
        dense = [
            _nested(g, [g("*", *pair) for pair in zip(terms, powers, strict=True)]) for terms in self.terms
        ]
        y_new = [g("+", y, coefficients[0]) for y, coefficients in zip(self.y, dense, strict=True)]

        # The series sees only the start. The rates at the end show what it has missed, and any NaN.
        moment = {self.equations.time: g("smaller", g("+", self.equations.time, h), self.latest)}
        at_end = g.rewrite(self.dynamics.rates, moment | dict(zip(self.y, y_new, strict=True)))
        checks = []
        for i, (change, first, second, *_) in enumerate(dense):
            defect = g("-", g("*", h, at_end[i]), g("-", g("-", change, first), second))
            allowed = g("fmuladd", self.shares[i], g("abs", y_new[i]), self.tolerances[i])
            checks.append(g("<", g("abs", defect), g("*", _LARGEST_DEFECT, allowed)))
            checks.append(g("<", allowed, float("inf")))
        error = g("where", g.fold("and", checks), 0, 2)
        return [*y_new, *(each for coefficients in dense for each in coefficients), h, error, is_stiff]


def _nested(g: Graph, terms: list[Node]) -> list[Node]:
    """From the factors of θ, θ², … to the F of θ(F₀ + (1 − θ)(F₁ + θ(F₂ + …))), by synthetic division."""
    found, is_negated = [], False
    while terms:
        sums = list(accumulate(reversed(terms), lambda a, b: g("+", a, b)))[::-1]
        found += [g("negative", each) if is_negated != bool(k) else each for k, each in enumerate(sums[:2])]
        terms, is_negated = sums[2:], not is_negated
    return found
