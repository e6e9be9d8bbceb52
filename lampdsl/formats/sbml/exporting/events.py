"""Events in SBML's terms: a trigger, and assignments that are made all at once.

Without priorities, which few tools have, SBML leaves the order of simultaneous events open. So events whose
order can matter are joined into one, which runs a whole round of them as the language does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

from sympy import Expr, Rational, S

from lampdsl.errors import Span
from lampdsl.formats.sbml.exporting.identifiers import Identifiers
from lampdsl.model.arithmetic import joined
from lampdsl.model.functions import Both, Ceil, Either, Equal, Less, LessEqual, Maximum, Negation, Select
from lampdsl.model.statements import Assign, At, Block, Branch, Event, When
from lampdsl.model.system import TIME, System, symbol
from lampdsl.model.transforms.shifting import Shifter, substituted

# Three periods of 0.1 end just after 0.3 in doubles, yet at the same instant.
_SLACK = Rational(1, 10**14)


@dataclass(frozen=True)
class Firing:
    name: str
    trigger: Expr
    assignments: dict[str, Expr]
    span: Span
    doc: str = ""


@dataclass
class _Cause:
    """When `is_stale` holds, a round is due: the event runs if it `fires`, and its helpers take `notes`."""

    fires: Expr
    is_stale: Expr
    notes: dict[str, Expr]


class Events:
    """The `firings` need parameters of their own: `helpers` with initial values, and some with `rules`."""

    def __init__(self, system: System, ids: Identifiers, start: Expr) -> None:
        self.system, self.ids, self.start = system, ids, start
        self.shifter = Shifter(system)
        self.helpers: dict[str, Expr] = {}
        self.rules: dict[str, tuple[Expr, Span]] = {}
        self.firings: list[Firing] = []
        events = [replace(e, name=e.name or f"event{n}") for n, e in enumerate(system.events, start=1)]
        effects = [self._states(self._after(event.block, {})) for event in events]
        tangled = self._tangled(events, effects)
        for position, (event, effect) in enumerate(zip(events, effects, strict=True)):
            if position not in tangled:
                self.firings += self._alone(event, effect)
        if tangled:
            self.firings += self._together([events[position] for position in sorted(tangled)])

    def _states(self, values: dict[Expr, Expr]) -> dict[str, Expr]:
        return {state.name: values[state.symbol] for state in self.system.states if state.symbol in values}

    def _after(self, block: Block, before: dict[Expr, Expr]) -> dict[Expr, Expr]:
        """Gives what the block assigns, in terms of the values before the instant."""
        values = dict(before)

        def now(value: Expr) -> Expr:
            inlined = self.shifter.inlined(value)
            return substituted(inlined, values) if inlined.free_symbols & values.keys() else value

        for line in block:
            if isinstance(line, Assign):
                values[symbol(line.name)] = now(line.value)
            elif isinstance(line, Branch):
                holds = now(line.condition)
                then, otherwise = self._after(line.then, values), self._after(line.otherwise, values)
                values = {n: Select(holds, then.get(n, n), otherwise.get(n, n)) for n in then | otherwise}
        return values

    def _reads(self, *values: Expr) -> set[str]:
        names = {item.name for value in values for item in self.shifter.inlined(value).free_symbols}
        delays = [delay for delay in self.system.delays if delay.name in names]
        return names.union(*({delay.state, *self._reads(delay.lag)} for delay in delays))

    def _tangled(self, events: list[Event], effects: list[dict[str, Expr]]) -> set[int]:
        watched = [self._reads(e.trigger.condition) for e in events if isinstance(e.trigger, When)]
        touched = [{*effect, *self._reads(*effect.values())} for effect in effects]
        found = set()
        for a, b in combinations(range(len(events)), 2):
            times = _numbers(events[a]), _numbers(events[b])
            if not (all(times) and times[0].isdisjoint(times[1])) and (
                touched[a] & effects[b].keys()
                or touched[b] & effects[a].keys()
                or any(names & effects[a].keys() and names & effects[b].keys() for names in watched)
            ):
                found |= {a, b}
        # Two times of one `at` may be equal, and it then fires once.
        listed = (n for n, e in enumerate(events) if isinstance(e.trigger, At) and e.trigger.times[1:])
        return found | {position for position in listed if not _numbers(events[position])}

    def _alone(self, event: Event, effect: dict[str, Expr]) -> Iterator[Firing]:
        name, trigger = event.name or "", event.trigger
        if isinstance(trigger, When):
            yield Firing(name, trigger.condition, effect, event.span)
        elif isinstance(trigger, At):
            for time in dict.fromkeys(trigger.times):
                condition = _all(LessEqual(time, TIME), LessEqual(self.start, time))
                yield Firing(name, condition, effect, event.span)
        else:
            (cause,) = self._causes(event)
            notes = {helper: symbol(helper) + 1 for helper in cause.notes}
            yield Firing(name, cause.is_stale, effect | notes, event.span)

    def _together(self, events: list[Event]) -> Iterator[Firing]:
        causes = [list(self._causes(event)) for event in events]
        values: dict[Expr, Expr] = {}
        for event, own in zip(events, causes, strict=True):
            fires = joined(Either, [cause.fires for cause in own])
            # Named, as the formulas would else double in size with each event.
            for name, value in self._states(self._after(event.block, values)).items():
                if value != (before := values.get(symbol(name), symbol(name))):
                    rule = self.ids.helper(f"{name}_after_{event.name}")
                    self.rules[rule] = Select(fires, value, before), event.span
                    values[symbol(name)] = symbol(rule)
        effect = self._states(values)
        effect |= {name: value for own in causes for cause in own for name, value in cause.notes.items()}
        is_stale = joined(Either, [cause.is_stale for own in causes for cause in own])
        # A trigger must turn false before it fires again, so two events take turns at a chain of rounds.
        turn, doc = self._helper("events_turn", S.Zero), ", then ".join(event.name or "" for event in events)
        for now in (S.Zero, S.One):
            trigger = _all(Equal(symbol(turn), now), is_stale)
            yield Firing("events", trigger, {**effect, turn: 1 - now}, events[0].span, doc)

    def _causes(self, event: Event) -> Iterator[_Cause]:
        trigger = event.trigger
        if isinstance(trigger, When):
            held, holds = self._helper(f"{event.name}_held", S.Zero), trigger.condition
            fires, ends = _all(Equal(symbol(held), 0), holds), _all(Equal(symbol(held), 1), Negation(holds))
            yield _Cause(fires, Either(fires, ends), notes={held: Select(holds, 1, 0)})
        elif isinstance(trigger, At):
            for time in trigger.times:
                done = self._helper(f"{event.name}_done", Less(time, self.start))
                fires, is_due = (_all(Equal(symbol(done), 0), _reached(time, n)) for n in (2, 0))
                yield _Cause(fires, is_due, notes={done: Select(fires, 1, symbol(done))})
        else:
            first = self.start + trigger.period if trigger.first is None else trigger.first
            passed = Maximum(Ceil((self.start - first) / trigger.period), 0)
            count = self._helper(f"{event.name}_count", passed)
            due = first + symbol(count) * trigger.period
            is_exact = first.is_Integer and trigger.period.is_Integer
            fires, is_due = _reached(due, 2 * (not is_exact)), _reached(due, int(not is_exact))
            yield _Cause(fires, is_due, notes={count: symbol(count) + fires})

    def _helper(self, stem: str, initial: Expr) -> str:
        self.helpers[name := self.ids.helper(stem)] = initial
        return name


def _reached(time: Expr, slacks: int) -> Expr:
    return LessEqual(time, TIME * (1 + slacks * _SLACK))


def _all(*conditions: Expr) -> Expr:
    open_ones = [condition for condition in conditions if not condition.is_Number]
    return S.Zero if S.Zero in conditions else joined(Both, open_ones)


def _numbers(event: Event) -> set[Expr]:
    """Gives the times of an `at`, if they are all plain numbers."""
    times = event.trigger.times if isinstance(event.trigger, At) else ()
    return set(times) if all(time.is_number for time in times) else set()
