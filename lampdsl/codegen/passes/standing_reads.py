"""A past value whose time stands still, as in `N(floor(t))`, must stay on one side of a jump at that time."""

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import CONTINUOUS, Node, schedule
from lampdsl.codegen.passes.switches import of_time_alone
from lampdsl.codegen.passes.taylor_series import Expansion, has_recurrence

_FLATTENING = ("floor", "ceil", "rint", "mod", "minimum", "maximum", "where")


def after_jumps(equations: Equations, lag: Node, share_of_span: float) -> Node:
    """Gives the lag, a little shorter while its time stands still.

    That is by more than the solver's own offset to either side: this share of the span, and some rounding.
    """
    g, nodes = equations.graph, schedule([lag])
    if lag not in of_time_alone(nodes) or not all(map(has_recurrence, nodes)):
        return lag
    slope = Expansion(equations, [g.const(0)] * len(equations.states), g.const(1)).term(lag, 1)
    if slope is None or not any(node.op in _FLATTENING for node in nodes):
        return lag
    start, span = (g("input", data=name) for name in ("t.start", "t.span"))
    size = g("+", *(g("abs", time) for time in (equations.time, start)))
    nudge = g("+", g("*", 2.0**-42, size), g("*", share_of_span, span))
    miss = g("-", slope, 1)
    stands = g("and", g("<", g("*", miss, miss), 1e-24, data=CONTINUOUS), g("<", nudge, lag, data=CONTINUOUS))
    return g("where", stands, g("-", lag, nudge), lag)
