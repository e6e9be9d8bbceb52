"""Where rates change abruptly in time.

A switch is a node that is constant between its jumps, such as `t < 50` or `floor(t / 7)`. While all the
switches of a model hold their values, its rates are smooth.
"""

from collections.abc import Collection, Iterator, Sequence

from lampdsl.codegen.ir.graph import CONTINUOUS, TRUTH_VALUED, Graph, Node, schedule
from lampdsl.model.primitives import PRIMITIVES

STEPWISE = TRUTH_VALUED | {each.op for each in PRIMITIVES if each.is_stepwise}
_S_SHAPED = {each.op for each in PRIMITIVES if each.is_s_shaped}
EXPONENTIAL = ("exp", "expm1")
# exp(-4) is 2%: where a bell-shaped pulse has clearly begun.
_BELL_FOOT = -4
# A density that is written with lgamma has its scale in the exponent too, so even its peak may lie lower.
_LOWER_FEET = (-8, -16, -32, -64)
HIGHEST_GENTLE_POWER = 8


def switch_of(graph: Graph, node: Node) -> Node | None:
    """Gives the switch that tells on which smooth piece the node is."""
    if node.op in STEPWISE:
        return None if _is_continuous(node) else node
    if node.op == "lookup":
        return graph("segment", *node.args, data=node.data)
    if node.op == "mod":
        return graph("floor", graph("/", *node.args))
    if node.op in ("minimum", "maximum"):
        return graph("<", *node.args) if node.args[0] is not node.args[1] else None
    return graph("<", node.args[0], 0) if node.op == "abs" else None


def _is_continuous(node: Node) -> bool:
    return node.data == CONTINUOUS or (node.op == "and" and all(map(_is_continuous, node.args)))


def of_time_alone(nodes: Sequence[Node], opaque: Collection[Node] = ()) -> set[Node]:
    """Gives the scheduled nodes that vary with time, and with nothing else, not even an `opaque` one."""
    found: set[Node] = set()
    for node in nodes:
        follows = (
            bool(node.args) and not node.is_constant and all(a.is_constant or a in found for a in node.args)
        )
        if (follows and node not in opaque) or (node.op, node.data) == ("input", "t"):
            found.add(node)
    return found


def time_switches(graph: Graph, outputs: Sequence[Node], opaque: Collection[Node] = ()) -> list[Node]:
    """Gives the outermost ones: `floor(t) == 7` jumps twice, however often the floor within it does."""
    nodes = schedule(outputs)
    timed, visible = of_time_alone(nodes, opaque), set(outputs)
    for node in reversed(nodes):
        if node in visible and not (node in timed and node.op in STEPWISE):
            visible.update(node.args)
    found = (switch_of(graph, node) for node in nodes if node in timed and node in visible)
    return list(dict.fromkeys(switch for switch in found if switch))


def sharpened_nodes(nodes: Sequence[Node]) -> set[Node]:
    """Gives the scheduled nodes that stand in an exponent or a denominator."""
    found: set[Node] = set()
    for node in reversed(nodes):
        if node in found or node.op in EXPONENTIAL:
            found.update(node.args)
        elif node.op == "/":
            found.add(node.args[1])
    return found


def is_steep_power(node: Node) -> bool:
    """Tells whether it is a power whose exponent is high, or may be."""
    return node.op == "**" and (node.args[1].op != "const" or node.args[1].number > HIGHEST_GENTLE_POWER)


def time_landmarks(
    graph: Graph, outputs: Sequence[Node], opaque: Collection[Node] = (), low_bells: bool = False
) -> list[Node]:
    """Switches that mark smooth pulses: the peak and feet of a bell, the middle of a sigmoid.

    With `low_bells`, any exponent that is a sum may hold its bell's scale.
    """
    nodes = schedule(outputs)
    timed = of_time_alone(nodes, opaque)
    sharpened = sharpened_nodes(nodes)
    linear: set[Node] = set()
    for node in nodes:
        if node in timed and _keeps_linear(node, linear):
            linear.add(node)

    def landmarks_of(node: Node) -> Iterator[Node]:
        if node.op in _S_SHAPED or (node.op == "cosh" and node in sharpened):
            yield graph("<", node.args[0], 0)
        elif node.op in EXPONENTIAL and node.args[0] not in linear:
            is_density = any(each.op == "gammaln" and each in timed for each in schedule(node.args))
            is_density |= low_bells and _unnamed(node.args[0]).op in ("+", "-")
            yield from (graph("<", node.args[0], foot) for foot in (_BELL_FOOT, *_LOWER_FEET * is_density))
        elif node.op in EXPONENTIAL and node in sharpened:
            yield graph("<", node.args[0], 0)
        elif node.op == "**" and node.args[0] in timed:
            base, exponent = node.args
            if node in sharpened:
                yield graph("<", base, 0)
            if is_steep_power(node):
                yield graph("<", graph("**", graph("abs", base), exponent), 0.5)

    return list(dict.fromkeys(landmark for node in nodes if node in timed for landmark in landmarks_of(node)))


def _unnamed(node: Node) -> Node:
    while node.op == "named":
        node = node.args[0]
    return node


def _keeps_linear(node: Node, linear: set[Node]) -> bool:
    varying = [arg for arg in node.args if not arg.is_constant]
    if node.op in ("*", "/"):
        return len(varying) == 1 and varying[0] in linear and (node.op == "*" or node.args[1].is_constant)
    return node.op in ("input", "named", "negative", "+", "-") and all(arg in linear for arg in varying)
