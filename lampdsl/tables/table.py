"""A table's columns, as text, numbers or times."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise

from lampdsl.errors import Diagnostic, ModelError, did_you_mean
from lampdsl.tables import dates, numbers
from lampdsl.tables.grid import Row, choices, folded, quoted
from lampdsl.tables.headers import Layout

_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
# From the strictest: a name that fits exactly wins over one that differs in case, and so on.
_LIKENESSES: tuple[Callable[[str], str], ...] = (str.strip, folded, lambda name: folded(_UNIT.sub("", name)))
_DATE_HEADING = re.compile(r"\b(date|datum|fecha|datetime)\b")


@dataclass(frozen=True)
class Conventions:
    """What a file may leave open. With None, it is read from the file, or refused if it cannot be.

    `decimal` is "." or ",", `order` is "dmy" or "mdy", and `missing` is one more mark for no value.
    `dates` is "years", "days" (since the first date) or "days since 2020-01-31".
    """

    decimal: str | None = None
    order: str | None = None
    missing: str | None = None
    dates: str | None = None


@dataclass(frozen=True)
class Table:
    """`rows` are those chosen by `where`. How cells are written is judged from all rows, chosen or not."""

    layout: Layout
    rows: Sequence[Row]
    conventions: Conventions

    @property
    def names(self) -> list[str]:
        return [name for name in self.layout.headers[0] if name]

    def column(self, name: str) -> int:
        file = self.layout.grid.source.name
        for header in self.layout.headers:
            for like in _LIKENESSES:
                found = [column for column, cell in enumerate(header) if cell and like(cell) == like(name)]
                if len(found) == 1:
                    return found[0]
                if found:
                    message = f"{quoted(name)} fits several columns of {file}"
                    hint = f"give the whole name, or rename one: {choices([header[i] for i in found])}"
                    raise ModelError(Diagnostic("E134", message, hint=hint))
        hint = did_you_mean(name, self.names) or f"its columns are {choices(self.names)}"
        if any(folded(row.cells[0]) == folded(name) for row in self.layout.grid.rows):
            hint = "that is the name of a row; transpose the table, so that time runs down a column"
        raise ModelError(Diagnostic("E131", f"{file} has no column {quoted(name)}", hint=hint))

    def texts(self, name: str) -> list[str]:
        column = self.column(name)
        return [row.cell(column) for row in self.rows]

    def where(self, name: str, value: str) -> "Table":
        """Gives the rows that have this value, whatever its case and spacing. 1 is also 1.0."""
        cells, number = self.texts(name), numbers.readings(value).get(".")

        def fits(cell: str) -> bool:
            is_equal = number is not None and numbers.readings(cell).get(".") == number
            return is_equal or folded(cell) == folded(value)

        if rows := [row for row, cell in zip(self.rows, cells, strict=True) if fits(cell)]:
            return replace(self, rows=rows)
        present = [cell for cell in dict.fromkeys(cells) if cell]
        message = f"no row of {self.layout.grid.source.name} has {quoted(value)} for {name}"
        raise ModelError(Diagnostic("E131", message, hint=f"the values are {choices(present)}"))

    def numbers(self, name: str) -> list[float]:
        """Gives NaN where a value is missing."""
        column = self.column(name)
        mark = self._decimal_mark(column)
        values = [self._number(row, column, mark) for row in self.rows]
        if self.conventions.missing is None:
            self._refuse_sentinel(values, column)
        return values

    def times(self, name: str) -> list[float]:
        """Numbers as they are, and dates as `conventions.dates` says. NaN where a time is missing."""
        column = self.column(name)
        if not (instants := self._instants(name, column)):
            return self.numbers(name)
        units = dates.UNITS.fullmatch(self.conventions.dates or "years")
        assert units
        origin = datetime.fromisoformat(units["origin"] or min(instants.values()).date().isoformat())
        times = []
        for row in self.rows:
            if date := instants.get(row):
                times.append(dates.as_year(date) if units[0] == "years" else dates.as_days(date, origin))
            elif self._is_missing(row.cell(column)):
                times.append(math.nan)
            else:
                raise self._not_a_date(row, column)
        return times

    def series(self, time: str, value: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Gives rising times, with one value at each. Rows with no value are left out."""
        grid, column = self.layout.grid, self.column(time)
        points = zip(self.times(time), self.numbers(value), self.rows, strict=True)
        measured = [point for point in points if not math.isnan(point[1])]
        for at, _, row in measured:
            if math.isnan(at):
                raise grid.fault("E133", f"this row has {value} but no {time}", row, None, "fill it in")
        measured.sort(key=lambda point: point[0])
        for (before, old, first), (at, new, row) in pairwise(measured):
            if at == before and new != old:
                message = f"{time} {row.cell(column)} has more than one value of {value}"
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
        names = dict(enumerate(self.layout.headers[0]))
        sizes = {
            column: len({row.cell(column) for row in self.rows})
            for column, name in names.items()
            if name and column != measured and first.cell(column) != second.cell(column)
        }
        if not sizes:
            return "keep one row for each time, or their mean"
        column = min(sizes, key=sizes.__getitem__)
        return f'choose rows: `where = "{names[column]} = {first.cell(column)}"`'

    def _is_missing(self, cell: str) -> bool:
        if (mark := self.conventions.missing) and folded(cell) == folded(mark):
            return True
        return numbers.is_missing(cell)

    def _decimal_mark(self, column: int) -> str | None:
        """Takes it from the column's own cells, else from other columns', else from the separator."""
        if self.conventions.decimal:
            return self.conventions.decimal
        cells, separator = [row.cell(column) for row in self.layout.rows], self.layout.grid.separator
        if own := next(numbers.marks_shown(cells), None):
            return own
        if all(len(set(numbers.readings(cell).values())) < 2 for cell in cells):
            return "."
        if len(shown := set(numbers.marks_shown(c for row in self.layout.rows for c in row.cells))) == 1:
            return next(iter(shown))
        # 1.234 beside 987 may well be a count.
        may_be_grouped = separator == ";" or (
            separator != "," and any(c.isdigit() and len(c) > 2 for c in cells)
        )
        return None if may_be_grouped or any("," in cell for cell in cells) else "."

    def _number(self, row: Row, column: int, mark: str | None) -> float:
        cell, grid = row.cell(column), self.layout.grid
        if self._is_missing(cell):
            return math.nan
        if not (found := numbers.readings(cell)):
            raise grid.fault("E132", f"{quoted(cell)} is not a number", row, column, numbers.advice(cell))
        if mark is None and found["."] != found[","]:
            message = f"{cell} may be {found['.']:.15g} or {found[',']:.15g}"
            hint = 'name the decimal mark: `decimal = "."` or `decimal = ","`'
            raise grid.fault("E134", message, row, column, hint)
        if (value := found.get(mark or ".")) is None:
            message = f'{cell} is not a number where the decimal mark is "{mark}"'
            raise grid.fault("E132", message, row, column, "write all of a column's numbers in one way")
        missing = self.conventions.missing
        return math.nan if missing and value == numbers.readings(missing).get(".") else value

    def _refuse_sentinel(self, values: list[float], column: int) -> None:
        lowest = min((value for value in values if not math.isnan(value)), default=0)
        if lowest in numbers.SENTINELS and not any(lowest < value < lowest / 2 for value in values):
            message = f"{lowest:g} may be a value, or a mark for a missing one"
            hint = f'write `missing = "{lowest:g}"`, or `missing = ""` if it is a value'
            raise self.layout.grid.fault("E134", message, self.rows[values.index(lowest)], column, hint)

    def _instants(self, name: str, column: int) -> dict[Row, datetime]:
        """Gives the date of each row that has one. Empty for a column of plain numbers."""
        rows = [row for row in self.layout.rows if not self._is_missing(row.cell(column))]
        if 2 * sum(bool(numbers.readings(row.cell(column))) for row in rows) > len(rows):
            if not (self.conventions.dates or _DATE_HEADING.search(folded(name))):
                return {}
            counts = zip(rows, replace(self, rows=rows).numbers(name), strict=True)
            coded = {row: date for row, count in counts if (date := dates.from_number(count))}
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
        order = self.conventions.order or next((next(iter(f)) for f in found.values() if len(f) == 1), None)
        for row, either in found.items():
            if order is None and len(set(either.values())) > 1:
                message = f"{row.cell(column)} may be {either['dmy']:%Y-%m-%d} or {either['mdy']:%Y-%m-%d}"
                hint = 'name the order of day and month: `order = "dmy"` or `order = "mdy"`'
                raise self.layout.grid.fault("E134", message, row, column, hint)
        return {row: date for row, either in found.items() if (date := either.get(order or "dmy"))}

    def _not_a_date(self, row: Row, column: int) -> ModelError:
        message = f"{quoted(row.cell(column))} is not a time"
        hint = "write all as numbers, or all as dates in one order and with the whole year, as in 2024-01-31"
        return self.layout.grid.fault("E132", message, row, column, hint)
