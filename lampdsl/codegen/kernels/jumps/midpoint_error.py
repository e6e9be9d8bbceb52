"""Whether the middle of a window tells a rate's mean over it, as a leap assumes.

A season that never changes a rate by `rtol` would otherwise be read at one arbitrary time in each leap.
"""

from sympy import Expr, S

from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.kernels.jumps.flows import Flows
from lampdsl.codegen.passes.enclosure import Bounds, Enclosure
from lampdsl.codegen.passes.switches import switch_of
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.system import TIME, symbol

# The error that is allowed in a whole run's firings: in their standard deviations for each unit of `rtol`,
# or, if that is more, as a share of them for each unit of its square.
_OF_THE_SPREAD, _OF_THE_MEAN = 4.0, 0.01
# One leap may make this share of that error. Huge numbers could not fire one at a time across a jump.
_AT_A_JUMP = 1e-6


class MidpointError:
    """The states stand still, and only time ranges over the window."""

    def __init__(self, flows: Flows, times: Bounds) -> None:
        self._flows, self._length = flows, flows.graph("-", times.high, times.low)
        self._enclosure = Enclosure(flows.graph, {flows.t: times})
        self._gradient = Differentiator({TIME: {TIME: S.One}})
        equations, needed = flows.equations, {node for jump in flows.jumps for node in schedule([jump.rate])}
        for let in equations.ordered_lets:
            if equations.lower(let.symbol) in needed and (slope := self._slope(let.value)) is not None:
                name = f"the slope of {let.name} in time"
                equations.lower.symbols[symbol(name)] = slope
                self._gradient.known[let.symbol] = {TIME: symbol(name)}

    def conditions(self, index: int) -> list[Node]:
        """Gives what must hold for this flow to leap."""
        flows, g, rate = self._flows, self._flows.graph, self._flows.jumps[index].rate
        if flows.t not in (nodes := schedule([rate])):
            return []
        rtol, (low, high) = flows.given("rtol"), self._enclosure(rate)
        spread = g("sqrt", g("/", rate, flows.given("span")))
        allowed = g(
            "*", rtol, g("maximum", g("*", _OF_THE_SPREAD, spread), g("*", g("*", _OF_THE_MEAN, rtol), rate))
        )

        # By the mean value theorem, a smooth rate errs by at most an eighth of the range of its slope.
        slope = self._slope(flows.equations.system.flows[index].rate)
        least, most = self._enclosure(g.const(0) if slope is None else slope)
        is_straight = g("<=", g("*", g("-", most, least), self._length), g("*", 8, allowed))
        timed = (node for node in nodes if not self._enclosure(node).is_point)
        if switches := [switch for node in timed if (switch := switch_of(g, node))]:
            is_straight = g("and", is_straight, g("not", self._enclosure.may_jump(switches)))
        span, variation = flows.given("span"), g("-", high, low)
        is_brief = g("<=", g("*", variation, self._length), g("*", g("*", _AT_A_JUMP, span), allowed))
        return [g.fold("or", [is_straight, is_brief, g("<=", variation, allowed)])]

    def _slope(self, value: Expr) -> Node | None:
        slope = self._gradient(value).get(TIME)
        return None if slope is None else self._flows.equations.lower(slope)
