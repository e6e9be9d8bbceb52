"""The statements that are in force in a model: with its bases' and its processes', less the overridden."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from lampdsl.errors import Span
from lampdsl.formats.typesetting.boxes import Box, Digits, Fenced, Row
from lampdsl.formats.typesetting.formulas import Formulas, within
from lampdsl.formats.typesetting.lines import for_each
from lampdsl.formats.typesetting.naming import words_in
from lampdsl.formats.typesetting.scopes import Meaning, Passed, Scope, Variable, origin
from lampdsl.formats.typesetting.symbols import Symbol
from lampdsl.model.elaborate.definitions import roots
from lampdsl.model.elaborate.expansion import Expansion
from lampdsl.syntax import tree


@dataclass(frozen=True, eq=False)
class Item:
    """A statement, in the scope of its loops.

    `label` is that of the call that brought it, and `place` that of the outermost call, or else its own.
    `replaces` says that it overrides a part of a family above.
    """

    statement: tree.Statement
    scope: Scope
    place: Span
    label: Symbol | None = None
    replaces: str = ""


class Statements:
    """`items` are in the order of the files, and an override takes the place of what it replaces."""

    def __init__(self, expansion: Expansion, formulas: Formulas, changes: Sequence[tree.Declaration]) -> None:
        self.formulas, self.naming = formulas, formulas.naming
        self._uses = Counter(self.naming.table.names.keys())
        stems = [
            (re.sub(r"\[.*?\]", "", name), each.is_state) for name, each in expansion.table.members.items()
        ]
        self._unchanging = {stem for stem, _ in stems} - {stem for stem, is_state in stems if is_state}
        written = [
            self._item(statement, Scope(scope.namespace))
            for file, scope in expansion.definitions.scopes.items()
            for statement in (*file.statements, *(changes if file is expansion.main else ()))
        ]
        written = self._in_force(written, tree.ProcessCall)
        self.items = self._in_force(
            [new for item in written for new in self._written_out(item)], tree.Statement
        )

    def _item(self, statement: tree.Statement, scope: Scope, label: Symbol | None = None) -> Item:
        scope = self.naming.looped(statement.loops, scope)
        implied = dict.fromkeys(
            found
            for target in _targets(statement)
            for part in target.parts
            for node in part.subscripts
            if (found := self._variable(node, scope)) and found not in scope.loops
        )
        return Item(statement, replace(scope, loops=(*scope.loops, *implied)), statement.span, label)

    def _variable(self, node: tree.Node, scope: Scope) -> Variable | None:
        node, scope = origin(node, scope)
        found = (
            self.naming.find(node.root, scope) if isinstance(node, tree.Reference) and node.is_plain else None
        )
        return found if isinstance(found, Variable) else None

    def indices(self, target: tree.Reference, scope: Scope) -> list[Variable] | None:
        """Gives the variables that choose the member that is named, if each of its subscripts is one."""
        boxes = self.formulas.symbol(target, scope).indices
        letters = {self.naming.letter(variable): variable for variable in scope.loops}
        found = [letters[box] for box in boxes if box in letters]
        return found if len(set(found)) == len(boxes) else None

    def ranges(self, item: Item) -> list[Box]:
        """An index that stands as a subscript needs no word."""
        return self.formulas.ranges([each for each in item.scope.loops if not each.is_implied])

    def for_each(self, item: Item) -> Row:
        return for_each(self.ranges(item))

    def is_state(self, target: tree.Reference, scope: Scope) -> bool:
        """It is not if a later file has made it a param or a let, so that its rates and updates are void."""
        return self.formulas.symbol(target, scope).key not in self._unchanging

    def _written_out(self, item: Item) -> Iterator[Item]:
        call, outer = item.statement, item.scope
        if not isinstance(call, tree.ProcessCall):
            yield item
            return
        closure = outer.namespace.processes[call.call.callee.root][0]
        process = closure.statement
        assert isinstance(process, tree.Process)
        names: dict[str, Meaning] = {}
        taken = outer.taken.union(words_in(call.call))
        scope = Scope(closure.scope.namespace, names, outer.loops, taken)
        for parameter, argument in zip(process.parameters, call.call.arguments, strict=False):
            if isinstance(argument, tree.Named) and argument.value:
                names[argument.name] = Passed(argument.value, outer)
            else:
                names[parameter.name] = Passed(argument, outer)
        earlier: dict[str, Meaning] = {}
        for parameter in process.parameters:  # A default sees the arguments before it.
            if parameter.name not in names and parameter.value:
                names[parameter.name] = Passed(parameter.value, replace(scope, names=dict(earlier)))
            earlier[parameter.name] = names[parameter.name]
        label = self.formulas.symbol(call.label, outer) if call.label else None
        for root in dict(roots(process.body)):
            names[root] = self._own(root, label, scope)
        for statement in process.body:
            if isinstance(statement, tree.Function | tree.Index):
                names[statement.name] = self.naming.define(
                    statement, self._own(statement.name, label, scope), scope
                )
        for statement in process.body:
            inner = self._item(statement, scope, label or item.label)
            yield from self._written_out(replace(inner, place=item.place, replaces=item.replaces))

    def _own(self, name: str, label: Symbol | None, scope: Scope) -> Symbol:
        """Gives a name that a call declares. With no label, a number tells it from its namesakes."""
        symbol = self.naming.symbol(name)
        if label:
            return within(label, symbol)
        self._uses[name] += 1
        above = (Fenced(Digits(str(self._uses[name]))),) if self._uses[name] > 1 else ()
        indices = tuple(map(self.naming.letter, scope.loops))
        return replace(symbol, key=f"{name} {self._uses[name]}", above=above, indices=indices)

    def _in_force(self, items: Sequence[Item], kind: type[tree.Statement]) -> list[Item]:
        """Gives the statements with the overrides of this kind of statement applied."""
        kept: list[Item] = []
        for item in items:
            if not (item.statement.override and isinstance(item.statement, kind)):
                kept.append(item)
                continue
            what, members = self._subject(item)
            rivals = [old for old in kept if self._subject(old)[0] == what]
            covered = [old for old in rivals if self._subject(old)[1] == members]
            if what and rivals and len(rivals) == len(covered) == 1:
                kept[kept.index(covered[0])] = _successor(covered[0], item)
            elif what and rivals:
                kept = [old for old in kept if old not in covered]
                kept.append(replace(item, replaces=f"overrides this part of {what[1]}"))
            else:
                kept.append(item)
        return kept

    def _subject(self, item: Item) -> tuple[tuple[object, str] | None, object]:
        """Gives what an override of it would name, and which members of that."""
        statement = item.statement
        target = getattr(statement, "target", None) or getattr(statement, "label", None)
        operator = getattr(statement, "operator", "=")
        if not isinstance(target, tree.Reference) or operator in ("+=", "-="):
            return None, None
        symbol = self.formulas.symbol(target, item.scope)
        if item.label and hasattr(statement, "label") and not isinstance(statement, tree.ProcessCall):
            symbol = within(item.label, symbol)
        kind = type(statement), operator, getattr(statement, "word", "") == "step"
        variables = self.indices(target, item.scope)
        if variables is None or any(each.condition for each in item.scope.loops):
            return (kind, symbol.key), (symbol.indices, self.formulas.ranges(item.scope.loops))
        return (kind, symbol.key), [self.domain(each) for each in variables]

    def domain(self, variable: Variable) -> object:
        """It is equal for variables that run over the same members."""
        return (
            variable.symbol.box
            if variable.is_implied
            else self.formulas.domain(variable.domain, variable.scope)
        )


def _successor(old: Item, new: Item) -> Item:
    """An override keeps the description and range of what it replaces, unless it gives its own."""
    if isinstance(new.statement, tree.Declaration) and not new.statement.doc:
        new = replace(new, statement=replace(new.statement, doc=old.statement.doc))
    if isinstance(new.statement, tree.Declaration) and not new.statement.bounds:
        new = replace(new, statement=replace(new.statement, bounds=getattr(old.statement, "bounds", None)))
    return replace(new, replaces=old.replaces)


def _targets(statement: tree.Statement) -> Iterator[tree.Reference]:
    parts: Mapping[str, object] = vars(statement)
    pending = [parts.get(key) for key in ("products", "reactants", "label", "target")]
    while pending:
        node = pending.pop()
        if isinstance(node, tree.Reference):
            yield node
        elif isinstance(node, tree.Chain):
            pending += reversed(node.operands) if isinstance(node, tree.Sum) else node.operands[-1:]
