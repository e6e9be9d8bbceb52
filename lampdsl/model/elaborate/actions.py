"""Turns the lines between braces into a Block."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sympy import Expr, S

from lampdsl.errors import Span
from lampdsl.model.arithmetic import product, truth
from lampdsl.model.builtins import BUILTINS, GREEK
from lampdsl.model.canonical import add, negate, symbols_in
from lampdsl.model.elaborate import contexts, families, references
from lampdsl.model.elaborate.definitions import check_name
from lampdsl.model.elaborate.expressions import TreeEvaluator
from lampdsl.model.elaborate.faults import Fault
from lampdsl.model.elaborate.scopes import Local, Scope
from lampdsl.model.statements import Action, Assign, Block, Branch, Die, Spawn, Stop
from lampdsl.model.system import symbol
from lampdsl.syntax import tree

_BUILT_IN = BUILTINS.keys() - GREEK


@dataclass(frozen=True)
class Update:
    """One round of an assignment."""

    name: str
    operator: str
    value: Expr
    span: Span

    def assign(self) -> Assign:
        old, value = symbol(self.name), self.value
        if self.operator in ("+=", "-="):
            value = add([old, value if self.operator == "+=" else negate(value)])
        elif self.operator in ("*=", "/="):
            value = product([old, value if self.operator == "*=" else 1 / value])
        return Assign(self.name, value, self.span)


@dataclass(frozen=True)
class BlockBuilder:
    """`level` is that of the block's file; `kind` is the kind of individual that runs it, if one does."""

    evaluator: TreeEvaluator
    level: int
    kind: str | None = None

    def block(self, lines: Sequence[tree.Statement], scope: Scope) -> Block:
        scope = replace(scope, names={}, parent=scope)
        block: list[Action] = []
        for line in lines:
            with self.evaluator.faults.noting():
                block.extend(self._line(line, scope))
        return tuple(block)

    def value(self, node: tree.Node, scope: Scope) -> Expr:
        return self.evaluator.within(replace(contexts.BLOCK, kind=self.kind), node, scope)

    def at_once(self, updates: Sequence[Update]) -> Iterator[Assign]:
        """Each value is worked out before any is assigned, through a let where the order would matter."""
        members, changed, late = self.evaluator.table.members, set[str](), []
        for update in updates:
            uses = {item.name for item in symbols_in([update.value])}
            uses_let = any(name in members and members[name].is_derived for name in uses)
            if uses & changed or (changed and uses_let):
                break
            changed.add(update.name)
        else:
            yield from (update.assign() for update in updates)
            return
        for update in updates:
            new = self._fresh(f"new_{update.name}")
            yield Assign(new, update.value, update.span)
            late.append(replace(update, value=symbol(new)).assign())
        yield from late

    def _line(self, line: tree.Statement, scope: Scope) -> Iterator[Action]:
        if isinstance(line, tree.Assignment):
            yield from self.at_once(list(self._updates(line, scope)))
        elif isinstance(line, tree.Declaration):
            yield from self._let(line, scope)
        elif isinstance(line, tree.Branch):
            yield from self._branch(line, scope)
        elif isinstance(line, tree.Repeat):
            for inner in families.rounds(self.evaluator, line.loops, scope):
                yield from self.block(line.body, inner)
        elif isinstance(line, tree.Spawn):
            yield self._spawn(line, scope)
        elif isinstance(line, tree.Ending):
            self._check_actor(line.word, line.span, scope)
            yield Stop(line.span) if line.word == "stop" else Die(line.span)
        elif isinstance(line, tree.Broken):
            self.evaluator.table.doubtful |= line.names

    def _updates(self, line: tree.Assignment, scope: Scope) -> Iterator[Update]:
        for inner in families.each(self.evaluator, line.loops, [line.target], scope):
            try:
                name = self._target(line.target, inner)
            except Fault:
                self.evaluator.skip(line.value, inner)
                raise
            if name:
                value = self.value(line.value, inner)
                if line.operator == "/=" and value is S.Zero:
                    raise inner.fault("E210", "division by zero", line.value.span)
                yield Update(name, line.operator, value, line.span)

    def _target(self, target: tree.Reference, scope: Scope) -> str | None:
        meaning = references.resolve(self.evaluator, target, scope)
        name = meaning.name if isinstance(meaning, Expr) and meaning.is_Symbol else ""
        if name in self.evaluator.placeholders.locals or name.startswith(f"{self.kind}."):
            return name
        state = references.state(self.evaluator, target, scope, self.level, "cannot be assigned")
        if state and self.kind:
            hint = f"keep its share in a trait, and add `sum({self.kind}.trait)` in the model's own step"
            raise scope.fault(
                "E230", f"an individual cannot change the state {state.name}", target.span, hint
            )
        return state.name if state else None

    def _let(self, line: tree.Declaration, scope: Scope) -> Iterator[Assign]:
        root, table = line.target.root, self.evaluator.table
        check_name(root, line.span, scope)
        if line.bounds:
            raise scope.fault("E213", "only a param has a range", line.bounds.span)
        hidden = scope.local(root) or scope.namespace.own.get(root)
        member = table.members.get(hidden) if isinstance(hidden, str) else None
        if isinstance(hidden, Local) or (member and member.is_state):
            also = (("first declared here", member.statement.span if member else hidden.span),)  # type: ignore[union-attr]
            hint = "leave out `let` to give it a new value"
            raise scope.fault("E202", f"{root} is declared twice", line.span, hint, also)
        local = Local({}, line.span)
        try:
            for name, inner, turns in families.members(self.evaluator, root, line.target, line.loops, scope):
                local.symbols[name] = symbol(unique := self._fresh(name))
                yield Assign(
                    unique, self.value(*families.pick(line.kind, line.value, turns, inner)), line.span
                )
        except Fault:
            table.doubtful.add(root)
            raise
        scope.names[root] = local

    def _fresh(self, name: str) -> str:
        """Gives a name as near to the name as is free in the whole model."""
        table, taken = self.evaluator.table, self.evaluator.placeholders.locals
        unique = stem = re.sub(r"[\[\].,-]+", "_", name.removesuffix("]"))
        traits = {trait.target.root for kind in table.kinds for trait in kind.traits}
        while any(unique in names for names in (taken, table.names, table.labels, traits, _BUILT_IN)):
            taken[stem] = taken.get(stem, 1) + 1
            unique = f"{stem}_{taken[stem]}"
        taken[unique] = 1
        return unique

    def _branch(self, line: tree.Branch, scope: Scope) -> Block:
        try:
            condition = self.value(line.condition, scope)
        except Fault:
            self.evaluator.skip((line.then, line.otherwise), scope)
            raise
        if (holds := truth(condition)) is None:
            return (
                Branch(condition, self.block(line.then, scope), self.block(line.otherwise, scope), line.span),
            )
        self.evaluator.skip(line.otherwise if holds else line.then, scope)
        return self.block(line.then if holds else line.otherwise, scope)

    def _spawn(self, line: tree.Spawn, scope: Scope) -> Spawn:
        self._check_actor("spawn", line.span, scope)
        count = self.value(line.count, scope) if line.count else S.One
        check_count(count, line.span, scope)
        traits: dict[str, Assign] = {}
        for part in line.body:
            if isinstance(part, tree.Broken):
                continue
            is_plain = isinstance(part, tree.Assignment) and part.operator == "=" and not part.loops
            trait = references.resolve(self.evaluator, part.target, scope) if is_plain else None  # type: ignore[attr-defined]
            name = trait.name if isinstance(trait, Expr) and trait.is_Symbol else ""
            if not isinstance(part, tree.Assignment) or not name.startswith(f"{self.kind}."):
                hint = "write `spawn 2 { age = 1 }`; on the right of `=`, a trait is the parent's"
                raise scope.fault("E230", "this block only gives a newborn its traits", part.span, hint)
            if name in traits:
                raise scope.fault("E202", f"the newborn is given {name} twice", part.span)
            traits[name] = Assign(name, self.value(part.value, scope), part.span)
        return Spawn(count, tuple(traits.values()), line.span)

    def _check_actor(self, word: str, span: Span, scope: Scope) -> None:
        if word == "stop" and self.kind:
            hint = "`die` ends its life; to end the run, write `when condition { stop }`"
            raise scope.fault("E230", "an individual cannot stop the run", span, hint)
        if word != "stop" and not self.kind:
            hint = "it belongs in the `step` of `agents`" + "; `stop` ends the run" * (word == "die")
            raise scope.fault("E230", f"only an individual can {word}", span, hint)


def check_count(count: Expr, span: Span, scope: Scope) -> None:
    if count.is_number and not (count.is_Integer and count >= 0):
        message = f"a number of individuals is whole and at least 0, not {float(count):g}"
        raise scope.fault("E232", message, span, "round it, or draw it: `poisson(2.5)`")
