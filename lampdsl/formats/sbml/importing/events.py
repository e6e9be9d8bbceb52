"""SBML's events as `when` and `at`.

The language settles who fires, runs those blocks line by line, and looks at the conditions again. SBML makes
an event's assignments all at once, may take their values from when it was triggered, and looks at every
trigger after each event. Each difference costs lines of text only in a model where it can show.
"""

from collections.abc import Iterator
from itertools import combinations

from lampdsl.formats.sbml.importing.formula import TIME, ZERO, Formula, literal, named, of, product
from lampdsl.formats.sbml.importing.network import Event, Network
from lampdsl.formats.sbml.importing.printing import Notation, quoted, statement

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}


def _threshold(trigger: Formula) -> tuple[Formula, str, Formula] | None:
    """Gives the sides and the sign of a plain comparison, with time or what is no number on the left."""
    if trigger.op not in _MIRRORED or len(trigger.args) != 2:
        return None
    left, right = trigger.args
    if right == TIME or literal(left) is not None:
        return right, _MIRRORED[trigger.op], left
    return left, trigger.op, right


def _moment(trigger: Formula) -> float | None:
    """Gives the number at which a trigger on time alone turns true, if that is after the start."""
    if trigger.op == "and":  # A window, as in `t >= 10 and t < 11`.
        tests = [_threshold(part) for part in trigger.args]
        ends = [test for test in tests if test and test[0] == TIME and test[1] in ("<", "<=")]
        opening = [part for part, test in zip(trigger.args, tests, strict=True) if test not in ends]
        is_window = len(opening) == 1 and all(literal(end[2]) is not None for end in ends)
        return _moment(opening[0]) if is_window else None
    left, sign, right = _threshold(trigger) or (ZERO, "", ZERO)
    time = literal(right) if left == TIME and sign in (">", ">=", "==") else None
    return time if time is not None and (time > 0 or (time, sign) == (0, ">")) else None


def _may_coincide(first: Event, second: Event) -> bool:
    if None not in (moments := (_moment(first.trigger), _moment(second.trigger))):
        return moments[0] == moments[1]
    if not ((a := _threshold(first.trigger)) and (b := _threshold(second.trigger))) or a[0] != b[0]:
        return True
    (_, below, top), (_, above, bottom) = sorted((a, b), key=lambda test: test[1])
    high, low = literal(top), literal(bottom)
    is_apart = high is not None and low is not None and high < low
    return not (below in ("<", "<=") and above in (">", ">=") and is_apart)


def _braced(opening: str, lines: list[str]) -> list[str]:
    if len(lines) == 1 and "{" not in lines[0] and len(opening) + len(lines[0]) < 100:
        return [f"{opening} {{ {lines[0]} }}"]
    return [f"{opening} {{", *(f"  {line}" for line in "\n".join(lines).split("\n")), "}"]


class EventWriter:
    def __init__(self, network: Network, notation: Notation, params: set[str]) -> None:
        self.network, self.notation, self.params = network, notation, params
        self.states: list[str] = []
        self.started = ""
        self.flowing = set(network.gains())
        self.writes = {e.name: {*e.assignments, *self._diluted(e)} for e in network.events}
        watches = {event.name: network.reach(event.trigger) for event in network.events}
        pairs = [pair for pair in combinations(network.events, 2) if _may_coincide(*pair)]
        # A third event could be set off between two others, and be untriggered again after them.
        self.is_queued = any(
            _may_coincide(*pair)
            for name, watched in watches.items()
            for pair in combinations(
                [e for e in network.events if e.name != name and watched & self.writes[e.name]], 2
            )
        )
        self.before: dict[str, set[str]] = {event.name: set() for event in network.events}
        for earlier, later in pairs:
            self.before[later.name] |= self.writes[earlier.name]
        if self.is_queued:
            self.before = dict.fromkeys(self.before, set().union(*self.writes.values()))
        self.rechecked = {
            e.name for e in network.events if not e.is_persistent and watches[e.name] & self.before[e.name]
        }
        self.are_apart = not (self.is_queued or self.rechecked or any(map(self._noted, network.events)))

    def lines(self) -> Iterator[str]:
        notes: list[str] = []
        actions: list[str] = []
        waiting: list[str] = []
        for event in self.network.events:
            values, noting = dict(event.assignments), []
            for target in self._noted(event):
                kept = self._state(f"{event.name}_{target}")
                noting.append(statement(f"{kept} = {self.notation.text(values[target])}"))
                values[target] = named(kept)
            body = self._assignments(event, values)
            if self._may_crowd(event):
                last = self._state(f"{event.name}_last")
                guarded = _braced(f"if not 0 < t - {last} < 1e-8 * t", [*body, f"{last} = t"])
                body = ["# Firings that crowd without end die out, as in SBML's simulators.", *guarded]
            if event.name in self.rechecked:
                body = _braced(f"if {self.notation.condition(event.trigger)}", body)
            word, cause = self._cause(event)
            if self.is_queued:
                due = self._state(f"{event.name}_due")
                notes += _braced(f"{word} {cause}", self._guarded(event, [*noting, f"{due} = 1"]))
                word, cause = "when", " and not ".join([due, *waiting])
                body.append(f"{due} = 0")
                waiting.append(due)
            else:
                notes += _braced(f"{word} {cause}", self._guarded(event, noting)) if noting else []
                body = self._guarded(event, body)
            actions += _braced(f"{word} {event.name}: {cause} {quoted(event.doc)}".rstrip(), body)
        yield from (f"private state {name} = 0" for name in self.states)
        if notes:
            order = ", and then run one at a time" * self.is_queued
            yield from (
                f"# Events that fire together take their values before any of them runs{order}.",
                *notes,
                "",
            )
        yield from actions
        if self.started:
            yield "# A trigger that is true from the start does not fire."
            yield f"when true {{ {self.started} = 1 }}"

    def _state(self, name: str) -> str:
        self.states.append(self.network.names.fresh(name))
        return self.states[-1]

    def _noted(self, event: Event) -> list[str]:
        """Gives the targets whose values an earlier event of the same instant could change."""
        changed = self.before[event.name] if event.has_values_from_trigger else set()
        return [name for name, value in event.assignments.items() if self.network.reach(value) & changed]

    def _may_crowd(self, event: Event) -> bool:
        """Tells whether it resets one of two states that chase each other, ever nearer its trigger."""
        left, _, right = _threshold(event.trigger) or (ZERO, "", ZERO)
        sides = [self.network.reach(side) for side in (left, right)]
        is_chase = all(side & self.flowing and "t" not in side for side in sides)
        return is_chase and any(side & event.assignments.keys() for side in sides)

    def _cause(self, event: Event) -> tuple[str, str]:
        left, sign, right = _threshold(event.trigger) or (ZERO, "", ZERO)
        is_constant = self.network.reach(right) <= self.params
        is_plain = sign == ">=" and self.are_apart and _moment(event.trigger) is not None
        if left == TIME and is_constant and (sign == "==" or is_plain):
            return "at", self.notation.text(right)
        return "when", self.notation.condition(event.trigger)

    def _guarded(self, event: Event, lines: list[str]) -> list[str]:
        if event.may_fire_at_start or _moment(event.trigger) is not None:
            return lines
        self.started = self.started or self._state("started")
        return _braced(f"if {self.started}", lines)

    def _diluted(self, event: Event) -> dict[str, Formula]:
        """Gives the concentrations with a rate rule whose compartment the event resizes: amounts stay."""
        found = {}
        for name, variable in self.network.variables.items():
            if variable.rate and variable.size:
                reach = self.network.reach(variable.size)
                if name not in reach and reach & event.assignments.keys():
                    found[name] = variable.size
        return found

    def _assignments(self, event: Event, values: dict[str, Formula]) -> list[str]:
        first, then, assigned = [], [], set[str]()

        def early(name: str, value: Formula) -> str:
            name = self.network.names.fresh(name)
            first.append(statement(f"let {name} = {self.notation.text(value)}"))
            return name

        for target, value in values.items():
            value = product(value, self.network.variables[target].event_factor)
            if self.network.reach(value) & assigned:
                then.append(f"{target} = {early(f'new_{target}', value)}")
            elif value.op == "+" and value.args[0] == named(target):
                is_loss = len(value.args) == 2 and value.args[1].op == "negative"
                rest = value.args[1].args[0] if is_loss else of("+", *value.args[1:])
                then.append(statement(f"{target} {'-' if is_loss else '+'}= {self.notation.text(rest)}"))
            else:
                then.append(statement(f"{target} = {self.notation.text(value)}"))
            assigned.add(target)
        diluted = self._diluted(event)
        old = {size: early(f"old_{size.name}", size) for size in dict.fromkeys(diluted.values())}
        return [*first, *then, *(f"{name} *= {old[size]} / {size.name}" for name, size in diluted.items())]
