"""An impossible draw is NaN, which a condition would swallow: `if bernoulli(1.5)`. This passes it on."""

import math
from collections.abc import Mapping

from sympy import Expr

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import DRAW_OPS, TRUTH_VALUED, Graph, Node, schedule
from lampdsl.codegen.passes.if_conversion import Execution
from lampdsl.model.system import symbol


def any_of(graph: Graph, *conditions: Node | None) -> Node | None:
    """A condition of None never holds."""
    found = list(dict.fromkeys(filter(None, conditions)))
    return graph.fold("or", found) if found else None


def inherited(g: Graph, node: Node, faults: Mapping[Node, Node | None]) -> Node | None:
    """Tells when the fault of an argument passes to this node. A branch that is not chosen does no harm."""
    causes = [faults[arg] for arg in node.args]
    if node.op in ("where", "and", "or") and any(causes[1:]):
        holds, fails = node.args[0], g("not", node.args[0])
        guards = {"where": (holds, fails), "and": (holds,), "or": (fails,)}[node.op]
        causes[1:] = [c and g("and", guard, c) for guard, c in zip(guards, causes[1:], strict=True)]
    return any_of(g, *causes)


class InvalidDraws:
    """Finds when a value rests on an impossible draw."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._invalid: dict[Node, Node | None] = {}
        self._hiding: set[Node] = set()

    def checked(self, value: Node) -> Node:
        """Gives the value, or NaN where it rests on an invalid draw."""
        for node in schedule([value], self._invalid.__contains__):
            if node not in self._invalid:
                self._invalid[node] = self._find(node)
                if self._invalid[node] and (node.op in TRUTH_VALUED or self._hiding.intersection(node.args)):
                    self._hiding.add(node)
        if value not in self._hiding or not (invalid := self._invalid[value]):
            return value
        result = self._graph("where", invalid, math.nan, value)
        self._invalid[result] = invalid
        return result

    def _find(self, node: Node) -> Node | None:
        is_impossible = self._graph("!=", node, node) if node.op in DRAW_OPS else None
        return any_of(self._graph, inherited(self._graph, node, self._invalid), is_impossible)


class CheckedExecution(Execution):
    """Whatever is assigned on the strength of an impossible draw is NaN."""

    def __init__(self, equations: Equations, tick: Node) -> None:
        super().__init__(equations, tick)
        self._invalid_draws = InvalidDraws(self.graph)

    def assign(self, name: str, value: Node, active: Node | None) -> None:
        super().assign(name, value, active)
        variable: Expr = symbol(name)
        self.values[variable] = self._invalid_draws.checked(self.values[variable])
