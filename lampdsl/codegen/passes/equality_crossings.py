"""`x == 5` holds for no length of time if x follows a rate, so it is found where x changes sides."""

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import TABLE_OPS, Node, schedule
from lampdsl.codegen.passes.switches import STEPWISE

_JUMPING = STEPWISE | TABLE_OPS | {"mod", "where"}


def sides(equations: Equations, condition: Node, is_ode: bool) -> dict[Node, Node]:
    """Gives, for each such equality in the condition, a node whose sign turns where it is passed.

    Noise jumps past a value, and so do the counts of a run that is neither an ODE nor an SDE.
    """
    g, system, states = equations.graph, equations.system, equations.system.states
    found: dict[Node, Node] = {}
    if system.is_discrete:
        return found

    def moves(node: Node) -> bool:
        return node is equations.time or (node.op == "state" and states[int(node.number)].rate != 0)

    def jumps(node: Node) -> bool:
        if node.op != "state" or is_ode:
            return node.op in _JUMPING
        return bool(states[int(node.number)].diffusion) if system.noises else moves(node)

    def is_continuous(node: Node) -> bool:
        parts = [part for part in schedule([node]) if not part.is_constant]
        is_given = (part.op == "input" and part is not equations.time for part in parts)
        return any(map(moves, parts)) and not (any(is_given) or any(map(jumps, parts)))

    for node in schedule([condition]):
        if node.op != "==":
            continue
        if is_continuous(gap := g("-", *node.args)):
            found[node] = g("sign", gap)
        for cycle, level in (node.args, node.args[::-1]):
            while cycle.op == "named":
                cycle = cycle.args[0]
            if cycle.op == "mod" and level.is_constant and cycle.args[1].is_constant:
                value, period = cycle.args
                if is_continuous(value):
                    turns = g("/", g("-", value, level), period)
                    turns = g("floor", g("+", turns, g("*", 2.0**-50, g("abs", turns))))  # 0.3 / 0.1 is 3.
                    is_reached = g("==", g("floor", g("/", level, period)), 0)
                    found[node] = g("where", is_reached, g("-", 0.5, g("mod", turns, 2)), 0)
    return found
