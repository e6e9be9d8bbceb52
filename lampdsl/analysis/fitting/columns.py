"""Decides where each of the model's quantities was measured.

A wide table has a column for each quantity. A long one has a column of labels, and one of values.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from lampdsl.analysis.fitting.data_source import Reading, listed, slips
from lampdsl.analysis.fitting.headings import REPLICATES, VALUES, Headings, splits
from lampdsl.codegen.outline import Outline
from lampdsl.errors import Diagnostic, did_you_mean
from lampdsl.errors.validation import refuse
from lampdsl.syntax.names import normal_name
from lampdsl.tables import Table
from lampdsl.tables.grid import choices, folded, quoted

# Each a quantity's name, and the heading or the label of its values.
Pairs = list[tuple[str, str]]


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
        self.headings = Headings(table, listed("where", reading.where))
        self.asked = {self._known(name): each for name, each in listed("columns", reading.columns).items()}
        self.unasked = [name for name in outline.columns if name not in self.asked]

    def result(self) -> Matching:
        table, headings = self.table, self.headings
        asked = [(name, text) for name, texts in self.asked.items() for text in texts]
        series = [Series(name, text, table) for name, text in asked if headings.find(text) is not None]
        taken = {table.column(each.column) for each in series}
        wide = self._namesakes(taken)
        time, warnings = self._time(taken, wide)
        wide.pop(time, None)

        asked_labels = [(name, text) for name, text in asked if headings.find(text) is None]
        key, labels = self._labels(asked_labels, {time, *taken})
        if key is not None and (asked_labels or self._is_long(key, labels, {time, *taken}, wide)):
            value = self._value({time, key, *taken})
            for name, label in labels:
                series.append(
                    Series(name, headings.names[value], table.where(headings.names[key], label), label)
                )
            wide = {
                column: name for column, name in wide.items() if column != value and name not in dict(labels)
            }
            taken |= {key, value}
            used = {folded(label) for _, label in labels}
            left = [cell for cell in dict.fromkeys(headings.cells[key]) if cell and folded(cell) not in used]
            warnings += slips(table, key, [label for _, label in labels]) if self.asked else []
        else:
            self._refuse_value()
            left = [headings.names[column] for column in headings.measured({time, *taken, *wide})]
        series += [Series(name, headings.names[column], table) for column, name in wide.items()]

        if not series:
            hint = f"name one, as in `--column {self.outline.columns[0]}=COLUMN`; {headings.listing()}"
            refuse(f"no column of {headings.file} is named as a state or a let of the model", hint, "E642")
        series.sort(key=lambda each: self.outline.columns.index(each.name))
        warnings += [
            *self._leftovers(series, left, is_long=key in taken),
            *self._pooling(series, time, {*taken, *wide}),
        ]
        return Matching(headings.names[time], tuple(series), tuple(warnings))

    def _known(self, name: str) -> str:
        columns = self.outline.columns
        if (name := normal_name(name.strip())) not in columns:
            hint = f"the model's name comes first: `--column {columns[0]}=COLUMN`"
            refuse(
                f"the model has no state or let called {name}", did_you_mean(name, columns) or hint, "E642"
            )
        return name

    def _namesakes(self, taken: Collection[int]) -> dict[int, str]:
        headings, claims = self.headings, dict[int, list[str]]()
        spare = {c for c in headings.cells if c not in taken and headings.names[c] != "t"} - headings.filters
        for name in self.unasked:
            if (column := headings.find(name)) in spare:
                claims.setdefault(column, []).append(name)
        return {column: _nearest(headings.names[column], names) for column, names in claims.items()}

    def _time(self, taken: Collection[int], wide: dict[int, str]) -> tuple[int, list[Diagnostic]]:
        if self.reading.time is not None:
            return self.table.column(self.reading.time), []
        lets = {column for column, name in wide.items() if self.outline.entries[name].kind == "let"}
        return self.headings.time({*taken, *(wide.keys() - lets)}, lets)

    def _labels(self, asked: Pairs, used: Collection[int]) -> tuple[int | None, Pairs]:
        """Gives the column that holds all the labels asked for, and most of the model's names."""
        wanted, namesakes = {folded(text) for _, text in asked}, dict[str, list[str]]()
        for name in self.unasked:
            namesakes.setdefault(folded(name), []).append(name)
        key, labels = None, Pairs()
        for column, cells in self.headings.cells.items():
            if column in used or (not asked and self.headings.is_numeric(column)):
                continue
            present = {folded(cell): cell for cell in dict.fromkeys(cells)}
            known = [
                (cell, namesakes[text]) for text, cell in present.items() if text in namesakes.keys() - wanted
            ]
            if wanted <= present.keys() and len(asked) + len(known) > len(labels):
                key, labels = column, [*asked, *((_nearest(cell, names), cell) for cell, names in known)]
        for _, text in asked if key is None else ():
            if not any(folded(text) in map(folded, set(cells)) for cells in self.headings.cells.values()):
                self.table.column(text)  # Raises the error that lists the columns.
        if asked and key is None:
            refuse(f"the labels {choices([text for _, text in asked])} are not in one column", code="E642")
        return key, labels

    def _is_long(self, key: int, labels: Pairs, used: set[int], wide: Collection[int]) -> bool:
        """The values of a long table may well be headed N, which is then no sign of a wide one."""
        if self.reading.value is not None or len(labels) > max(len(wide), 1) or not (wide or self.asked):
            return True
        return len(wide) == 1 and self.headings.varies(key) and not self.headings.measured({*used, *wide})

    def _value(self, used: Collection[int]) -> int:
        if self.reading.value is not None:
            return self.table.column(self.reading.value)
        headings = self.headings
        found = headings.measured(used)
        if len(found) != 1 and len(found := [c for c in headings.named(VALUES) if c in found]) != 1:
            hint = f"name it with --value; {headings.listing()}"
            refuse(f"it is not clear which column of {headings.file} holds the values", hint, "E642")
        return found[0]

    def _refuse_value(self) -> None:
        if (value := self.reading.value) is not None:
            hint = f"for a column of one quantity, write `--column {self.outline.columns[0]}={value}`"
            refuse("--value is for a long table, but no column holds the model's names", hint, "E642")

    def _leftovers(
        self, series: Sequence[Series], left: Sequence[str], is_long: bool
    ) -> Iterator[Diagnostic]:
        """A misspelt heading would otherwise drop half of the data without a word."""
        observed = {each.name for each in series}
        unseen = [
            state.name for state in self.outline.states if not (state.name in observed or state.private)
        ]
        if unseen and left and not self.asked:
            message = f"{unseen[0]} has no data, while {choices(left)} {'are' if left[1:] else 'is'} not used"
            hint = f"write `--column '{unseen[0]}={left[0]}'` to use it; any --column ends this warning"
            yield Diagnostic("W640", message, hint=hint)
        elif is_long and left and not self.asked:
            hint = "the model has no such name; any --column ends this warning"
            yield Diagnostic("W640", f"the rows of {choices(left)} are not used", hint=hint)

    def _pooling(self, series: Sequence[Series], time: int, used: Collection[int]) -> Iterator[Diagnostic]:
        """Only the first such column is named: the next is often just another name for the same groups."""
        headings = self.headings
        harmless = {*used, *headings.filters, *headings.named(REPLICATES)}
        for column in (column for column in headings.cells if column not in harmless):
            for table in (each.table for each in series):
                groups, name = (
                    list(dict.fromkeys(row.cell(column) for row in table.rows)),
                    headings.names[column],
                )
                if 2 * len(groups) <= len(table.rows) and splits(table, column, time):
                    message = f"rows that differ in {name} ({choices(groups)}) are fitted as one run"
                    hint = f"choose with `--where '{name}={groups[0]}'`, and repeat that to pool several"
                    yield Diagnostic("W641", message, hint=hint)
                    return


def _nearest(text: str, names: Sequence[str]) -> str:
    if text not in names and len(names) > 1:
        refuse(
            f"{quoted(text)} may be {' or '.join(names)}", f"say which: `--column {names[0]}={text}`", "E642"
        )
    return text if text in names else names[0]
