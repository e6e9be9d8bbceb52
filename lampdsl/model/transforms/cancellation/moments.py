"""Rewrites all of a model's expressions, knowing what each name stands for at that line."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any, TypeVar

from sympy import Expr, S

from lampdsl.errors import Span
from lampdsl.model.canonical import symbols_in
from lampdsl.model.rewriting import rebuilt
from lampdsl.model.statements import Action, Assign, Block, Branch, Event, Spawn, When, lines_of
from lampdsl.model.system import TIME, State, System, in_dependency_order, symbol

T = TypeVar("T")

# Once this many expressions of one shape have been left as they are, so are the rest. One would do, but for
# the rewriters that try random values.
_ENOUGH_ALIKE = 4
_LARGEST_SHAPE = 300
_LONGEST_OPEN_SUM = 30  # In a shape, a let that is a longer sum counts by its name.


class _Names:
    def __init__(self, system: System) -> None:
        self.lets = dict[Expr, Expr]()
        self.numbers = count(1)
        self.unchanged = Counter[Hashable]()
        self.kinds = {TIME: "time", **{param.symbol: "param" for param in system.params}}
        self._varies = dict.fromkeys(self.kinds, False)
        self.kinds |= {s.symbol: "still" if s.rate is S.Zero else "moving" for s in system.states}
        self._written = {let.symbol: let.value for let in in_dependency_order(system.lets)}
        for name, value in self._written.items():
            self._varies[name] = self.varies(value)

    @cached_property
    def read_by_lets(self) -> set[Expr]:
        return symbols_in(self._written.values())

    def varies(self, expr: Expr) -> bool:
        if (found := self._varies.get(expr)) is None:
            found = self._varies[expr] = expr.is_Symbol or any(map(self.varies, expr.args))
        return found

    def reads(self, expr: Expr, through_lets: bool = True) -> set[Expr]:
        found, new = set(), symbols_in([expr])
        while new:
            found |= new
            lets = (self._written[name] for name in new if through_lets and name in self._written)
            new = symbols_in(lets) - found
        return {name for name in found if name not in self._written and self.varies(name)}


@dataclass(eq=False)
class _Assignments:
    """Those of one block, which starts at the moment `outer`.

    Each has its value, unless a branch hides that, and its moment. The lets read none before `lets_change`.
    """

    outer: "Moment"
    by_name: dict[Expr, list[tuple[Expr | None, "Moment"]]] = field(default_factory=dict)
    lets_change: float = math.inf

    def note(self, name: Expr, value: Expr | None, at: "Moment") -> None:
        self.by_name.setdefault(name, []).append((value, at))
        if name in at.names.read_by_lets:
            self.lets_change = min(self.lets_change, at.line)


@dataclass(eq=False)
class Moment:
    """The start of all blocks, or the moment before a `line` of one. `notes` run just before that line."""

    names: _Names
    place: Span
    block: _Assignments | None = None
    line: int = 0
    notes: dict[Expr, str] = field(default_factory=dict)
    rewritten: dict[Expr, Expr] = field(default_factory=dict)
    forms: dict[tuple[Expr, int], list[Any]] = field(default_factory=dict)  # Those of `asymptotes`.
    is_standing: bool = False  # It stands for all times, as in a rate, a let or a trigger.

    def varies(self, expr: Expr) -> bool:
        """Tells whether it depends on more than params and time."""
        return self.names.varies(expr)

    def reads(self, expr: Expr) -> set[Expr]:
        """Gives the variables on which it depends, through lets."""
        return self.names.reads(expr)

    def atom(self, expr: Expr) -> Hashable:
        """Gives a key that equal values share, even at another moment."""
        names = self.names.reads(expr, self._have_lets_changed()) if self.block else ()
        return expr, frozenset(found[1] for name in names if (found := self._assignment(name)))

    def definition(self, name: Expr) -> "tuple[Expr, Moment] | None":
        if name in self.names.lets:
            return self.names.lets[name], self
        value, then = self._assignment(name) or (None, self)
        return None if value is None else (value, then)

    def shape(self, expr: Expr) -> Hashable:
        """Gives a key that it shares with what differs only in names, as the members of a family do.

        Gives None if it is large, or uses what a block has assigned.
        """
        shape: list[object] = [self.is_standing]
        numbers, parts = dict[Expr, int](), [expr]
        for part in parts:
            if part.is_Symbol:
                known = len(numbers)
                shape.append(numbers.setdefault(part, known))
                if len(numbers) > known:
                    if self.block and self._assignment(part):
                        return None
                    definition = self.names.lets.get(part)
                    if definition is None:
                        shape.append(self.names.kinds.get(part, "other"))
                    elif definition.is_Add and len(definition.args) > _LONGEST_OPEN_SUM:
                        shape.append((part,))
                    else:
                        shape.append("let")
                        parts.append(definition)
            elif args := part.args:
                if len(parts) + len(args) > _LARGEST_SHAPE:
                    return None
                shape += type(part), len(args)
                parts += args
            else:
                shape.append((part.p, part.q) if part.is_Rational else (part,))
        return tuple(shape)

    def _assignment(self, name: Expr) -> "tuple[Expr | None, Moment] | None":
        """Gives the last before this moment."""
        if self.block is None:
            return None
        found = self.block.by_name.get(name, [])
        earlier = bisect_left(found, self.line, key=lambda each: each[1].line)
        return found[earlier - 1] if earlier else self.block.outer._assignment(name)

    def _have_lets_changed(self) -> bool:
        block = self.block
        return block is not None and (block.lets_change < self.line or block.outer._have_lets_changed())

    def kept(self, value: Expr) -> Expr:
        """Gives a name that still has this value at the later lines."""
        if value not in self.notes:
            self.notes[value] = f"kept {next(self.names.numbers)}"
        return symbol(self.notes[value])


class Rewriter:
    def replacement(self, expr: Expr, at: Moment) -> Expr | None:
        """Gives None to leave it as it is.

        Its arguments, and the names that it uses, are rewritten already. A product of names and numbers
        is not offered.
        """
        raise NotImplementedError

    def rewritten(self, expr: Expr, at: Moment) -> Expr:
        if not expr.args or (expr.is_Mul and not any(factor.args for factor in expr.args)):
            return expr
        if expr not in at.rewritten:
            new = rebuilt(expr, lambda arg: self.rewritten(arg, at))
            found = self.replacement(new, at)
            at.rewritten[expr] = new if found is None else found
        return at.rewritten[expr]

    def whole(self, expr: Expr, at: Moment) -> Expr:
        """Rewrites an expression that is no part of another."""
        if not expr.args:
            return expr
        shape = at.shape(expr)
        if shape and at.names.unchanged[shape] >= _ENOUGH_ALIKE:
            return expr
        new = self.rewritten(expr, at)
        if shape and new == expr:
            at.names.unchanged[shape] += 1
        return new

    def system(self, system: System) -> System:
        start = Moment(_Names(system), Span(system.sources[0], 0, 0))

        def new(value: Expr, place: Span, is_standing: bool = True) -> Expr:
            start.place, start.is_standing = place, is_standing
            return self.whole(value, start)

        def new_state(state: State) -> State:
            place = state.direct_span or state.rate_span or state.span
            return _with(
                state,
                value=new(state.value, state.span, is_standing=False),
                rate=new(state.rate, place),
                history=None if state.history is None else new(state.history, state.span),
                diffusion=tuple((noise, new(factor, place)) for noise, factor in state.diffusion),
            )

        def new_event(event: Event) -> Event:
            trigger = event.trigger
            trigger = When(new(trigger.condition, event.span)) if isinstance(trigger, When) else trigger
            return replace(event, trigger=trigger, block=self._block(event.block, start))

        for let in in_dependency_order(system.lets):
            start.names.lets[let.symbol] = new(let.value, let.span)
        return replace(
            system,
            params=tuple(_with(param, value=new(param.value, param.span)) for param in system.params),
            lets=tuple(_with(let, value=new(let.value, let.span)) for let in system.lets),
            flows=tuple(_with(flow, rate=new(flow.rate, flow.span)) for flow in system.flows),
            states=tuple(map(new_state, system.states)),
            censuses=tuple(replace(each, value=new(each.value, each.span)) for each in system.censuses),
            events=tuple(map(new_event, system.events)),
            steps=tuple(replace(step, block=self._block(step.block, start)) for step in system.steps),
            agents=tuple(
                replace(
                    kind,
                    traits=tuple(replace(line, value=new(line.value, line.span)) for line in kind.traits),
                    block=self._block(kind.block, start),
                )
                for kind in system.agents
            ),
        )

    def _block(self, block: Block, start: Moment) -> Block:
        assigned, done = _Assignments(start), list[tuple[Moment, Action]]()
        for number, line in enumerate(block):
            now = Moment(start.names, line.span, assigned, number)
            done.append((now, line := self._line(line, now)))
            if isinstance(line, Assign):
                assigned.note(symbol(line.name), line.value, now)
            elif isinstance(line, Branch):
                for name in {each.name for each in lines_of((line,)) if isinstance(each, Assign)}:
                    assigned.note(symbol(name), None, now)
        return tuple(
            each
            for now, line in done
            for each in (*(Assign(n, v, now.place) for v, n in now.notes.items()), line)
        )

    def _line(self, line: Action, at: Moment) -> Action:
        if isinstance(line, Assign):
            return _with(line, value=self.whole(line.value, at))
        if isinstance(line, Branch):
            blocks = self._block(line.then, at), self._block(line.otherwise, at)
            return Branch(self.rewritten(line.condition, at), *blocks, line.span)
        if isinstance(line, Spawn):
            traits = tuple(replace(each, value=self.rewritten(each.value, at)) for each in line.traits)
            return Spawn(self.rewritten(line.count, at), traits, line.span)
        return line


def _with(part: T, **values: object) -> T:
    """Does as `replace`, but copies nothing in vain."""
    is_same = all(getattr(part, name) is value for name, value in values.items())
    return part if is_same else replace(part, **values)  # type: ignore[type-var]
