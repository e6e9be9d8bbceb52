"""Reads a whole table as a matrix: with labels on its rows, its columns, both or neither."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.errors.wording import counted
from lampdsl.tables import numbers
from lampdsl.tables.columns import Columns, Conventions
from lampdsl.tables.grid import Grid, Row, Uncalculated, quoted
from lampdsl.tables.headers import Layout
from lampdsl.tables.labels import Cell, Index, doubled, places_of

Values = dict[tuple[int, ...], float]
_SAMPLE = 100
# What R and pandas write where the rows or columns have no names.
_COUNTER = re.compile(r"(V|X|\[,)?([0-9]{1,9})(,?\])?|\[([0-9]{1,9}),\]")


@dataclass(frozen=True)
class Gaps:
    """`empty` is the value of an empty cell, if it may be empty. `skips` passes over extra labels."""

    empty: float | None = None
    skips: bool = False

    def filled(self, value: float, grid: Grid, cell: Cell, what: str) -> float:
        if not math.isnan(value):
            return value
        if self.empty is None:
            hint = "fill it in, or give all such cells a value with `empty = 0`"
            raise grid.fault("E132", f"{what} has no value", *cell, hint)
        return self.empty


def read_matrix(
    grid: Grid, conventions: Conventions, indices: Sequence[Index], gaps: Gaps, warn: Callable[[str], None]
) -> Values:
    """Gives the value at each pair of positions in the two indices. `warn` is told of an assumed order."""
    rows, columns = indices
    header, body = _header_and_body(grid, rows, columns)
    width = _width(grid, header, body)
    labels = _label_column(header, body, width, rows, columns)
    # R writes no corner above the rows' labels.
    shift = int(bool(labels == 0 and header and _length(header) == width - 1 and header.cells[0]))

    def is_remark(column: int) -> bool:
        is_named = not header or columns.place(header.cell(column - shift)) is not None
        return not is_named and not any(_is_number(row.cell(column)) for row in body)

    filled = [column for column in range(width) if column != labels and not is_remark(column)]
    down = [] if labels is None else [Cell(row, labels) for row in body]
    across = [Cell(header, column - shift) for column in filled] if header else []
    _refuse_transposed(grid, down, across, rows, columns)
    row_places = _labelled(grid, down, rows, "row", gaps)
    column_places = _labelled(grid, across, columns, "column", gaps)
    if rows.members == columns.members and len(body) == len(filled) and not (row_places and column_places):
        if (places := row_places or column_places) != list(range(len(places))):
            bare, named = ("columns", "rows") if row_places else ("rows", "columns")
            warn(f"the {bare} of {grid.source.name} have no labels, so they follow the order of its {named}")
        row_places = column_places = places
    row_places = row_places or _in_order(grid, len(body), rows, "row")
    column_places = column_places or _in_order(grid, len(filled), columns, "column")

    kept = [(row, place) for row, place in zip(body, row_places, strict=True) if place is not None]
    table = Columns(Layout(grid, [("",) * width], body), [row for row, _ in kept], conventions)
    values: Values = {}
    for column, j in zip(filled, column_places, strict=True):
        if j is not None:
            for (row, i), value in zip(kept, table.numbers_at(column), strict=True):
                what = f"the cell in row {rows.members[i]} and column {columns.members[j]}"
                values[i, j] = gaps.filled(value, grid, Cell(row, column), what)
    return values


def read_vector(grid: Grid, conventions: Conventions, gaps: Gaps) -> list[float]:
    """Gives the numbers of a file that is one row or one column of them, perhaps under a heading."""
    rows = [row for row in grid.rows if not row.is_comment]
    if rows and _length(rows[0]) == 1 and not _is_number(rows[0].cells[0]):
        rows = rows[1:]
    if not rows or (rows[1:] and any(_length(row) > 1 for row in rows)):
        message = f"{grid.source.name} is not one row or one column of numbers"
        raise ModelError(Diagnostic("E136", message, hint="name the column that you want, after the file"))
    width = _length(rows[0])
    table = Columns(Layout(grid, [("",) * width], rows), rows, conventions)
    return [
        gaps.filled(value, grid, Cell(row, column), "this cell")
        for column in range(width)
        for row, value in zip(rows, table.numbers_at(column), strict=True)
    ]


def _is_number(cell: str) -> bool:
    return bool(numbers.readings(cell)) or isinstance(cell, Uncalculated)


def _is_word(cell: str) -> bool:
    return not (_is_number(cell) or numbers.is_missing(cell))


def _length(row: Row) -> int:
    """Gives the number of its cells, up to the last that is filled."""
    return next((len(row.cells) - i for i, cell in enumerate(reversed(row.cells)) if cell), 0)


def _header_and_body(grid: Grid, rows: Index, columns: Index) -> tuple[Row | None, list[Row]]:
    """Titles above the header, and notes below the numbers, are passed over."""

    def is_data(row: Row) -> bool:
        is_blank = rows.place(row.cells[0]) is not None and all(map(numbers.is_missing, row.cells[1:]))
        return any(map(_is_number, row.cells)) or (is_blank and len(columns.members) > 1)

    def names_columns(row: Row) -> bool:
        named = sum(_is_word(cell) and columns.place(cell) is not None for cell in row.cells)
        return named > 1 and 2 * named > len(columns.members)

    lines = [row for row in grid.rows if not row.is_comment]
    found = [position for position, row in enumerate(lines) if is_data(row)]
    if not found:
        raise ModelError(Diagnostic("E130", f"{grid.source.name} has no rows of numbers"))
    lines = lines[: found[-1] + 1]
    for position, row in enumerate(lines[:-1][:_SAMPLE]):
        if names_columns(row) and not (position > found[0] and _length(lines[position - 1]) >= _length(row)):
            below = dropwhile(
                lambda line: not (is_data(line) or rows.place(line.cells[0]) is not None),
                lines[position + 1 :],
            )
            return row, [line for line in below if line.cells != row.cells]
    above, body = lines[: found[0]], lines[found[0] :]
    is_wide = bool(above) and sum(map(bool, above[-1].cells)) >= max(_length(body[0]) - 1, 2)
    if is_wide or (above and len(columns.members) == 1 and columns.place(above[-1].cells[-1]) == 0):
        return above[-1], body
    if body[1:] and _is_numbered_header(body, rows, columns):
        return body[0], body[1:]
    # NumPy writes its header as a comment.
    remarks = (row for row in reversed(grid.rows) if row.is_comment and row.start < body[0].start)
    return next(filter(names_columns, remarks), None), body


def _is_numbered_header(body: Sequence[Row], rows: Index, columns: Index) -> bool:
    """Tells whether the first row holds labels that are numbers, as in `age, 1, 2, 3`."""
    corner, *cells = body[0].cells[: _length(body[0])]
    if any(_is_word(cell) and columns.place(cell) is not None for cell in cells):
        return True
    if len(body) > len(rows.members) and _are_members([corner, *cells], columns):
        return True
    is_corner = not _is_number(corner) and rows.place(corner) is None
    labels = [row.cells[0] for row in body[1:]]
    are_all_members = None not in (*map(rows.place, labels), *map(columns.place, cells))
    is_beside_labels = all(labels) and (bool(corner) or len(body) > len(rows.members) or are_all_members)
    is_counting = len(set(cells)) == len(cells) and all(cell.lstrip("-").isdecimal() for cell in cells)
    return is_corner and is_beside_labels and is_counting


def _are_members(cells: Sequence[str], index: Index) -> bool:
    return len(cells) == len(index.members) and set(map(index.place, cells)) == set(range(len(cells)))


def _width(grid: Grid, header: Row | None, body: Sequence[Row]) -> int:
    """Cells that are missing from a row, and not just empty, would put its numbers in the wrong columns."""
    lengths = sorted(map(_length, body))
    width = max(lengths[len(lengths) // 2], _length(header) if header else 0)
    if all(len(row.cells) >= lengths[-1] for row in body):
        width = max(width, lengths[-1])
    for row in body:
        if _length(row) > width or (len(row.cells) < width and grid.separator):
            message = f"this row has {counted(len(row.cells), 'cell')}, but the matrix is {width} wide"
            raise grid.fault("E136", message, row, None, "give every row a cell for each column")
    return width


def _label_column(
    header: Row | None, body: Sequence[Row], width: int, rows: Index, columns: Index
) -> int | None:
    """Labels that are words may stand in any column, and those that are numbers only in the first."""
    worded = [
        c
        for c in range(width)
        if 2 * sum(_is_word(row.cell(c)) for row in body[:_SAMPLE]) > len(body[:_SAMPLE])
    ]
    if naming := [c for c in worded if any(rows.place(row.cell(c)) is not None for row in body)]:
        return naming[0]
    if 0 in worded:
        return 0
    if header is None:
        is_labelled = width == len(columns.members) + 1 and _are_members([row.cells[0] for row in body], rows)
    else:
        corner = header.cells[0]
        is_corner = width != len(columns.members) and columns.place(corner) is None
        is_labelled = not corner or _length(header) < width or is_corner
    return 0 if is_labelled else None


def _refuse_transposed(
    grid: Grid, down: Sequence[Cell], across: Sequence[Cell], rows: Index, columns: Index
) -> None:
    left, top = [cell.text for cell in down], [cell.text for cell in across]
    if _are_members(left, columns) and _are_members(top, rows) and not _are_members(left, rows):
        message = f"the rows of {grid.source.name} are {columns.name}, and its columns are {rows.name}"
        hint = f"the first index runs down the rows: write `[{columns.name}, {rows.name}]`"
        raise ModelError(Diagnostic("E136", message, hint=hint))


def _labelled(grid: Grid, cells: Sequence[Cell], index: Index, what: str, gaps: Gaps) -> list[int | None]:
    """Gives nothing if the cells are no labels."""
    if not cells or _only_count([cell.text for cell in cells], index):
        return []
    places = places_of(grid, cells, index, what, gaps.skips)
    seen: dict[int, Cell] = {}
    for cell, place in zip(cells, places, strict=True):
        if place is not None and (first := seen.setdefault(place, cell)) is not cell:
            raise doubled(grid, first, cell, f"the {what} {quoted(cell.text)}", "keep one, or add them up")
    return places


def _only_count(cells: Sequence[str], index: Index) -> bool:
    """Beside an index of numbers, 0, 1, 2 are labels: to take them for 1, 2, 3 would shift every value."""
    found = [match for cell in cells if (match := _COUNTER.fullmatch(cell))]
    counts = [int(match[2] or match[4]) for match in found]
    if counts not in (list(range(len(cells))), list(range(1, len(cells) + 1))):
        return False
    is_numbered = any(member.lstrip("-").isdecimal() for member in index.members)
    return all(index.place(cell) is None for cell in cells) and not (is_numbered and cells[0].isdecimal())


def _in_order(grid: Grid, count: int, index: Index, what: str) -> list[int | None]:
    if count != len(index.members):
        message = (
            f"{grid.source.name} has {counted(count, what)} of numbers, "
            f"but {index.name} has {counted(len(index.members), 'member')}"
        )
        hint = f"with no labels, a matrix has a {what} for each member, in the order of the index"
        raise ModelError(Diagnostic("E136", message, hint=hint))
    return list(range(count))
