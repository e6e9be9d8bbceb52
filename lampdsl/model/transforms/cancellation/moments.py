"""Rewrites all of a model's expressions, knowing what each name stands for at that line."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from sympy import Expr

from lampdsl.errors import Span
from lampdsl.model.rewriting import rebuilt
from lampdsl.model.statements import Action, Assign, Block, Branch, Event, Spawn, When, lines_of
from lampdsl.model.system import TIME, State, System, in_dependency_order, symbol


class _Names:
    def __init__(self, system: System) -> None:
        self.lets = dict[Expr, Expr]()
        self.numbers = count(1)
        self._reads: dict[Expr, frozenset[Expr]] = {q.symbol: frozenset() for q in system.params}
        self._reads[TIME] = frozenset()
        for let in in_dependency_order(system.lets):
            self._reads[let.symbol] = self.reads(let.value)

    def reads(self, expr: Expr) -> frozenset[Expr]:
        if expr not in self._reads:
            self._reads[expr] = frozenset([expr] * expr.is_Symbol).union(*map(self.reads, expr.args))
        return self._reads[expr]


@dataclass(eq=False)
class Moment:
    """The start of a block, or the moment before one of its lines. `notes` run just before that line.

    `assigned` has each variable's last assignment: its value, unless a branch hides that, and its moment.
    """

    names: _Names
    place: Span
    assigned: dict[Expr, tuple[Expr | None, "Moment"]] = field(default_factory=dict)
    notes: dict[Expr, str] = field(default_factory=dict)
    rewritten: dict[Expr, Expr] = field(default_factory=dict)
    forms: dict[tuple[Expr, int], list[Any]] = field(default_factory=dict)  # Those of `asymptotes`.
    is_standing: bool = False  # It stands for all times, as in a rate, a let or a trigger.

    def reads(self, expr: Expr) -> frozenset[Expr]:
        """Gives the variables on which it depends, through lets."""
        return self.names.reads(expr)

    def atom(self, expr: Expr) -> Hashable:
        """Gives a key that equal values share, even at another moment."""
        changed = self.reads(expr) & self.assigned.keys() if self.assigned else ()
        return expr, frozenset(self.assigned[name][1] for name in changed)

    def definition(self, name: Expr) -> "tuple[Expr, Moment] | None":
        if name in self.names.lets:
            return self.names.lets[name], self
        value, then = self.assigned.get(name, (None, self))
        return None if value is None else (value, then)

    def kept(self, value: Expr) -> Expr:
        """Gives a name that still has this value at the later lines."""
        if value not in self.notes:
            self.notes[value] = f"kept {next(self.names.numbers)}"
        return symbol(self.notes[value])


class Rewriter:
    def replacement(self, expr: Expr, at: Moment) -> Expr | None:
        """Gives None to leave it as it is.

        Its arguments, and the names that it uses, are rewritten already.
        """
        raise NotImplementedError

    def rewritten(self, expr: Expr, at: Moment) -> Expr:
        if expr.args and expr not in at.rewritten:
            new = rebuilt(expr, lambda arg: self.rewritten(arg, at))
            found = self.replacement(new, at)
            at.rewritten[expr] = new if found is None else found
        return at.rewritten.get(expr, expr)

    def system(self, system: System) -> System:
        start = Moment(_Names(system), Span(system.sources[0], 0, 0))

        def new(value: Expr, place: Span, is_standing: bool = True) -> Expr:
            start.place, start.is_standing = place, is_standing
            return self.rewritten(value, start)

        def new_state(state: State) -> State:
            place = state.direct_span or state.rate_span or state.span
            return replace(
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
            params=tuple(replace(param, value=new(param.value, param.span)) for param in system.params),
            lets=tuple(replace(let, value=new(let.value, let.span)) for let in system.lets),
            flows=tuple(replace(flow, rate=new(flow.rate, flow.span)) for flow in system.flows),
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
        assigned, done = start.assigned, list[tuple[Moment, Action]]()
        for line in block:
            now = Moment(start.names, line.span, assigned)
            done.append((now, line := self._line(line, now)))
            if isinstance(line, Assign):
                assigned = assigned | {symbol(line.name): (line.value, now)}
            elif isinstance(line, Branch):
                names = (each.name for each in lines_of((line,)) if isinstance(each, Assign))
                assigned = assigned | {symbol(name): (None, now) for name in names}
        return tuple(
            each
            for now, line in done
            for each in (*(Assign(n, v, now.place) for v, n in now.notes.items()), line)
        )

    def _line(self, line: Action, at: Moment) -> Action:
        if isinstance(line, Assign):
            return replace(line, value=self.rewritten(line.value, at))
        if isinstance(line, Branch):
            blocks = self._block(line.then, at), self._block(line.otherwise, at)
            return Branch(self.rewritten(line.condition, at), *blocks, line.span)
        if isinstance(line, Spawn):
            traits = tuple(replace(each, value=self.rewritten(each.value, at)) for each in line.traits)
            return Spawn(self.rewritten(line.count, at), traits, line.span)
        return line
