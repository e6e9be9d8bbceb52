"""Which events fired in a round, and what each changed, for a run that keeps a log of them.

The trace leads the discrete state, so every solver carries it. Its first number is its length if anything
fired, and else 0. Pairs follow: (−1 − i, _) says that event i fired, and (1 + i, x) that state i was x before
the next event in the trace. A pair that starts with 0 says nothing. Read backwards from the states after the
round, it gives those after each event.
"""

from collections.abc import Mapping

from lampdsl.codegen.ir.graph import Graph, Node


class EventTrace:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._pairs: list[Node] = []
        self._fires: list[Node] = []

    def add(self, index: Node, fires: Node, before: Mapping[int, Node]) -> None:
        """`index` is the event's place in the System. `before` has the states that it changes, by row."""
        g = self._graph
        for i, old in before.items():
            self._pairs += g("where", fires, 1 + i, 0), g("where", fires, old, 0)
        self._pairs += g("where", fires, g("-", -1, index), 0), g.const(0)
        self._fires.append(fires)

    def updates(self) -> dict[Node, Node]:
        """Gives each of its inputs in the discrete state, with the value after the round."""
        g = self._graph
        values = [g("where", g.fold("or", self._fires), 1 + len(self._pairs), 0), *self._pairs]
        return {g("input", data=f"t.trace[{k}]"): value for k, value in enumerate(values)}
