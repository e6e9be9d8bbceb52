"""One step of the Taylor method, as nodes: its series, its length, its check, and what follows from it."""

import math
from collections.abc import Sequence
from itertools import count, islice

from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.kernels.ode.abi import LANDING_STRETCH, MAX_GROWTH, NEGATIVE_SLACK, STIFF_EVIDENCE
from lampdsl.codegen.kernels.ode.dynamics import Dynamics
from lampdsl.codegen.kernels.ode.taylor import abi
from lampdsl.codegen.kernels.ode.taylor.abi import TERMS, taylor_blocks
from lampdsl.codegen.kernels.ode.taylor.polynomial import Polynomial
from lampdsl.codegen.outline import Outline
from lampdsl.codegen.passes.switches import HIGHEST_GENTLE_POWER
from lampdsl.codegen.passes.taylor_series import Expansion
from lampdsl.model.primitives import PRIMITIVES

# In tolerances. The term before the last only guards against a last term that is small by accident.
_ROOM_BEFORE_LAST = 4
# In tolerances. That of a smooth step is about a third.
_LARGEST_CORRECTION = 1.5
# The method is stable while the step times the dominant eigenvalue is below 6.2.
_STIFF_FROM = 4.4
_SATURATING = {each.op for each in PRIMITIVES if each.saturates}


class Step:
    """Each part gives the nodes that it writes, by their rows; see `taylor_blocks`."""

    def __init__(self, dynamics: Dynamics, outline: Outline) -> None:
        self._dynamics, self._equations, self._states = dynamics, dynamics.equations, outline.states
        self._graph = g = dynamics.graph
        n, places = len(dynamics.rates), count()
        self._rows = {
            name: [g("state", data=row) for row in islice(places, size)]
            for name, size in taylor_blocks(n).items()
        }
        self._y, self._control, self._frame = (self._rows[name] for name in ("y", "control", "frame"))
        self._limits = [self._rows["limits"][kind * n :][:n] for kind in range(abi.LIMIT_KINDS)]
        self._now = self._control[abi.NOW]
        clock_rate = g("number", g("<", self._equations.time, self._frame[abi.LATEST]))
        self._expansion = Expansion(self._equations, dynamics.held_rates, clock_rate)
        self._polynomial = Polynomial(g, [self._y, *(self._rows["terms"][k * n :][:n] for k in range(TERMS))])

    def _now_for_time(self, outputs: Sequence[Node]) -> list[Node]:
        g, frame = self._graph, self._frame
        between_stops = g("smaller", g("larger", self._now, frame[abi.EARLIEST]), frame[abi.LATEST])
        return g.rewrite(outputs, {self._equations.time: between_stops})

    def _from_block(self, name: str, outputs: Sequence[Node]) -> dict[int, Node]:
        return dict(enumerate(self._now_for_time(outputs), int(self._rows[name][0].number)))

    def series(self) -> dict[int, Node]:
        terms = (self._expansion.term(y, k) for k in range(1, TERMS + 1) for y in self._y)
        return self._from_block("terms", [term or self._graph.const(0) for term in terms])

    def taking(self) -> dict[int, Node]:
        """Takes the step that was concluded, and gives the series of the next."""
        old = [*self._y, *self._rows["peak"], *self._control]
        new = [*self._rows["y_new"], *self._rows["next_peak"], *self._rows["next_control"]]
        series = self.series()
        terms = self._graph.rewrite(list(series.values()), dict(zip(old, new, strict=True)))
        return dict(enumerate(new)) | dict(zip(series, terms, strict=True))

    def values(self) -> dict[int, Node]:
        """Gives the states at the output's time."""
        g, length = self._graph, self._rows["span"][abi.LENGTH]
        time = g("-", self._rows["output_time"][0], self._now)
        values = self._polynomial.corrected_values(time, length, self._rows["corrections"])
        pairs = zip(values, self._limits[abi.LOWEST], strict=True)
        return self._from_block("trial", [g("larger", *pair) for pair in pairs])

    def dense(self) -> dict[int, Node]:
        length = self._rows["span"][abi.LENGTH]
        nested = self._polynomial.nested(length, self._rows["corrections"], self._rows["y_new"])
        return self._from_block("dense", nested)

    def _span(self, tolerances: Sequence[Node]) -> list[Node]:
        g = self._graph
        own, before, last = self._own_length(tolerances)
        limited = own
        for limit in self._approaches():
            limited = g("smaller", limit, limited)
        end = g("smaller", g("+", self._now, limited), self._control[abi.AIM])
        h = g("-", end, self._now)
        is_fast = g("<", g("*", _STIFF_FROM / TERMS, before), g("*", h, last))
        is_stiff = g("where", is_fast, g("number", g("<", own, g("*", 1.1, h))), 0)
        return [end, h, is_stiff]

    def conclusion(self) -> dict[int, Node]:
        """Gives the blocks from `y_new` to `span`."""
        g, tolerances = self._graph, [self._tolerance(i) for i in range(len(self._y))]
        end, h, is_stiff = span = self._span(tolerances)
        ends, slopes = self._polynomial.values_and_slopes(h)
        corrections = self._corrections(h, ends, slopes)
        y_new = [g("+", *pair) for pair in zip(ends, corrections, strict=True)]
        peaks = [g("larger", g("abs", y), peak) for y, peak in zip(y_new, self._rows["peak"], strict=True)]
        excess = self._excess(ends, corrections, tolerances)
        stiffness_margin = g("-", STIFF_EVIDENCE - 1, self._control[abi.EVIDENCE])
        margins = [h, g("-", self._frame[abi.GOAL], end), stiffness_margin]
        margins += self._margins_above_zero(h, y_new, corrections)
        verdict = [excess, g.fold("smaller", [*margins, g("negative", excess)])]
        control = self._next_control(end, is_stiff)
        return self._from_block("y_new", [*y_new, *peaks, *control, *verdict, *corrections, *span])

    def _tolerance(self, i: int) -> Node:
        g, limits = self._graph, self._limits
        size = g("abs", self._y[i])
        if not (self._states[i].kind == "species" or self._states[i].proportional):
            size = g("larger", size, g("*", limits[abi.MEMORY][i], self._rows["peak"][i]))
        return g("fmuladd", limits[abi.RELATIVE][i], size, limits[abi.ABSOLUTE][i])

    def _own_length(self, tolerances: Sequence[Node]) -> tuple[Node, Node, Node]:
        """Gives the step at which the last two terms are within the tolerance, and their sizes beside it."""
        g = self._graph
        weights = [g("/", 1, tolerance) for tolerance in tolerances]
        before, last = (
            g.fold("larger", (g("abs", g("*", *pair)) for pair in zip(weights, terms, strict=True)))
            for terms in self._polynomial.terms[-2:]
        )
        by_before = g("rough_power", g("*", 1 / _ROOM_BEFORE_LAST, before), -1 / (TERMS - 1))
        return g("smaller", by_before, g("rough_power", last, -1 / TERMS)), before, last

    def _approaches(self) -> list[Node]:
        """Far from a bell or a sigmoid, the series knows nothing of it.

        So a step goes at most halfway there.
        """
        g, limits = self._graph, []
        arguments = [term.argument for term in self._dynamics.steep if term.is_power]
        for u in arguments:  # While a power is large, its base may only halve, whatever its units.
            for base in (node for node in schedule([u]) if node.op == "abs"):
                if slope := self._expansion.term(base.args[0], 1):
                    limit = g("/", g("*", 0.5, base), g("abs", slope))
                    limits.append(g("where", g("<", 0, u), limit, math.inf))
        for node in schedule(self._dynamics.held_rates):
            is_steep = node.op == "**" and node.args[1].data not in range(HIGHEST_GENTLE_POWER + 1)
            arguments += node.args[: 2 * is_steep + (node.op in _SATURATING)]
        for u in dict.fromkeys(arguments):
            room = g("fmuladd", 0.5, g("abs", u), 1)
            first, second = (self._expansion.term(u, k) for k in (1, 2))
            limits += [g("/", room, g("abs", first))] if first else []
            limits += [g("rough_power", g("/", g("abs", second), room), -0.5)] if second else []
        return limits

    def _corrections(self, h: Node, ends: Sequence[Node], slopes: Sequence[Node]) -> list[Node]:
        """The series sees only the start. The rates at the end show what it has missed, and any NaN.

        That defect also gives the next term, for far less work than its recurrence.
        """
        g, time = self._graph, self._equations.time
        moment = {time: g("smaller", g("+", time, h), self._frame[abi.LATEST])}
        rates = g.rewrite(self._dynamics.rates, moment | dict(zip(self._y, ends, strict=True)))
        weight = g("*", 1 / (TERMS + 1), h)
        return [g("*", weight, g("-", *pair)) for pair in zip(rates, slopes, strict=True)]

    def _excess(self, ends: Sequence[Node], corrections: Sequence[Node], tolerances: Sequence[Node]) -> Node:
        """It is below zero if each correction is small enough, and NaN unless all is finite."""
        g, excesses = self._graph, []
        for i, correction in enumerate(corrections):
            allowed = g("fmuladd", self._limits[abi.RELATIVE][i], g("abs", ends[i]), tolerances[i])
            excesses.append(g("fmuladd", -_LARGEST_CORRECTION, allowed, g("abs", correction)))
        return g("fmuladd", 0, g.fold("+", excesses), g.fold("larger", excesses))

    def _margins_above_zero(self, h: Node, y_new: Sequence[Node], corrections: Sequence[Node]) -> list[Node]:
        g, limits, margins = self._graph, self._limits, []
        for i, (y, peak) in enumerate(zip(y_new, self._rows["peak"], strict=True)):
            # Error control alone keeps only a proportional species above zero.
            if self._states[i].kind == "species" and not self._states[i].proportional:
                lowest = g("-", g("smaller", self._y[i], y), self._polynomial.sag(i, h, corrections[i]))
                slack = g("fmuladd", NEGATIVE_SLACK, limits[abi.ABSOLUTE][i], lowest)
                margins.append(g("fmuladd", self._frame[abi.ALLOWANCE], peak, slack))
            else:
                rarest = g("fmuladd", limits[abi.RARITY][i], peak, limits[abi.RAREST][i])
                margins.append(g("where", g("==", y, 0), math.inf, g("-", y, rarest)))
        return margins

    def _next_control(self, end: Node, is_stiff: Node) -> list[Node]:
        """Gives the step controller's state after a plain step.

        The stepper's `step_control` has the same rules for any step.
        """
        g, control, goal = self._graph, self._control, self._frame[abi.GOAL]
        bound = g("smaller", g("*", MAX_GROWTH, control[abi.BOUND]), self._frame[abi.LONGEST])
        target = g("+", end, bound)
        aim = g("where", g("<=", goal, g("fmuladd", LANDING_STRETCH, bound, target)), goal, target)
        evidence = g("larger", g("+", control[abi.EVIDENCE], g("fmuladd", 3, is_stiff, -2)), 0)
        return [end, aim, bound, evidence]
