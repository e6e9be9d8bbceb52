"""Warns where the event times in a file would not act as its rows suggest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from sympy import Expr

from lampdsl.errors import Diagnostic
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.table_calls import TableCall
from lampdsl.tables import Table


@dataclass
class TimedRows:
    """The rows of the tables that give event times, and of those that are series."""

    events: list[tuple[TableCall, Table]] = field(default_factory=list)
    series: list[tuple[TableCall, Table]] = field(default_factory=list)


def timed_rows(evaluator: Evaluator) -> TimedRows:
    found = evaluator.table.arrays.setdefault(TimedRows, TimedRows())
    assert isinstance(found, TimedRows)
    return found


def doubts(evaluator: Evaluator, span: tuple[Expr, Expr] | None) -> Iterator[Diagnostic]:
    """`span` is the model's `time`."""
    read = timed_rows(evaluator)
    for call, table in read.events:
        yield from _of_times(call, table, span)
        for other, measured in read.series:
            if other.file == call.file and other.texts.get("sheet") == call.texts.get("sheet"):
                yield from _of_gaps(call, table, other, measured)


def _times(call: TableCall, table: Table) -> list[float]:
    return list(table.times(table.timings().named(call.columns[0])))


def _of_times(call: TableCall, table: Table, span: tuple[Expr, Expr] | None) -> Iterator[Diagnostic]:
    times = sorted(time for time in _times(call, table) if not math.isnan(time))
    if doubled := [time for time, following in pairwise(times) if time == following]:
        message = f"{call.file} lists the time {doubled[0]:.10g} more than once, but the event fires once"
        hint = "add such rows up, or choose rows with `where`"
        yield call.scope.diagnose("W134", message, call.node.span, hint)
    if span and all(end.is_number for end in span):
        start, until = map(float, span)
        if not any(start <= time <= until for time in times):
            message = (
                f"the times in {call.file} run from {times[0]:.10g} to {times[-1]:.10g}, "
                f"so the event never fires between {start:.10g} and {until:.10g}"
            )
            hint = 'change the model\'s `time`; dates count as years, unless you give `dates = "days"`'
            yield call.scope.diagnose("W134", message, call.node.span, hint)


def _of_gaps(call: TableCall, table: Table, series: TableCall, measured: Table) -> Iterator[Diagnostic]:
    """A series bridges an empty cell, where the file's author most likely meant that nothing is released."""
    name = series.texts["value"]
    if series.texts["time"] != call.columns[0]:
        return
    rows = list(zip(_times(series, measured), measured.numbers(name), strict=True))
    empty = {time for time, value in rows if math.isnan(value)}
    empty -= {time for time, value in rows if not math.isnan(value)}
    if gaps := [time for time in _times(call, table) if time in empty and not math.isnan(time)]:
        message = (
            f"{call.file} has no {measured.title(name)} at the event time {gaps[0]:.10g}, "
            "so this series takes its value there from other rows"
        )
        yield series.scope.diagnose("W134", message, series.node.span, "write 0 there, if none is meant")
