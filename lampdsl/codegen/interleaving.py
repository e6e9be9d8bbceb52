"""Orders the instructions of a long function so that neighbours do not wait on each other."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from lampdsl.codegen.graph import Node, schedule
from lampdsl.codegen.llvm_printer import Instructions

# Typical, in cycles.
_LATENCIES = {"fmuladd": 5, "*": 3, "+": 3, "-": 3, "/": 13}
# After so many operations, a result has lost its register.
_STAY_IN_REGISTER = 30


def interleave(
    stores: Sequence[tuple[Node, str, int]], code: Instructions, known: Collection[Node]
) -> Instructions:
    """What heads the longest chain comes first."""
    places = defaultdict(list)
    for node, block, offset in stores:
        places[node].append((block, offset))
    nodes = [node for node in schedule(places, known.__contains__) if node.args and node not in known]
    heights = dict.fromkeys(nodes, 0)
    for node in reversed(nodes):
        heights[node] += _LATENCIES.get(node.op, 1)
        heights.update({arg: max(heights[arg], heights[node]) for arg in node.args if arg in heights})

    stored_at: dict[Node, int] = {}
    for index, node in enumerate(sorted(nodes, key=lambda node: -heights[node])):
        for arg in node.args:
            if index - stored_at.get(arg, index) > _STAY_IN_REGISTER:
                code.reload(arg, *places[arg][0])
        code.value(node)
        for place in places.get(node, ()):
            code.store(node, *place)
            stored_at[node] = index
    for store in stores:
        if store[0] not in stored_at:
            code.store(*store)
    return code
