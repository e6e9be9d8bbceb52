"""Steps, events and individuals, as rules to be read from the top down."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from lampdsl.formats.typesetting import boxes as b
from lampdsl.formats.typesetting.boxes import Box, Fenced, Sign, Words, listed, row
from lampdsl.formats.typesetting.lines import Line, Section, for_each
from lampdsl.formats.typesetting.operators import Formula, Rank, product, sign
from lampdsl.formats.typesetting.resolution import Item, Statements
from lampdsl.formats.typesetting.scopes import Scope, origin
from lampdsl.model.statements import Event, Step
from lampdsl.syntax import tree

_TIME = b.Letter("t")
_BECOMES = Sign("←")


class Rules:
    def __init__(self, statements: Statements) -> None:
        self.statements, self.formulas, self.naming = statements, statements.formulas, statements.naming

    def steps(self, order: Sequence[Step]) -> Iterator[Section]:
        nexts = [item for item in self.statements.items if getattr(item.statement, "operator", "") == "next"]
        nexts = [item for item in nexts if self.statements.is_state(item.statement.target, item.scope)]  # type: ignore[attr-defined]
        placed = [(_rank(item, order), item) for item in self._timed("step")]
        placed += [(min(_rank(item, order) for item in nexts), nexts[0])] if nexts else []
        for _, item in sorted(placed, key=lambda pair: pair[0]):
            if isinstance(step := item.statement, tree.Timed):
                title = f"Each step{_named(step)}, in order"
                ranges = self.statements.ranges(item)
                head = [_line(0, Words("for "), listed(ranges), Words(":"), doc=item.replaces)] * bool(ranges)
                yield Section(title, (*head, *self.block(step.body, item.scope, len(head))), is_rule=True)
            else:
                yield Section("Each step, at once", tuple(map(self._next, nexts)))

    def _next(self, item: Item) -> Line:
        line = item.statement
        assert isinstance(line, tree.Assignment)
        state = self.formulas.symbol(line.target, item.scope).box
        right = row(b.EQUALS, self.formulas.value(line.value, item.scope), self.statements.for_each(item))
        return Line(row(state, Fenced(row(_TIME, b.PLUS, b.Digits("1")))), right, item.replaces or line.doc)

    def events(self, order: Sequence[Event]) -> Iterator[Line]:
        for item in sorted(self._timed("at", "every", "when"), key=lambda item: _rank(item, order)):
            event = item.statement
            assert isinstance(event, tree.Timed)
            doc = item.replaces or event.doc or (event.label.root if event.label else "")
            yield _line(
                0, self._trigger(event, item.scope), self.statements.for_each(item), Words(":"), doc=doc
            )
            yield from self.block(event.body, item.scope, 1)

    def _trigger(self, event: tree.Timed, scope: Scope) -> Box:
        if event.word == "when":
            return row(Words("when "), self.formulas.condition(event.values[0], scope))
        first, home = origin(event.values[0], scope)
        values = [self.formulas.value(node, home) for node in getattr(first, "items", [first])]
        values += [self.formulas.value(node, scope) for node in event.values[1:]]
        if event.word == "at":
            return row(Words("at "), _TIME, b.EQUALS, listed(values))
        start = row(Words(" from "), _TIME, b.EQUALS, values[1]) if values[1:] else b.NOTHING
        return row(Words("every "), values[0], Words(" units of time"), start)

    def individuals(self) -> Iterator[Section]:
        kinds = self.naming.table.kinds
        for item in self.statements.items:
            if not isinstance(kind := item.statement, tree.Agents) or kind not in kinds:
                continue
            scope = item.scope.binding(
                {t.target.root: replace(self.naming.symbol(t.target.root), key="") for t in kind.traits}
            )
            count = self.formulas.value(kind.count, item.scope)
            lines = [_line(0, Words("at the start there are "), count, Words(", each with:"), doc=kind.doc)]
            lines += self.block(kind.traits, scope, 1, _BECOMES)
            for step in kind.body:
                if isinstance(step, tree.Timed):
                    place = f" {step.placing.word} {step.placing.anchor.root}" if step.placing else ""
                    heading = Words(f"in each step{_named(step)}{place}, every individual does:")
                    ranges = self.naming.looped(step.loops, scope)
                    lines += [_line(0, heading, for_each(self.formulas.ranges(ranges.loops)), doc=step.doc)]
                    lines += self.block(step.body, ranges, 1)
            yield Section(f"Individuals ({kind.name})", tuple(lines), is_rule=True)

    def block(
        self, body: Iterable[tree.Statement], scope: Scope, depth: int, defines: Sign = b.EQUALS
    ) -> Iterator[Line]:
        for action in body:
            inner = self.naming.looped(action.loops, scope)
            ranges = self.formulas.ranges(inner.loops[len(scope.loops) :])
            match action:
                case tree.Declaration():
                    value, own = self.formulas.value(action.value, inner), action.target.root
                    names = {own: replace(self.naming.fresh(own, scope), key="")}
                    scope, name = (
                        scope.binding(names),
                        self.formulas.symbol(action.target, inner.binding(names)),
                    )
                    yield _line(depth, name.box, defines, value, for_each(ranges), doc=action.doc)
                case tree.Assignment() if self.statements.is_state(action.target, inner):
                    yield _line(depth, self._assignment(action, inner), for_each(ranges), doc=action.doc)
                case tree.Branch():
                    yield from self._branch(action, scope, depth, "if ")
                case tree.Repeat():
                    yield _line(depth, Words("for "), listed(ranges), Words(":"))
                    yield from self.block(action.body, inner, depth + 1)
                case tree.Spawn():
                    count = self.formulas.value(action.count, scope) if action.count else b.Digits("1")
                    yield _line(depth, Words("spawn "), count, *[Words(" with:")] * bool(action.body))
                    yield from self.block(action.body, scope, depth + 1)
                case tree.Ending():
                    yield _line(depth, Words("stop the run" if action.word == "stop" else "die"))

    def _branch(self, branch: tree.Branch, scope: Scope, depth: int, word: str) -> Iterator[Line]:
        yield _line(depth, Words(word), self.formulas.condition(branch.condition, scope), Words(":"))
        yield from self.block(branch.then, scope, depth + 1)
        if len(branch.otherwise) == 1 and isinstance(branch.otherwise[0], tree.Branch):
            yield from self._branch(branch.otherwise[0], scope, depth, "else if ")
        elif branch.otherwise:
            yield _line(depth, Words("else:"))
            yield from self.block(branch.otherwise, scope, depth + 1)

    def _assignment(self, line: tree.Assignment, scope: Scope) -> Box:
        name = self.formulas.symbol(line.target, scope).box
        value, operator = self.formulas.formula(line.value, scope), line.operator[0]
        if operator in "*/":
            value = product([Formula(name), value], [operator])
        elif operator in "+-":
            is_plain_sum = operator == "+" and value.rank == Rank.SUM and row(value.box).items[0] != b.MINUS
            needed = Rank.SUM if is_plain_sum else Rank.LEADING
            value = Formula(row(name, sign(operator), value.at(needed)), Rank.SUM)
        return row(name, _BECOMES, value.at(Rank.CASES))

    def _timed(self, *words: str) -> list[Item]:
        timed = (item for item in self.statements.items if isinstance(item.statement, tree.Timed))
        return [item for item in timed if getattr(item.statement, "word", "") in words]


def _line(depth: int, *boxes: Box, doc: str = "") -> Line:
    return Line(b.NOTHING, row(*boxes), doc, depth)


def _named(step: tree.Timed) -> str:
    return f" ({step.label.root})" if step.label else ""


def _rank(item: Item, order: Sequence[Step | Event]) -> int:
    """Gives its place among those that the checked model runs."""
    label = getattr(item.statement, "label", None)
    for rank, each in enumerate(order):
        word = re.sub(r"\[.*?\]", "", each.name or "").rpartition(".")[2]
        if each.span == item.place and word == (label.parts[-1].name if label else ""):
            return rank
    return len(order)
