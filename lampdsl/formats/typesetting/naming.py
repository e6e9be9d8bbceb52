"""Finds what each word of a model means, and gives it a symbol."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass, replace

from lampdsl.formats.typesetting.boxes import Box, Sign, Words
from lampdsl.formats.typesetting.scopes import Defined, Meaning, Scope, Variable
from lampdsl.formats.typesetting.symbols import Symbol, Symbols
from lampdsl.model.builtins import BUILTINS, YIELDING
from lampdsl.model.elaborate.expansion import Expansion
from lampdsl.model.elaborate.layouts import layout_of
from lampdsl.model.elaborate.scopes import Closure
from lampdsl.syntax import tree


class Naming:
    """`aliases` renames variables, so that terms with different letters can join in one equation."""

    def __init__(self, expansion: Expansion) -> None:
        self.table, self._evaluator = expansion.table, expansion.evaluator
        self.aliases: dict[Variable, Box] = {}
        self._defined: dict[tree.Definition, Defined | Variable] = {}
        files = list(expansion.definitions.scopes)
        written = [word for file in files for word in words_in(file.statements)]
        families = (name.partition("[")[0].rpartition(".")[2] for name in self.table.members if "[" in name)
        self.symbol = Symbols({*written, *self.table.names}, set(families))

    def find(self, name: str, scope: Scope) -> Meaning | None:
        """Gives None for a built-in name."""
        if name in scope.names:
            return scope.names[name]
        namespace = scope.namespace
        found = namespace.own.get(name) or next(iter(namespace.used.get(name, ())), None)
        is_hidden = name in YIELDING and (name in self.table.names or name in self.table.labels)
        if found is None and name in BUILTINS and not is_hidden:
            return None
        found = found or self.table.names.get(name)
        if isinstance(found, Closure) and isinstance(found.statement, tree.Function | tree.Index):
            if found.statement not in self._defined:
                home = Scope(found.scope.namespace)
                self._defined[found.statement] = self.define(found.statement, self.symbol(name), home)
            return self._defined[found.statement]
        return Symbol(name, Words(name)) if found is None and name in self.table.labels else self.symbol(name)

    def index_of(self, family: str) -> str | None:
        """Gives the index of a family that has a member for each of that one's, and no other index."""
        layout = layout_of(self._evaluator, family)
        is_whole = layout and layout.is_complete and len(layout.indices) == 1
        return layout.indices[0] if layout and is_whole and layout.indices[0] in self.table.names else None

    @staticmethod
    def define(statement: tree.Function | tree.Index, symbol: Symbol, scope: Scope) -> Defined | Variable:
        if isinstance(statement, tree.Function):
            return Defined(symbol, statement, scope)
        return Variable(symbol, statement.domain, None, scope, is_implied=True)

    def looped(self, loops: Sequence[tree.Loop], scope: Scope) -> Scope:
        for loop in loops:
            variable = Variable(self.fresh(loop.name, scope), loop.domain, loop.condition, scope)
            scope = replace(scope.binding({loop.name: variable}), loops=(*scope.loops, variable))
            variable.scope = scope
        return scope

    def fresh(self, name: str, scope: Scope) -> Symbol:
        """A bound variable gets primes until it cannot be taken for another."""
        symbol = self.symbol(name)
        used = [*self.aliases.values(), *(self.letter(other) for other in scope.loops)]
        used += [symbol.box] * (name in scope.taken)
        while symbol.box in used:
            symbol = replace(symbol, above=(Sign("′" * (1 + _primes(symbol))),))
        return symbol

    def letter(self, variable: Variable) -> Box:
        return self.aliases.get(variable) or variable.symbol.box


def _primes(symbol: Symbol) -> int:
    return sum(len(box.text) for box in symbol.above if isinstance(box, Sign))


def words_in(written: object) -> Iterator[str]:
    """Gives the names that a part of the syntax tree mentions."""
    pending = [written]
    while pending:
        item = pending.pop()
        if isinstance(item, tree.Part):
            yield item.name
        if isinstance(item, tuple):
            pending += item
        elif isinstance(item, tree.Node | tree.Statement) and is_dataclass(item):
            pending += [getattr(item, each.name) for each in fields(item)]
