"""The measured values, checked: one flat list, whatever the gaps, replicates and order of the table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lampdsl.analysis.fitting.columns import Series, match_columns
from lampdsl.analysis.fitting.data_source import Data, Reading, in_terms_of_options, open_table
from lampdsl.codegen.outline import Outline
from lampdsl.errors import Diagnostic, ModelError, Span
from lampdsl.errors.validation import finite, refuse
from lampdsl.runtime.arrays import Flags, Floats, Ints
from lampdsl.tables import Table, dates
from lampdsl.tables.names import reference
from lampdsl.tables.timing import Timing

_WHOLE_STEP = 1e-9


@dataclass(frozen=True)
class Observations:
    """Value i is of `names[series[i]]` at `t[i]`, in order of name and time. The run begins at `start`."""

    names: tuple[str, ...]
    series: Ints
    t: Floats
    values: Floats
    start: float

    def __len__(self) -> int:
        return len(self.t)

    @cached_property
    def times(self) -> Floats:
        """Gives each time once, in rising order."""
        return np.unique(self.t)

    @cached_property
    def places(self) -> Ints:
        """Gives the index of each value's time, among `times`."""
        return np.searchsorted(self.times, self.t)

    def only(self, chosen: Flags) -> "Observations":
        return replace(self, series=self.series[chosen], t=self.t[chosen], values=self.values[chosen])

    def first(self, name: str) -> float | None:
        """Gives the mean of the values at the start, if there are any."""
        found = self.values[(np.array(self.names)[self.series] == name) & (self.t == self.start)]
        return float(found.mean()) if found.size else None


@dataclass(frozen=True)
class Provenance:
    """Where the observations came from. `columns` describes the source of each name."""

    file: str
    time: str
    columns: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]


def read_observations(
    data: Data, reading: Reading, outline: Outline, scale: str, start: float | None, until: float | None
) -> tuple[Observations, Provenance]:
    """Rows before `start` or after `until` are left out."""
    start = None if start is None else finite("the start", start)
    until = np.inf if until is None else finite("until", until)
    with in_terms_of_options():
        table, warnings = open_table(data, reading, outline.columns)
        matching = match_columns(table, outline, reading)
        columns = [_Column(each) for each in matching.series]
    if start is None:
        start = float(np.nanmin(np.concatenate([[np.inf], *(column.t for column in columns)])))
    warnings += matching.warnings
    for column in columns:
        column.is_used &= (start <= column.t) & (column.t <= until)
        warnings += column.check_signs(scale, outline.entries[column.series.name].kind == "species")
        if outline.is_discrete:
            column.snap_to_steps(start)

    file, sources = table.layout.grid.source.name, dict[str, list[str]]()
    for column in columns:
        if column.is_used.any():
            sources.setdefault(column.series.name, []).append(column.source)
        else:
            message = f"{column.source} has no value to fit in the chosen rows and times"
            warnings.append(Diagnostic("W640", message))
    if not sources:
        hint = next((each.message for each in warnings if each.code == "W642"), None)
        refuse(f"{file} has no values to fit in the chosen rows and times", hint, "E643")
    names, columns = tuple(sources), [column for column in columns if column.is_used.any()]
    series = np.concatenate([np.full(c.is_used.sum(), names.index(c.series.name)) for c in columns])
    t = np.concatenate([column.t[column.is_used] for column in columns])
    values = np.concatenate([column.values[column.is_used] for column in columns])
    order = np.lexsort((values, t, series))
    described = {name: ", ".join(texts) for name, texts in sources.items()}
    timings = list(dict.fromkeys(column.series.time for column in columns))
    time = ", ".join(dict.fromkeys(_heading(table, timing) for timing in timings))
    provenance = Provenance(file, time, described, _on_dates(table, timings[0].column), tuple(warnings))
    return Observations(names, series[order], t[order], values[order], start), provenance


def _heading(table: Table, timing: Timing) -> str:
    headings = table.layout.headers[0]
    return " + ".join(headings[column] or reference(table.layout, column) for column in timing.columns)


def _on_dates(table: Table, time: int) -> tuple[str, ...]:
    if table.conventions.dates or not any(dates.readings(row.cell(time)) for row in table.rows[:10]):
        return ()
    return ("Dates are counted in years, so rates are per year. For days, give --dates days.",)


class _Column:
    def __init__(self, series: Series) -> None:
        self.series, table = series, series.table
        # Where zeros mark missing counts, time 0 is still a time.
        clock = (
            replace(table.conventions, missing=None)
            if table.conventions.missing == "0"
            else table.conventions
        )
        self.t = np.array(replace(table, conventions=clock).times(series.time))
        self.values = np.array(table.numbers(series.column))
        self.is_used: Flags = ~np.isnan(self.values)
        if (timeless := self.is_used & np.isnan(self.t)).any():
            raise table.timeless(table.rows[int(timeless.argmax())], series.time, series.column)

    @property
    def source(self) -> str:
        column, label = self.series.table.title(self.series.column), self.series.label
        return f"{column} of {label}" if label else column

    def _cell(self, rows: Flags, column: int | None = None) -> Span:
        """Gives the cell in the first of the rows."""
        table = self.series.table
        column = table.column(self.series.column) if column is None else column
        return table.layout.grid.span(table.rows[int(rows.argmax())], column)

    def check_signs(self, scale: str, is_species: bool) -> Iterator[Diagnostic]:
        name = self.series.name
        if (negative := self.is_used & (self.values < 0)).any():
            value = self.values[negative][0]
            hint = f"if it marks a missing value, give `--missing={value:g}`"
            if scale != "linear":
                message = f"{name} is {value:g} here, and the {scale} scale has no place below zero"
                raise ModelError(
                    Diagnostic("E643", message, self._cell(negative), f"use --scale linear; {hint}")
                )
            if is_species:
                message = f"the species {name} is {value:g} here; it is fitted as it stands"
                yield Diagnostic("W642", message, self._cell(negative), hint)
        if scale == "log" and (zero := self.is_used & (self.values == 0)).any():
            share = f"{zero.sum()} of the {self.is_used.sum()} values of {name}"
            message = f"zero has no logarithm, so the fit leaves out {share}"
            hint = "without its zeros a rare species seems commoner; `--scale sqrt` keeps them"
            yield Diagnostic("W642", message, self._cell(zero), hint)
            self.is_used &= ~zero

    def snap_to_steps(self, start: float) -> None:
        steps = np.round(self.t - start)
        if (between := self.is_used & (abs(self.t - start - steps) > _WHOLE_STEP)).any():
            message = f"t = {self.t[between][0]:.10g} is not a whole number of steps after {start:.10g}"
            hint = "the model is in discrete time: count the data's time in its steps"
            raise ModelError(Diagnostic("E643", message, self._cell(between, self.series.time.column), hint))
        self.t = start + steps
