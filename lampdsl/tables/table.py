"""A table's times, and its series."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.tables import clocks, dates, names, numbers
from lampdsl.tables.columns import Columns
from lampdsl.tables.grid import Row, Uncalculated, choices, folded, quoted
from lampdsl.tables.timing import Timing, Timings


@dataclass(frozen=True)
class Table(Columns):
    """A time is given by its name, or as `timings` has found it."""

    def timings(self, values: int | None = None) -> Timings:
        return Timings(self.layout, self.conventions.order, self.conventions.missing, values)

    def times(self, time: str | Timing) -> list[float]:
        """Gives numbers as they are, and dates as `conventions.dates` says. NaN where a time is missing."""
        timing = self.timings().named(time) if isinstance(time, str) else time
        column = timing.column
        name = names.reference(self.layout, column)
        added = [self._time_of_day(row, timing) for row in self.rows]
        if not (instants := self._instants(name, column)):
            days = (math.nan if clock is None else clock / timedelta(days=1) for clock in added)
            return [count + part for count, part in zip(self.numbers(name), days, strict=True)]
        units = dates.UNITS.fullmatch(self.conventions.dates or "years")
        assert units
        origin = datetime.fromisoformat(units["origin"] or min(instants.values()).date().isoformat())
        times = []
        for row, clock in zip(self.rows, added, strict=True):
            if clock is None or self._is_missing(row.cell(column)):
                times.append(math.nan)
            elif (date := instants.get(row)) and datetime.min - date <= clock <= datetime.max - date:
                date += clock
                times.append(dates.as_year(date) if units[0] == "years" else dates.as_days(date, origin))
            else:
                raise self._not_a_date(row, column)
        return times

    def timeless(self, row: Row, timing: Timing, value: str) -> ModelError:
        """Gives the fault of a row that has a value and no time."""
        lacking = next((c for c in timing.columns if self._is_missing(row.cell(c))), timing.column)
        message = f"this row has {self.title(value)} but no {names.title(self.layout, lacking)}"
        hint = "fill it in"
        if lacking != timing.column:
            day = names.reference(self.layout, timing.column)
            hint += f', or name the time "{day} + 00:00" for whole days'
        return self.layout.grid.fault("E133", message, row, None, hint)

    def series(
        self, time: str, value: str, warn: Callable[[Diagnostic], None] | None = None
    ) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Gives rising times, with one value at each. Rows with no value are left out.

        With `warn`, a time of day that is doubtful or faulty is left out too, if whole days will do.
        """
        timing = self.timings(self.column(value)).named(time)
        try:
            if timing.doubt and timing.is_open:
                raise ModelError(timing.doubt)
            return self._series(timing, value)
        except ModelError as error:
            fault = error.diagnostics[0]
            if warn and (timing.doubt or timing.parts) and "+" not in time:
                with suppress(ModelError):
                    found = self._series(Timing(timing.column), value)
                    warn(
                        replace(
                            fault, code="W130", message=f"each date is taken at midnight: {fault.message}"
                        )
                    )
                    return found
            raise

    def _series(self, timing: Timing, value: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
        grid = self.layout.grid
        points = zip(self.times(timing), self.numbers(value), self.rows, strict=True)
        measured = [point for point in points if not math.isnan(point[1])]
        for at, _, row in measured:
            if math.isnan(at):
                raise self.timeless(row, timing, value)
        measured.sort(key=lambda point: point[0])
        for (before, old, first), (at, new, row) in pairwise(measured):
            if at == before and new != old:
                column, cells = timing.column, " ".join(map(row.cell, timing.columns))
                when = f"{names.title(self.layout, column)} {cells}"
                message = f"{when} has more than one value of {self.title(value)}"
                hint = self._how_to_part(first, row, self.column(value))
                also = (("the first is here", grid.span(first, column)),)
                raise ModelError(Diagnostic("E133", message, grid.span(row, column), hint, also))
        by_time = {at: number for at, number, _ in measured}
        if len(by_time) < 2:
            message = f"{grid.source.name} has {'one value' if by_time else 'no values'} of {value}"
            raise ModelError(Diagnostic("E133", message, hint="a series needs at least two"))
        return tuple(by_time), tuple(by_time.values())

    def _how_to_part(self, first: Row, second: Row, measured: int) -> str:
        """The column with the fewest values, of those in which the rows differ, names the group."""
        sizes = {
            column: len({row.cell(column) for row in self.rows})
            for column, name in enumerate(self.layout.headers[0])
            if name and column != measured and first.cell(column) != second.cell(column)
        }
        if not sizes:
            return "keep one row for each time, or their mean"
        column = min(sizes, key=sizes.__getitem__)
        name, held = (
            names.reference(self.layout, column),
            dict.fromkeys(row.cell(column) for row in self.rows),
        )
        way = f'`where = "{name} = {first.cell(column)}"`'
        return f"choose rows: {way}; {name} holds {choices([cell for cell in held if cell])}"

    def _time_of_day(self, row: Row, timing: Timing) -> timedelta | None:
        """Gives None where it is missing. Midnight is a time even where 0 marks a missing value."""
        total, half = timing.fixed, "" if timing.half is None else row.cell(timing.half)
        for column, form in timing.parts:
            cell = row.cell(column)
            if (self._is_missing(cell) and cell != "0") or (timing.half and self._is_missing(half)):
                return None
            if (part := clocks.reading(cell, form)) is None:
                raise self._not_a_time(row, column, "a time of day", "write it as 18:30 or 18:30:00")
            total += part
        if half and timedelta() <= total < timedelta(hours=13):
            return total % timedelta(hours=12) + timedelta(hours=12 * (half[0] in "pP"))
        return total

    def _instants(self, name: str, column: int) -> dict[Row, datetime]:
        """Gives the date of each row that has one. Empty for a column of plain numbers."""
        rows = [row for row in self.layout.rows if not self._is_missing(row.cell(column))]
        if 2 * sum(bool(numbers.readings(row.cell(column))) for row in rows) > len(rows):
            if not (self.conventions.dates or dates.HEADING.search(folded(self.layout.headers[0][column]))):
                return {}
            counts = zip(rows, replace(self, rows=rows).numbers(name), strict=True)
            coded = {
                row: date
                for row, count in counts
                if (date := dates.from_number(count, self.layout.grid.epoch))
            }
            if len(coded) < len(rows) and self.conventions.dates:
                message = f"`dates` is given, but {name} holds plain numbers"
                raise ModelError(Diagnostic("E132", message, hint="leave out `dates`"))
            return coded if len(coded) == len(rows) else {}
        if len(rows) > 1 and all(dates.may_be_season(row.cell(column)) for row in rows):
            message = f"{rows[0].cell(column)} may be a month, or a season that spans two years"
            hint = "write a season as one number, such as its first year, and a month with its day"
            raise self.layout.grid.fault("E134", message, rows[0], column, hint)
        found = {row: dates.readings(row.cell(column)) for row in rows}
        if rows and not any(found.values()):
            raise self._not_a_date(rows[0], column)
        order = self.conventions.order or dates.order_shown(found.values())
        for row, either in found.items():
            if order is None and len(set(either.values())) > 1:
                message = f"{row.cell(column)} may be {either['dmy']:%Y-%m-%d} or {either['mdy']:%Y-%m-%d}"
                hint = 'name the order of day and month: `order = "dmy"` or `order = "mdy"`'
                raise self.layout.grid.fault("E134", message, row, column, hint)
        return {row: date for row, either in found.items() if (date := either.get(order or "dmy"))}

    def _not_a_date(self, row: Row, column: int) -> ModelError:
        hint = "write all as numbers, or all as dates in one order and with the whole year, as in 2024-01-31"
        return self._not_a_time(row, column, "a time", hint)

    def _not_a_time(self, row: Row, column: int, what: str, hint: str) -> ModelError:
        if isinstance(row.cell(column), Uncalculated):
            return self._uncalculated(row, column)
        return self.layout.grid.fault("E132", f"{quoted(row.cell(column))} is not {what}", row, column, hint)
