"""Many firings at once, for the flows whose rates hardly change within a window.

Interval arithmetic bounds each rate over the window's times, and over the states that it could reach. A flow
leaps if those bounds are close, its rate is nearly straight in time, it fires at least once, and its
individuals cannot run out. The others fire one at a time, each firing ending the leap, so that small numbers
are followed exactly.

The leap is the weak trapezoidal method, which is of second order in all moments (Anderson and Koyama 2012).
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.kernels.jumps.flows import Flows
from lampdsl.codegen.kernels.jumps.midpoint_error import MidpointError
from lampdsl.codegen.passes.enclosure import Bounds, Enclosure
from lampdsl.codegen.passes.events import Events

_STANDARD_DEVIATIONS = 4
# A window is too long if a flow that cannot leap would fire more often than this in it.
_MAX_EXACT_FIRINGS = 3
# A window that has outgrown its leaps wastes an attempt, so it grows slowly.
_GROWTH_WHILE_LEAPING = 1.125


class Leap:
    """`enclosure` holds while the flows that leap do so. `moved` lists the states that any flow changes."""

    def __init__(self, flows: Flows, events: Events, times: Bounds) -> None:
        self._flows, self._times = flows, times
        g = self._graph = flows.graph
        self.moved = sorted({i for jump in flows.jumps for i in jump.changes})
        self._length = g("-", times.high, times.low)
        self._midpoint_error = MidpointError(flows, times)
        self._rates = {
            index: flows.above_zero(jump.rate)
            for index, jump in enumerate(flows.jumps)
            if all(change.is_constant for change in jump.changes.values())
        }
        means = {index: g("*", rate, self._length) for index, rate in self._rates.items()}
        is_frequent = {index: g("<=", 1, mean) for index, mean in means.items()}
        widest = self._reach(
            {index: g("where", is_frequent[index], mean, 0) for index, mean in means.items()}
        )
        is_quiet = g("not", g.truth(events.may_change(widest)))
        self._leaps = {
            index: g.fold("and", [is_quiet, is_frequent[index], *self._conditions(index, widest)])
            for index in means
        }
        self.enclosure = self._reach({j: g("where", self._leaps[j], mean, 0) for j, mean in means.items()})
        self.growth = g(
            "where", g.fold("or", [*self._leaps.values(), g("!=", 0, 0)]), _GROWTH_WHILE_LEAPING, 2
        )

    def exact_part(self, rates: Sequence[Node]) -> list[Node]:
        """Gives the rates, with zero for the flows that leap."""
        g = self._graph
        return [
            g("where", self._leaps[j], 0, rate) if j in self._leaps else rate for j, rate in enumerate(rates)
        ]

    def is_strained(self, exact_rates: Sequence[Node]) -> Node:
        g = self._graph
        return g("<", _MAX_EXACT_FIRINGS, g("*", g.fold("maximum", exact_rates), self._length))

    def taken(self, length: Node) -> tuple[list[Node], Node]:
        """Gives the states after a leap of this length, and whether they were possible all the way."""
        flows, g = self._flows, self._graph
        half = g("*", 0.5, length)
        middle = self._advanced(flows.y, self._rates, half)
        later = flows.rates(g("+", flows.t, half), middle)
        rates = {j: flows.above_zero(g("-", g("*", 2, later[j]), rate)) for j, rate in self._rates.items()}
        end = self._advanced(middle, rates, half)
        lowest = dict.fromkeys(self.moved, -math.inf) | dict.fromkeys(flows.counted, 0.0)
        return end, g.fold(
            "and", [g("<=", least, y[i]) for y in (middle, end) for i, least in lowest.items()]
        )

    def _advanced(self, y: Sequence[Node], rates: Mapping[int, Node], length: Node) -> list[Node]:
        g, firings = self._graph, {}
        for index, rate in rates.items():
            # A draw whose mean is NaN costs next to nothing.
            drawn = self._flows.draw(
                "poisson", g("where", self._leaps[index], g("*", rate, length), math.nan)
            )
            firings[index] = g("where", self._leaps[index], drawn, 0)
        return self._flows.after_many(firings, y)

    def _conditions(self, index: int, enclosure: Enclosure) -> list[Node]:
        flows, g, jump = self._flows, self._graph, self._flows.jumps[index]
        low, high = enclosure(jump.rate)
        is_steady = g("<=", g("-", high, low), g("*", flows.given("rtol"), low))
        lasts = (g("<=", g("*", 0.5, flows.y[i]), enclosure(flows.y[i]).low) for i in jump.needs)
        return [is_steady, *lasts, *self._midpoint_error.conditions(index)]

    def _reach(self, means: Mapping[int, Node]) -> Enclosure:
        """Gains and losses do not cancel, so that a leap at an equilibrium is short enough to be stable."""
        flows, g = self._flows, self._graph
        moves: dict[tuple[int, str], list[tuple[Node, Node]]] = defaultdict(list)
        for index, mean in means.items():
            for i, change in flows.jumps[index].changes.items():
                for sign, size in self._sizes(change).items():
                    moves[i, sign].append(
                        (g("*", mean, size), g("ceil", size) if i in flows.counted else size)
                    )

        def end(i: int, sign: str) -> Node:
            if not moves[i, sign]:
                return flows.y[i]
            mean = g.fold("+", (mean for mean, _ in moves[i, sign]))
            spread = g("sqrt", g.fold("+", (g("*", mean, size) for mean, size in moves[i, sign])))
            reach = g("+", mean, g("*", _STANDARD_DEVIATIONS, spread))
            if i in flows.counted:
                return flows.above_zero(g(sign, flows.y[i], g("ceil", reach)))
            return g(sign, flows.y[i], reach)

        ranges = {flows.y[i]: Bounds(end(i, "-"), end(i, "+")) for i in self.moved}
        return Enclosure(g, {flows.t: self._times, **ranges})

    def _sizes(self, change: Node) -> dict[str, Node]:
        g = self._graph
        if isinstance(change.data, float):
            return {"+" if change.data > 0 else "-": g.const(abs(change.data))}
        return {"+": g("maximum", change, 0), "-": g("maximum", g("negative", change), 0)}
