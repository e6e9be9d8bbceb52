"""Reads a table's columns as the members of an index, or as the values of a family."""

import math
from collections.abc import Sequence
from itertools import product

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.tables.grid import quoted
from lampdsl.tables.labels import Cell, Index, doubled, label_of, places_of
from lampdsl.tables.matrix import Gaps, Values
from lampdsl.tables.table import Table


def read_labels(table: Table, name: str, are_distinct: bool) -> list[str]:
    """Gives a column's labels as a model writes them. The column may end before the others do."""
    grid, seen = table.layout.grid, dict[str, Cell]()
    labels = []
    for cell in _cells(table, name):
        if not (label := label_of(cell.text)):
            message = (
                f"{quoted(cell.text)} is no label" if cell.text else f"this row has no {table.title(name)}"
            )
            raise grid.fault("E135", message, *cell, "a label needs a letter or a digit")
        if (first := seen.setdefault(label, cell)) is not cell and are_distinct:
            hint = "an index has each member once; choose rows with `where`"
            raise doubled(grid, first, cell, label, hint)
        labels.append(label)
    return labels


def read_numbers(table: Table, name: str, gaps: Gaps) -> list[float]:
    """Gives a column's numbers, in the order of its rows. The column may end before the others do."""
    grid, column = table.layout.grid, table.column(name)
    cells = _cells(table, name) if gaps.empty is None else [Cell(row, column) for row in table.rows]
    what = f"this row's {table.title(name)}"
    return [
        gaps.filled(value, grid, cell, what) for cell, value in zip(cells, table.numbers(name), strict=False)
    ]


def read_times(table: Table, name: str) -> list[float]:
    """Gives the times in a column, read as those of a series are. A row with none is passed over."""
    timing = table.timings().named(name)
    if timing.doubt and timing.is_open:
        raise ModelError(timing.doubt)
    if times := [time for time in table.times(timing) if not math.isnan(time)]:
        return times
    raise _no_values(table, name)


def read_by_label(
    table: Table, keys: Sequence[str], name: str, indices: Sequence[Index], gaps: Gaps
) -> Values:
    """Gives the value of column `name` at the positions in `indices` that the columns `keys` name."""
    grid, column = table.layout.grid, table.column(name)
    axes = [[Cell(row, key) for row in table.rows] for key in map(table.column, keys)]
    needs_all = len(keys) == 1 or gaps.empty is None  # In a list of links, a member may have none.
    places = [
        places_of(grid, cells, index, "row", gaps.skips, needs_all)
        for cells, index in zip(axes, indices, strict=True)
    ]
    chosen: dict[tuple[int, ...], Cell] = {}
    for cell, *found in zip(axes[0], *places, strict=True):
        place = tuple(position for position in found if position is not None)
        if len(place) == len(keys) and (first := chosen.setdefault(place, cell)) is not cell:
            raise doubled(grid, first, cell, _named(place, indices), "keep one, or choose rows with `where`")
    rows = Table(table.layout, [cell.row for cell in chosen.values()], table.conventions)
    values = {
        place: gaps.filled(
            value, grid, Cell(row, column), f"the {table.title(name)} of {_named(place, indices)}"
        )
        for place, row, value in zip(chosen, rows.rows, rows.numbers(name), strict=True)
    }
    if gaps.empty is None:
        for place in product(*(range(len(index.members)) for index in indices)):
            if place not in values:
                message = f"{grid.source.name} has no row for {_named(place, indices)}"
                hint = "add it, or give all that are not listed a value with `empty = 0`"
                raise ModelError(Diagnostic("E135", message, hint=hint))
    return values


def column_in_another_order(table: Table, index: Index) -> str | None:
    """Gives the name of a column that names members in other rows than theirs, if none has their order."""
    order = list(range(len(index.members)))
    found = None
    for column, name in enumerate(table.layout.headers[0] if len(table.rows) == len(order) else ()):
        places = [index.place(row.cell(column)) for row in table.rows]
        if places == order:
            return None
        named = {place: row for row, place in enumerate(places) if place is not None}
        is_worded = not any(member.lstrip("-").isdecimal() for member in index.members)
        is_misplaced = any(place != row for place, row in named.items())
        if is_misplaced and (len(named) == len(order) or (is_worded and 2 * len(named) >= len(order))):
            found = found or name or f"#{table.layout.grid.position(column)}"
    return found


def _named(place: tuple[int, ...], indices: Sequence[Index]) -> str:
    return ", ".join(index.members[position] for position, index in zip(place, indices, strict=True))


def _cells(table: Table, name: str) -> list[Cell]:
    texts, column = table.texts(name), table.column(name)
    while texts and not texts[-1]:
        texts.pop()
    if not texts:
        raise _no_values(table, name)
    return [Cell(row, column) for row in table.rows[: len(texts)]]


def _no_values(table: Table, name: str) -> ModelError:
    return ModelError(Diagnostic("E136", f"{table.layout.grid.source.name} has no values of {name}"))
