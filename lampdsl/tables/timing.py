"""Decides which columns make up a row's time: a date may have its time of day beside it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import pairwise

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.tables import clocks, dates, names, numbers
from lampdsl.tables.clocks import Form
from lampdsl.tables.grid import folded, quoted
from lampdsl.tables.headers import Layout

_SAMPLE = 200
_TIME_WORDS = (
    "times?|timeofday|timestamp|tod|clock|hour|hourminute|hr|hrmn|hh(?:mm)?(?:ss)?|utc|gmt|stunde|(?:uhr)?zeit"
    "|heure|hora|hor[aá]rio|ora|orario|tijd(?:stip)?|tid|klokkeslett|aika|kellonaika|czas|godzina|čas|saat"
    "|время|時刻|時間|时间|시간"
)
_TIME = re.compile(rf"\b(?:{_TIME_WORDS})\b")
# Words that leave a heading the row's own date or time, and not that of a sunrise or of a peak.
_PLAIN = re.compile(
    rf"{_TIME_WORDS}|date|datum|fecha|data|of|the|day|local|standard|lst|mm|ss|\d+h?|sampl(?:e|ed|ing)|obs"
    r"|observ(?:ed|ation)|record(?:ed)?|measure(?:d|ment)|collect(?:ed|ion)|survey|log|logger|gps"
)
_OTHER = re.compile(
    r"sun ?(rise|set)|moon|dawn|dusk|tide|duration|length|photo ?period|daylight|effort|elapsed|spent|soak"
    r"|handling|search|latency|\bt?(max|min)(imum)?\b|\b(peak|gust|ratio|dilution|light|l:d)\b"
)
_STOPWATCH = re.compile(r"(?<!h:)\b(mm|min):s")
_DAY_COUNT = re.compile(
    r"days?|tag|jour|d[ií]a|(?P<calendar>doy|[jy]day|day of (the )?year|julian( day| date)?)"
)
_LONGER = re.compile(r"(day|doy|week|month|year|date)s?")
_UNITS_IN_DAYS = (1 / 86_400, 1 / 1_440, 1 / 24, 1, 7, 30.44, 365.25)


@dataclass(frozen=True)
class Timing:
    """`column` holds numbers or dates, and each of `parts` adds to its days, as `fixed` does.

    `half` is a column of AM and PM. With `is_open`, the `doubt` is too grave to read on without a word.
    """

    column: int
    parts: tuple[tuple[int, Form], ...] = ()
    half: int | None = None
    fixed: timedelta = timedelta()
    doubt: Diagnostic | None = None
    is_open: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        return (
            self.column,
            *(column for column, _ in self.parts),
            *([] if self.half is None else [self.half]),
        )


class Timings:
    """`order` and `missing` are the conventions'. The column of `values` is no time of day."""

    def __init__(self, layout: Layout, order: str | None, missing: str | None, values: int | None) -> None:
        self.layout, self.headings, self.order, self.values = layout, layout.headers[0], order, values
        self.missing = folded(missing) if missing and missing != "0" else None

    def named(self, name: str) -> Timing:
        """`name` is a column, or a sum such as `date + time` or `date + 12:00`."""
        if "+" in name and not names.has_column(self.layout, name):
            first, *others = (term.strip() for term in name.split(" + " if " + " in name else "+"))
            if names.has_column(self.layout, first):
                return self._sum(names.find_column(self.layout, first), others)
        return self.of(names.find_column(self.layout, name))

    def of(self, column: int) -> Timing:
        """A time of day stands for its date as well, unless it is a plain number."""
        if column in self._clocks and self.is_stated(column) and not self._is_stamp(column):
            for date in sorted(self._days, key=self._is_count):
                if column in self._beside(date) and not self._is_count(date):
                    return self._joined(date, column)
        return self._of_date(column) if self._clocks and column in self._days else Timing(column)

    def found(self) -> list[Timing]:
        """Gives each date that has a time of day beside it, or may have."""
        timings = map(self._of_date, self._days if self._clocks else ())
        return [timing for timing in timings if timing.parts or timing.doubt]

    def dates_of(self, column: int) -> list[int]:
        """Gives the dates whose time of day this column may hold."""
        return [
            date for date in (self._days if column in self._clocks else ()) if column in self._beside(date)
        ]

    def _sum(self, date: int, terms: Sequence[str]) -> Timing:
        parts, fixed = [], timedelta()
        if not self._day_numbers(date, is_named=True):
            message = f"a time of day is added to whole days, and {names.title(self.layout, date)} holds none"
            raise ModelError(Diagnostic("E132", message, hint='write the date first, as in "date + time"'))
        for term in terms:
            if not names.has_column(self.layout, term) and (clock := dates.time_of_day(term)) is not None:
                fixed += clock
                continue
            column = names.find_column(self.layout, term)
            form = clocks.form_of(self.headings[column], self._distinct(column))
            if form in (None, Form.UNCLEAR) or _LONGER.fullmatch(names.stem(self.headings[column])):
                message = f"it is not clear what time of day {names.title(self.layout, column)} holds"
                hint = "write it as 18:30, or give its unit in its heading: (h), (min), (s) or (hhmm)"
                raise ModelError(Diagnostic("E132", message, hint=hint))
            assert form
            parts.append((column, form))
        return Timing(date, tuple(parts), self._half(parts[0][0]) if parts else None, fixed)

    def _of_date(self, date: int) -> Timing:
        beside = self._beside(date)
        sure = [column for column in beside if self._is_sure(date, column)]
        if len(sure) > 1:  # The others may be an hour or a second that was taken from it.
            sure = [column for column in sure if self._clocks[column] is Form.CLOCK] or sure
        if sure and all(row.cell(c) == row.cell(sure[0]) for c in sure[1:] for row in self.layout.rows):
            return self._joined(date, sure[0])
        likely = sure or [
            column
            for column in beside
            if (abs(column - date) == 1 or _TIME.search(self._words(column)) or self._splits(date, column))
            and (not self._is_count(date) or len(self._distinct(column)) > 1)
        ]
        if not likely:
            return Timing(date)
        day, clock = (names.reference(self.layout, column) for column in (date, likely[0]))
        message = (
            f"{' or '.join(quoted(names.title(self.layout, c)) for c in likely)} may hold the time of day"
        )
        hint = f'name the time "{day} + {clock}", or "{day} + 00:00" for whole days'
        return Timing(date, doubt=Diagnostic("E134", message, hint=hint), is_open=not self._is_count(date))

    def _joined(self, date: int, clock: int) -> Timing:
        parts = [(clock, self._clocks[clock])]
        for column, form in enumerate((Form.MINUTES, Form.SECONDS), clock + 1):
            is_next = parts[-1][1] in (Form.HOURS, Form.MINUTES) and column == clock + len(parts)
            if is_next and column < len(self.headings) and clocks.unit_of(self.headings[column]) is form:
                parts.append((column, form))
        return Timing(date, tuple(parts), self._half(parts[-1][0]))

    def _half(self, clock: int) -> int | None:
        cells = {cell.lower().replace(".", "") for cell in self._distinct(clock + 1)}
        return clock + 1 if cells and cells <= {"am", "pm"} else None

    @cached_property
    def _clocks(self) -> dict[int, Form]:
        """Gives the columns that can hold a time of day. Plain numbers need a heading that says so."""
        found = {}
        for column, heading in enumerate(self.headings):
            words = self._words(column)
            is_named = _TIME.search(words) and not self._qualifiers(column)
            is_other = _OTHER.search(names.stem(_spaced(heading))) or _STOPWATCH.search(folded(heading))
            if is_other or column == self.values:
                continue
            if is_named:
                if form := clocks.form_of(heading, self._distinct(column)):
                    found[column] = form
            elif clocks.is_clock(cells := self._distinct(column, _SAMPLE)):
                # A remark may mention an hour, and a regime of light may be written 16:08 in every row.
                is_readable = any(dates.time_of_day(cell) is not None for cell in cells)
                if is_readable and (cells[1:] or _TIME.search(words) or not heading or heading.isdigit()):
                    found[column] = Form.CLOCK
        return found

    @cached_property
    def _days(self) -> dict[int, dict[str, float]]:
        """Gives each column of whole days, with the number of the day in each of its cells."""
        return {column: days for column in range(len(self.headings)) if (days := self._day_numbers(column))}

    def _day_numbers(self, column: int, is_named: bool = False) -> dict[str, float]:
        sample = self._distinct(column, _SAMPLE)
        if 2 * sum(bool(numbers.readings(cell)) for cell in sample) > len(sample):
            is_coded = is_named or dates.HEADING.search(self._words(column))
            if not (is_coded or self._is_count(column)):
                return {}
            counts = {cell: n for cell in self._distinct(column) if (n := clocks.number(cell)) is not None}
            if not all(count.is_integer() for count in counts.values()):
                return {}
            coded = {cell: day.toordinal() for cell, n in counts.items() if (day := dates.from_number(n))}
            return dict(coded) if len(coded) == len(counts) else counts if self._is_count(column) else {}
        if 2 * sum(bool(dates.readings(cell)) for cell in sample) <= len(sample):
            return {}
        if any(each.time() != time() for cell in sample for each in dates.readings(cell).values()):
            return {}
        found = {cell: dates.readings(cell) for cell in self._distinct(column)}
        order = self.order or dates.order_shown(found.values()) or "dmy"
        days = {cell: either[order] for cell, either in found.items() if order in either}
        is_whole = all(day.time() == time() for day in days.values())
        return {cell: day.toordinal() for cell, day in days.items()} if is_whole else {}

    def _beside(self, date: int) -> list[int]:
        """Gives the columns that can hold a time of day, and belong to no other date."""
        rivals = [
            other
            for other in self._days
            if self._is_count(other) == self._is_count(date) and (other == date or other not in self._clocks)
        ]

        def owner(clock: int) -> int:
            words = self._qualifiers(clock)
            return min(rivals, key=lambda c: (self._qualifiers(c) != words, abs(c - clock), c > clock))

        def is_copy(other: int) -> bool:
            return all(row.cell(other) == row.cell(date) for row in self.layout.rows)

        owners = {
            clock: owner(clock)
            for clock in self._clocks
            if clock != date
            and (self.is_stated(clock) or not self._is_elapsed(date, clock))
            and (not self._is_stamp(clock) or self._is_on(date, clock))
        }
        return [c for c in owners if owners[c] == date] or [c for c in owners if is_copy(owners[c])]

    def _is_sure(self, date: int, clock: int) -> bool:
        heading, form = self.headings[clock], self._clocks[clock]
        # Day 0 of an experiment may begin at any hour.
        count = _DAY_COUNT.fullmatch(names.stem(self.headings[date]))
        if count and self._is_count(date) and not count["calendar"] and not self._splits(date, clock):
            return False
        if not heading or heading.isdigit():
            return clock == date + 1
        if not _TIME.search(self._words(clock)) or self._qualifiers(clock) not in (
            set(),
            self._qualifiers(date),
        ):
            return False
        if form in (Form.HOURS, Form.MINUTES, Form.SECONDS):  # These may as well be the length of an assay.
            return form is Form.HOURS and clocks.unit_of(names.stem(heading)) is Form.HOURS
        return form is not Form.UNCLEAR

    def _is_elapsed(self, date: int, clock: int) -> bool:
        """Tells whether these numbers go on from one day to the next, which no time of day does."""
        cells = {(row.cell(date), row.cell(clock)) for row in self.layout.rows}
        numbered = ((self._days[date].get(day), clocks.number(cell)) for day, cell in cells)
        points = sorted((day, value) for day, value in numbered if day is not None and value is not None)
        if any(early >= late for (before, early), (after, late) in pairwise(points) if before < after):
            return False
        is_hour = clocks.unit_of(names.stem(self.headings[clock])) is Form.HOURS
        if not points or points[0][0] == points[-1][0]:
            return True
        if self._clocks[clock] not in (Form.DIGITS, Form.DAYS) and not is_hour:
            return True
        for unit in [1 / 24] if is_hour else _UNITS_IN_DAYS:
            starts = [day - value * unit for day, value in points]
            if max(starts) - min(starts) < max(1, unit / 10):
                return True
        return False

    def _is_on(self, date: int, stamp: int) -> bool:
        """Tells whether each instant is on its row's date, or all are on one day that stands for none."""
        pairs = {(row.cell(date), row.cell(stamp)) for row in self.layout.rows[:_SAMPLE]}
        days = [(day, {each.toordinal() for each in dates.readings(cell).values()}) for day, cell in pairs]
        days = [(day, own) for day, own in days if own]
        is_dummy = all(own == days[0][1] and min(own) <= datetime(1970, 1, 1).toordinal() for _, own in days)
        return is_dummy or all(self._days[date].get(day) in own for day, own in days)

    def _splits(self, date: int, clock: int) -> bool:
        pairs = {(row.cell(date), row.cell(clock)) for row in self.layout.rows}
        return len(pairs) > len({day for day, _ in pairs})

    def is_stated(self, clock: int) -> bool:
        is_clock = self._clocks[clock] is Form.CLOCK
        return is_clock or clocks.is_stated(self.headings[clock], self._distinct(clock))

    def is_digits(self, column: int) -> bool:
        return self._clocks.get(column) in (Form.DIGITS, Form.LONG_DIGITS)

    def _is_stamp(self, clock: int) -> bool:
        return any(map(dates.readings, self._distinct(clock, _SAMPLE)[:3]))

    def _is_count(self, column: int) -> bool:
        is_named = _DAY_COUNT.fullmatch(names.stem(self.headings[column]))
        return bool(is_named) and not any(map(dates.readings, self._distinct(column, _SAMPLE)[:3]))

    def _words(self, column: int) -> str:
        return " ".join(re.findall(r"\w+", folded(_spaced(self.headings[column]))))

    def _qualifiers(self, column: int) -> set[str]:
        """Gives what tells `start time` from `end time`."""
        own = set(re.findall(r"\w+", names.stem(_spaced(self.headings[column]))))
        return {word for word in own if not _PLAIN.fullmatch(word)}

    def _distinct(self, column: int, limit: int | None = None) -> list[str]:
        """With a limit, that many rows are taken, evenly spaced."""
        rows = self.layout.rows[:: 1 + len(self.layout.rows) // limit] if limit else self.layout.rows
        cells = dict.fromkeys(row.cell(column) for row in rows)
        return [
            c for c in cells if not numbers.is_missing(c) and not (self.missing and folded(c) == self.missing)
        ]


def _spaced(heading: str) -> str:
    """`SampleTime` is two words."""
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)
