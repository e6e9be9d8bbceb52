"""Decides which column is time, and where each of the model's quantities was measured.

A wide table has a column for each quantity. A long one has a column of labels, and one of values.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lampdsl.analysis.fitting.tables import Reading, listed
from lampdsl.codegen.outline import Outline
from lampdsl.engine.settings import refuse
from lampdsl.errors import Diagnostic, ModelError, did_you_mean
from lampdsl.syntax.names import normal_name
from lampdsl.syntax.tables import Table, numbers
from lampdsl.syntax.tables.grid import choices, folded, quoted
from lampdsl.syntax.tables.layout import is_value


def _heading(words: str) -> re.Pattern[str]:
    """One of the words, perhaps with a unit or a remark after it."""
    return re.compile(rf"({words.replace(' ', '|')})s?\b.*")


_TIME = re.compile(r"time\b.*|times|t( ?[(\[].*)?")
_UNITS_OF_TIME = _heading("date datetime year yr month week day hour minute second generation step timestep")
_ROW_NUMBERS = re.compile(r"unnamed: \d+|\.*\d+|id|row|no|nr|#")
_VALUES = _heading("value count n number abundance density individual population biomass")
_REPLICATES = _heading("rep replicate replication repeat run trial sample")


@dataclass(frozen=True)
class Series:
    """The quantity `name` is in `column`, in the rows of `table`. A long table's `label` chose those."""

    name: str
    column: str
    table: Table
    label: str | None = None


@dataclass(frozen=True)
class Matching:
    time: str
    series: tuple[Series, ...]
    warnings: tuple[Diagnostic, ...]


def match_columns(table: Table, outline: Outline, reading: Reading) -> Matching:
    return _Matcher(table, outline, reading).result()


class _Matcher:
    def __init__(self, table: Table, outline: Outline, reading: Reading) -> None:
        self.table, self.outline, self.reading = table, outline, reading
        self.file, self.header = table.layout.grid.source.name, table.layout.headers[0]
        self.cells = {c: [row.cell(c) for row in table.rows] for c, name in enumerate(self.header) if name}
        self.filters = {table.column(name) for name in listed("where", reading.where)}
        self.asked = {self._known(name): each for name, each in listed("columns", reading.columns).items()}
        self.warnings: list[Diagnostic] = []

    def result(self) -> Matching:
        given = [(name, text) for name, texts in self.asked.items() for text in texts]
        explicit = [Series(name, text, self.table) for name, text in given if self._find(text) is not None]
        taken = {self.table.column(each.column) for each in explicit}
        namesakes = self._namesakes(taken)
        time = self._time(taken, namesakes)
        namesakes.pop(time, None)

        labels = [(name, text) for name, text in given if self._find(text) is None]
        long = self._long(labels, {time, *taken}, is_needed=not (explicit or namesakes), wide=namesakes)
        taken |= {self.table.column(each.column) for each in long}
        names = {each.name for each in long}
        wide = [
            Series(name, self.header[column], self.table)
            for column, name in namesakes.items()
            if column not in taken and name not in names
        ]
        series = sorted((*explicit, *long, *wide), key=lambda each: self.outline.columns.index(each.name))
        used = {time, *taken, *namesakes}
        if not series:
            hint = f"name one, as in `--column {self.outline.columns[0]}=COLUMN`; the columns are "
            message = f"no column of {self.file} is named as a state or a let of the model"
            refuse(message, hint + choices(self.table.names), "E642")
        self._doubt_leftovers(series, used)
        self._doubt_pooling(series, time, used)
        return Matching(self.header[time], tuple(series), tuple(self.warnings))

    def _known(self, name: str) -> str:
        columns = self.outline.columns
        if (name := normal_name(name.strip())) not in columns:
            hint = (
                did_you_mean(name, columns) or f"the model's name comes first: `--column {columns[0]}=COLUMN`"
            )
            refuse(f"the model has no state or let called {name}", hint, "E642")
        return name

    def _find(self, name: str) -> int | None:
        try:
            return self.table.column(name)
        except ModelError as error:
            if error.diagnostics[0].code != "E131":
                raise
            return None

    def _namesakes(self, taken: set[int]) -> dict[int, str]:
        claims: dict[int, list[str]] = {}
        for name in self.outline.columns:
            if name not in self.asked and (column := self._find(name)) in self.cells.keys() - taken:
                claims.setdefault(column, []).append(name)
        return {
            column: self._nearest(self.header[column], names)
            for column, names in claims.items()
            if self.header[column] != "t" and column not in self.filters
        }

    def _nearest(self, text: str, names: Sequence[str]) -> str:
        if text in names or len(names) == 1:
            return text if text in names else names[0]
        refuse(
            f"{quoted(text)} may be {' or '.join(names)}", f"say which: `--column {names[0]}={text}`", "E642"
        )

    def _is_numeric(self, column: int) -> bool:
        """By most of its cells: a mistyped one must be refused later, and not hide its column now."""
        cells = [cell for cell in self.cells[column][:1000] if not numbers.is_missing(cell)]
        return 2 * sum(map(is_value, cells)) > len(cells)

    def _measured(self, used: set[int]) -> list[int]:
        """The other columns of numbers that are not all the same."""
        return [
            column
            for column, cells in self.cells.items()
            if column not in used | self.filters and len(set(cells)) > 1 and self._is_numeric(column)
            if not _ROW_NUMBERS.fullmatch(folded(self.header[column])) or self.header[column].isdigit()
        ]

    def _named(self, pattern: re.Pattern[str], columns: Sequence[int]) -> list[int]:
        return [column for column in columns if pattern.fullmatch(folded(self.header[column]))]

    def _time(self, taken: set[int], namesakes: Mapping[int, str]) -> int:
        if self.reading.time is not None:
            return self.table.column(self.reading.time)
        states = {column for column, name in namesakes.items() if self.outline.entries[name].kind != "let"}
        spare = [column for column in self.cells if column not in taken | states]
        named = self._named(_TIME, [c for c in spare if namesakes.get(c) != "T"])
        named.sort(key=lambda column: folded(self.header[column]) not in ("t", "time"))
        varied = [c for c in self._named(_UNITS_OF_TIME, spare) if len(set(self.cells[c])) > 1]
        # A time of day is not the whole time.
        if named and (self._is_numeric(named[0]) or not varied):
            return named[0]
        if varied:
            for other in varied[1:]:
                if self._splits(other, varied[0], self.table):
                    names = " and ".join(quoted(self.header[c]) for c in (varied[0], other))
                    hint = "choose one with --time, or join them in one column of numbers or dates"
                    refuse(f"{names} may both hold the time", hint, "E642")
            return varied[0]
        if not (fitting := self._measured(taken | set(namesakes))):
            hint = f"name it with --time; the columns are {choices(self.table.names)}"
            refuse(f"{self.file} has no column of times", hint, "E642")
        if len(fitting) > 1:
            message = f"no column is named as time, so {quoted(self.header[fitting[0]])} is taken for it"
            self.warnings.append(Diagnostic("W640", message, hint="name the column with --time"))
        return fitting[0]

    def _splits(self, column: int, time: int, table: Table) -> bool:
        """Whether rows of one time differ in this column."""
        pairs = {(row.cell(time), folded(row.cell(column))) for row in table.rows}
        return len(pairs) > len({at for at, _ in pairs})

    def _long(
        self, asked: list[tuple[str, str]], used: set[int], is_needed: bool, wide: Mapping[int, str]
    ) -> list[Series]:
        def found_in(column: int) -> list[tuple[str, str]]:
            present = {folded(cell): cell for cell in self.cells[column] if cell}
            if any(folded(text) not in present for _, text in asked):
                return []
            unasked = [name for name in self.outline.columns if name not in self.asked]
            spare = present.keys() - {folded(text) for _, text in asked}
            claims = {
                cell: [n for n in unasked if folded(n) == key]
                for key, cell in present.items()
                if key in spare
            }
            return [*asked, *((self._nearest(cell, names), cell) for cell, names in claims.items() if names)]

        candidates = {
            c: found_in(c) for c in self.cells if c not in used and (asked or not self._is_numeric(c))
        }
        key = max(candidates, key=lambda column: len(candidates[column]), default=None)
        if key is None or not (labels := candidates[key]):
            for _, text in asked:
                self.table.column(text)  # Raises the error that lists the columns.
            return []
        # The values of a long table may well be headed N, which is then no sign of a wide one.
        is_mixed = len(wide) == 1 and not self._measured({*used, *wide}) and len(set(self.cells[key])) > 1
        if not (asked or is_needed or self.reading.value or is_mixed or len(labels) > max(len(wide), 1)):
            return []
        value = self._value({*used, key})
        return [Series(name, value, self.table.where(self.header[key], text), text) for name, text in labels]

    def _value(self, used: set[int]) -> str:
        if self.reading.value is not None:
            return self.header[self.table.column(self.reading.value)]
        found = self._measured(used)
        found = [column for column in found if column not in self._named(_REPLICATES, found)]
        if len(found) != 1 and len(found := self._named(_VALUES, found)) != 1:
            hint = f"name it with --value; the columns are {choices(self.table.names)}"
            refuse(f"it is not clear which column of {self.file} holds the values", hint, "E642")
        return self.header[found[0]]

    def _doubt_leftovers(self, series: Sequence[Series], used: set[int]) -> None:
        """A misspelt heading would otherwise drop half of the data without a word."""
        if self.reading.value is not None and not any(each.label for each in series):
            hint = f"for a column of one quantity, write `--column {series[0].name}={self.reading.value}`"
            refuse("--value is for a long table, but no column holds the model's names", hint, "E642")
        observed = {each.name for each in series}
        unseen = [s.name for s in self.outline.states if s.name not in observed and not s.private]
        spare = self._measured(used)
        left = [self.header[column] for column in spare if column not in self._named(_REPLICATES, spare)]
        if label := next((each.label for each in series if each.label), None):
            cells = next(cells for cells in self.cells.values() if folded(label) in map(folded, cells))
            labels = {folded(each.label or "") for each in series}
            left = [cell for cell in dict.fromkeys(cells) if cell and folded(cell) not in labels]
        if unseen and left and not self.asked:
            message = f"{unseen[0]} has no data, while {choices(left)} {'are' if left[1:] else 'is'} not used"
            hint = f"write `--column '{unseen[0]}={left[0]}'` to use it; any --column ends this warning"
            self.warnings.append(Diagnostic("W640", message, hint=hint))

    def _doubt_pooling(self, series: Sequence[Series], time: int, used: set[int]) -> None:
        for column in self.cells.keys() - used - self.filters - set(self._named(_REPLICATES, [*self.cells])):
            for each in series:
                groups = list(dict.fromkeys(row.cell(column) for row in each.table.rows))
                if 2 * len(groups) <= len(each.table.rows) and self._splits(column, time, each.table):
                    name = self.header[column]
                    message = (
                        f"rows that differ in {name} ({choices(groups)}) are fitted as replicates of one run"
                    )
                    hint = f"choose with `--where '{name}={groups[0]}'`, and repeat that to pool several"
                    self.warnings.append(Diagnostic("W641", message, hint=hint))
                    break
