"""What a word stands for while a formula is set. Nothing is evaluated: a loop's variable stays a letter."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from lampdsl.formats.typesetting.symbols import Symbol
from lampdsl.model.elaborate.scopes import Namespace
from lampdsl.syntax import tree


@dataclass(eq=False)
class Variable:
    """Runs over `domain`. One that `is_implied` is the name of an index itself, as in `N[age]`."""

    symbol: Symbol
    domain: tree.Node
    condition: tree.Node | None
    scope: "Scope"
    is_implied: bool = False


@dataclass(eq=False)
class Passed:
    """An argument of a process, which is written where it is used."""

    node: tree.Node
    scope: "Scope"


@dataclass(eq=False)
class Defined:
    """A def."""

    symbol: Symbol
    statement: tree.Function
    scope: "Scope"


Meaning: TypeAlias = Symbol | Variable | Passed | Defined


@dataclass(frozen=True, eq=False)
class Scope:
    """`loops` are those of a statement and of the calls around it. `taken` has the words of those calls."""

    namespace: Namespace
    names: Mapping[str, Meaning] = field(default_factory=dict)
    loops: tuple[Variable, ...] = ()
    taken: frozenset[str] = frozenset()

    def binding(self, names: Mapping[str, Meaning]) -> "Scope":
        return replace(self, names={**self.names, **names})


def origin(node: tree.Node, scope: Scope) -> tuple[tree.Node, Scope]:
    """Says where a value was written, if `node` only passes an argument on."""
    while isinstance(node, tree.Reference) and node.is_plain:
        if not isinstance(passed := scope.names.get(node.root), Passed):
            break
        node, scope = passed.node, passed.scope
    return node, scope
