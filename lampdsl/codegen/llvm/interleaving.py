"""Orders the instructions of a long function so that neighbours do not wait on each other."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.llvm.printer import Instructions
from lampdsl.codegen.llvm.scheduling import latency_of

# So many operations after its last use, a result has lost its register.
_STAY_IN_REGISTER = 20


def _max_urgent_first(nodes: Sequence[Node]) -> list[Node]:
    """What heads the longest chain comes first. This suits one long chain that many short ones join."""
    heights = dict.fromkeys(nodes, 0)
    for node in reversed(nodes):
        heights[node] += latency_of(node.op)
        heights.update({arg: max(heights[arg], heights[node]) for arg in node.args if arg in heights})
    return sorted(nodes, key=lambda node: -heights[node])


@dataclass(frozen=True)
class Interleaving:
    """It serves for a function whose outputs share most of its work, so that it must stay in one piece."""

    width: int

    def fill(
        self, code: Instructions, stores: Sequence[tuple[Node, str, int]], known: Collection[Node]
    ) -> Instructions:
        places = defaultdict(list)
        for node, block, offset in stores:
            places[node].append((block, offset))
        nodes = [node for node in schedule(places, known.__contains__) if node.args and node not in known]
        last_uses: dict[Node, int] = {}
        for index, node in enumerate(_max_urgent_first(nodes)):
            for arg in (arg for arg in node.args if arg in last_uses):
                if index - last_uses[arg] > _STAY_IN_REGISTER:
                    code.reload(arg, *places[arg][0])
                last_uses[arg] = index
            code.value(node)
            for place in places.get(node, ()):
                code.store(node, *place)
                last_uses[node] = index
        for store in stores:
            if store[0] not in last_uses:
                code.store(*store)
        return code
