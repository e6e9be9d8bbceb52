"""Tells what all share from what is an individual's own, and that from what is a newborn's own."""

from collections.abc import Iterable
from enum import IntEnum

from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.kernels.agents.counting import Counting
from lampdsl.codegen.kernels.agents.turns import BIRTH, TURN

# An individual's identity, which picks its random stream.
WHO = "t.who"


class _Scope(IntEnum):
    SHARED = 0
    INDIVIDUAL = 1
    NEWBORN = 2


class Scopes:
    def __init__(self, equations: Counting) -> None:
        self._is_total = equations.totals.__contains__
        self._scopes = {equations.input(name): _Scope.INDIVIDUAL for name in (*equations.traits, TURN, WHO)}
        self._scopes[equations.input(BIRTH)] = _Scope.NEWBORN

    def shared(self, outputs: Iterable[Node]) -> list[Node]:
        """Gives the largest terms that are the same for everyone."""
        return self._largest(_Scope.SHARED, outputs)

    def inherited(self, outputs: Iterable[Node]) -> list[Node]:
        """Gives the largest terms that are the same for siblings, but not for everyone."""
        return self._largest(_Scope.INDIVIDUAL, outputs)

    def _largest(self, scope: _Scope, outputs: Iterable[Node]) -> list[Node]:
        return [node for node in schedule(outputs, lambda n: self._of(n) <= scope) if self._of(node) == scope]

    def _of(self, output: Node) -> _Scope:
        for node in schedule([output], self._scopes.__contains__):
            if node not in self._scopes:
                inner = () if self._is_total(node) else node.args
                self._scopes[node] = max((self._scopes[arg] for arg in inner), default=_Scope.SHARED)
        return self._scopes[output]
