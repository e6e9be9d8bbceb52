"""Gathers many `at` events into tables, so that neither the code nor a round grows with their number.

A round fires one row of a timetable at most. Events that can be due together therefore go to different
timetables, which run in the order in which those events were written.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

from sympy import Expr, Integer

from lampdsl.model.canonical import add, symbol
from lampdsl.model.functions import Draw, Equal, Lookup
from lampdsl.model.statements import At, Block, Branch, Event, expressions_of
from lampdsl.model.system import Series, System
from lampdsl.model.transforms.like_blocks import like_blocks

ROW = symbol("t.row")
# Fewer times than this are not worth a table.
_FEWEST = 8
# Times may fall in one instant if they are within this share of the largest.
_NEAR = 1e-9


@dataclass(frozen=True)
class Timetable:
    """In each `ROW`, the `event` with that index is due at `offset + time`, and does what `block` does.

    `events` has those indices too. `rising` is the index of a series whose own times are those of the rows.
    """

    events: tuple[int, ...]
    event: Expr
    offset: Expr
    time: Expr
    rising: int
    block: Block


class _Times(NamedTuple):
    offset: Expr
    numbers: list[float]


def timetabled(system: System) -> tuple[System, list[int | Timetable]]:
    """Gives the system with the series that it needs, and in order the timetables and the other events.

    Which events share a table follows from their times, so a paused run can go on in another variant.
    """
    events = system.events
    if sum(len(event.trigger.times) for event in events if isinstance(event.trigger, At)) < _FEWEST:
        return system, list(range(len(events)))
    times = {index: found for index, event in enumerate(events) if (found := _times(event))}
    series, entries = list(system.series), list[int | Timetable]()
    for group in _groups(system, times):
        if group[0] in times and sum(len(times[index].numbers) for index in group) >= _FEWEST:
            entries.append(_timetable(system, {index: times[index] for index in group}, series))
        else:
            entries += group
    return replace(system, series=tuple(series)), entries


def _times(event: Event) -> _Times | None:
    """Gives None unless its times are one expression in params, plus a number each."""
    if not isinstance(event.trigger, At):
        return None
    offsets, numbers = set(), set()
    for time in event.trigger.times:
        terms = time.args if time.is_Add else (time,)
        number = add([term for term in terms if term.is_number])
        if not (number.is_Rational or number.is_finite):
            return None
        offsets.add(add([term for term in terms if not term.is_number]))
        numbers.add(number.p / number.q if number.is_Rational else float(number))
    return _Times(offsets.pop(), sorted(numbers)) if len(offsets) == 1 else None


def _groups(system: System, times: dict[int, _Times]) -> Iterator[list[int]]:
    """Gives all events in an order in which they may run, in groups of which one at most is ever due."""
    largest = max((abs(number) for each in times.values() for number in each.numbers), default=0)

    def gap(time: float) -> float:
        """In discrete time, all that falls within a step is due at its end. Times may have been rounded."""
        return max(1 - 4 * math.ulp(abs(time) + 1), 0.5) if system.is_discrete else _NEAR * largest

    def offset_if_sharing(index: int) -> Expr | None:
        if index not in times:
            return None
        offset, numbers = times[index]
        if len(numbers) == 1:
            return offset
        # A draw depends on how often its own event has fired.
        has_draws = any(value.has(Draw) for value in expressions_of(system.events[index].block))
        return None if has_draws or any(b - a <= gap(b) for a, b in pairwise(numbers)) else offset

    for offset, run in groupby(range(len(system.events)), offset_if_sharing):
        indices = list(run)
        yield from ([index] for index in indices) if offset is None else _layers(indices, times, gap)


def _layers(
    indices: Sequence[int], times: dict[int, _Times], gap: Callable[[float], float]
) -> list[list[int]]:
    """Puts each event in the first layer after those of the earlier events that may be due with it."""
    moments = sorted({number for index in indices for number in times[index].numbers})
    next_free = dict.fromkeys(moments, 0)
    layers: list[list[int]] = []
    for index in indices:
        numbers = times[index].numbers
        near = (
            moments[bisect_left(moments, x - gap(x)) : bisect_right(moments, x + gap(x))] for x in numbers
        )
        layer = max(next_free[moment] for each in near for moment in each)
        if layer == len(layers):
            layers.append([])
        layers[layer].append(index)
        next_free |= dict.fromkeys(numbers, layer + 1)
    return layers


def _timetable(system: System, times: dict[int, _Times], series: list[Series]) -> Timetable:
    """Adds its tables to the `series`."""
    first, span = min(times), system.events[min(times)].span
    rows = sorted((number, index) for index, each in times.items() for number in each.numbers)
    rising, row_numbers = tuple(number for number, _ in rows), tuple(map(float, range(len(rows))))

    def table(name: str, against: tuple[float, ...], values: Iterable[float]) -> int:
        name = f"{name} in the timetable of event {first + 1}"
        series.append(Series(name, against, tuple(map(float, values)), True, True, span))
        return len(series) - 1

    def by_row(name: str, of_events: dict[int, float]) -> Expr:
        return Lookup(Integer(table(name, row_numbers, (of_events[index] for _, index in rows))), ROW)

    blocks = {index: system.events[index].block for index in times}
    likes = like_blocks(system, blocks, lambda k: Lookup(Integer(len(series) + k), ROW))
    numbers = {index: own for like in likes for index, own in zip(like.members, like.numbers, strict=True)}
    for k in range(max(map(len, numbers.values()))):
        by_row(f"number {k + 1}", {index: own[k] if k < len(own) else 1 for index, own in numbers.items()})
    block = likes[0].block
    if likes[1:]:
        kind = by_row("block", {index: k for k, like in enumerate(likes) for index in like.members})
        block = tuple(Branch(Equal(kind, Integer(k)), like.block, (), span) for k, like in enumerate(likes))
    return Timetable(
        events=tuple(index for _, index in rows),
        event=by_row("event", {index: index for index in times}) if len(times) > 1 else Integer(first),
        offset=times[first].offset,
        time=Lookup(Integer(table("time", row_numbers, rising)), ROW),
        rising=table("row", rising, row_numbers),
        block=block,
    )
