"""Finds the header and the rows of data among titles, units, notes and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, pairwise, takewhile

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.tables import dates, numbers
from lampdsl.tables.grid import Formula, Grid, Row, Total, Uncalculated, folded

_SAMPLE = 500
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|median|sd|min|max):?")
_NOTE = re.compile(r": |^\*|(\S+\s+){5}")
_NO_UNIT = re.compile(
    r"(?i)[-+]?(inf(inity)?|∞)|\?+|n\.? ?[dk]\.?|tb[acd]|un(known|measured)|missing|none|no(t| data)\b.*|#.+"
)
_NUMERAL = re.compile(r"[-+−<>~(]?\s?\.?\d")


@dataclass(frozen=True)
class Layout:
    """`headers` has the row of names first, then any others beside it: units, or the names of groups."""

    grid: Grid
    headers: Sequence[Sequence[str]]
    rows: Sequence[Row]


def is_value(cell: str) -> bool:
    """A formula counts as one, so that it is refused where it is used, and not passed over."""
    return bool(numbers.readings(cell) or dates.readings(cell) or isinstance(cell, Uncalculated))


def arrange(grid: Grid) -> Layout:
    rows = [row for row in grid.rows if not row.is_comment]
    columns = _value_columns(rows)
    if not columns:
        raise ModelError(Diagnostic("E130", f"{grid.source.name} has no rows of numbers"))
    width = Counter(_filled(row) for row in rows[-_SAMPLE:] if not _is_words(row, columns)).most_common(1)[0][
        0
    ]
    headers, start = _headers(rows, columns, width, grid.separator == " ")
    rows = rows[start:]
    while rows and (_is_words(rows[-1], columns) or _ends_in_summary(rows, columns)):
        rows.pop()
    if not rows:
        raise ModelError(Diagnostic("E130", f"{grid.source.name} has no rows of numbers below its header"))
    names = [header.cells for header in headers] or [_names_from_elsewhere(grid, rows[0], columns)]
    rows = [row for row in rows if row.cells not in names]  # Files that were joined repeat their header.
    if all(_has_row_name(grid, row, len(names[0])) for row in rows):
        names = [("", *cells) for cells in names]
    _check_widths(grid, rows, len(names[0]))
    return Layout(grid, names, rows)


def arrange_labelled(grid: Grid, name: str) -> Layout:
    """Keeps the rows at either end that have a label and no numbers, which `arrange` takes for words."""
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise ModelError(Diagnostic("E130", f"{grid.source.name} is empty"))
    if columns := _value_columns(rows):
        layout = arrange(grid)
    else:
        width = Counter(map(_filled, rows[-_SAMPLE:])).most_common(1)[0][0]
        full = [position for position, row in enumerate(rows[:_SAMPLE]) if _filled(row) >= width] or [0]
        top = next((each for each in full if folded(name) in map(folded, rows[each].cells)), full[0])
        if name.removeprefix("#").isdecimal():
            message = "in a table with no numbers, this row may be a heading or a member"
            raise grid.fault(
                "E134", message, rows[top], None, "give the column a heading, and name it by that"
            )
        layout = Layout(grid, [rows[top].cells], rows[top + 1 : top + 2])
        if not layout.rows:
            raise ModelError(Diagnostic("E130", f"{grid.source.name} has no rows below its header"))
    names = layout.headers[0]
    start, end = rows.index(layout.rows[0]), rows.index(layout.rows[-1]) + 1

    def is_blank(row: Row) -> bool:
        return bool(columns) and all(numbers.is_missing(row.cell(column)) for column in columns)

    def is_units(row: Row) -> bool:
        is_unnamed = not row.cells[0] or row.cells[0] == "-" or row.cells[0][0] in "(["
        return is_unnamed and bool(columns) and not any(map(is_value, row.cells))

    def is_member(row: Row) -> bool:
        """Words such as `Inf` or `unknown` for its values must be refused, and not taken for units."""
        is_labelled = folded(name) not in map(folded, row.cells) and not is_units(row)
        return is_blank(row) or (is_labelled and any(_NO_UNIT.fullmatch(row.cell(c)) for c in columns))

    above = list(takewhile(lambda row: is_member(row) and row.cells != names, reversed(rows[:start])))
    above = [row for row in reversed(above) if any(row.cells == header for header in layout.headers)]
    below: list[Row] = []
    for before, row in pairwise(rows[end - 1 :]):
        is_apart = grid.source.text.count("\n", before.end, row.start) > 1 and _filled(row) < _filled(before)
        is_note = _filled(row) == 1 and bool(_NOTE.search("".join(row.cells)))
        if is_apart or is_note or (columns and any(map(_is_footer, row.cells))):
            break
        below += [row] if row.cells != names else []
    headers = [header for header in layout.headers if all(header != row.cells for row in above)]
    rows = list(dropwhile(is_units, [*above, *layout.rows, *below]))
    return Layout(grid, headers, rows or layout.rows)


def _is_footer(cell: str) -> bool:
    """A standard deviation comes after a mean. Before any, `SD` is a label."""
    return folded(cell) != "sd" and bool(_SUMMARY.fullmatch(folded(cell)))


def _value_columns(rows: Sequence[Row]) -> list[int]:
    """Gives the columns that mostly hold numbers or dates, in the rows that hold any."""
    votes: Counter[int] = Counter()
    for row in rows[-_SAMPLE:]:
        found = {i: is_value(cell) for i, cell in enumerate(row.cells) if not numbers.is_missing(cell)}
        if any(found.values()):
            votes.update({column: 1 if holds else -1 for column, holds in found.items()})
    return sorted(column for column, vote in votes.items() if vote >= 0)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_words(row: Row, columns: Sequence[int]) -> bool:
    """A row of mistyped numbers is not: it must be refused, and not passed over."""
    cells = [cell for column in columns if not numbers.is_missing(cell := row.cell(column))]
    if not is_value(row.cell(columns[0])):  # Its formulas are headings or totals.
        cells = [cell for cell in cells if not isinstance(cell, Formula)]
    return not any(map(is_value, cells)) and not (cells and all(map(_NUMERAL.match, cells)))


def _ends_in_summary(rows: Sequence[Row], columns: Sequence[int]) -> bool:
    """In a column of labels, `total` may name a series; it then has several rows, each with its time."""
    last = rows[-1]
    return all(isinstance(cell, Total) for cell in last.cells if cell) or any(
        column in columns or not last.cell(columns[0]) or all(row.cell(column) != cell for row in rows[:-1])
        for column, cell in enumerate(last.cells)
        if _SUMMARY.fullmatch(folded(cell))
    )


def _headers(
    rows: Sequence[Row], columns: Sequence[int], width: int, by_blanks: bool
) -> tuple[list[Row], int]:
    """Gives the rows of the header, and the position of the first row after them."""

    def is_full(row: Row) -> bool:
        return _filled(row) >= width

    def merit(row: Row) -> tuple[bool, int]:
        fits = by_blanks and _filled(row) == width  # Blanks also split a title into words.
        return fits, len({cell for cell in row.cells if cell and cell[0] not in "(["})

    # Details above the table may hold a number, but are narrower than it, or start with a word.
    is_data = [is_full(row) and all(is_value(row.cell(c)) for c in columns[:2]) for row in rows[:_SAMPLE]]
    first = is_data.index(True) if True in is_data else len(is_data)
    worded = [i for i in range(first) if _is_words(rows[i], columns) and _filled(rows[i]) >= min(2, width)]
    runs = [list(takewhile(worded.__contains__, range(i, first))) for i in worded if i - 1 not in worded]
    run = max(reversed(runs), key=lambda run: max(merit(rows[i]) for i in run), default=[])
    named = max((_filled(rows[i]) for i in run), default=0)
    if named >= width or (2 * named >= width and not _is_numbered(rows, run[-1] + 1, columns)):
        headers = sorted((rows[i] for i in run), key=merit, reverse=True)
        return [row for row in headers if len(row.cells) == len(headers[0].cells)], run[-1] + 1
    start = next(i for i, row in enumerate(rows) if is_full(row))
    return ([rows[start]], start + 1) if _is_numbered(rows, start, columns) else ([], start)


def _is_numbered(rows: Sequence[Row], position: int, columns: Sequence[int]) -> bool:
    """Tells whether this row is a header such as `year, 1, 2, 3`, whose columns are numbered sites."""
    row = rows[position] if position < len(rows) else Row((), 0, 0)
    first, *others = (row.cell(column) for column in columns)
    is_word = not numbers.is_missing(first) and not any(map(str.isdigit, first))
    return is_word and bool(others) and all(map(str.isdigit, others))


def _names_from_elsewhere(grid: Grid, first: Row, columns: Sequence[int]) -> tuple[str, ...]:
    """NumPy writes its header as a comment. With none at all, the columns are numbered from 1."""
    for row in reversed([row for row in grid.rows[:_SAMPLE] if row.is_comment and row.start < first.start]):
        if len(row.cells) == len(first.cells) and _is_words(row, columns):
            return row.cells
    return tuple(str(column + 1) for column in range(len(first.cells)))


def _has_row_name(grid: Grid, row: Row, width: int) -> bool:
    """R's write.table starts each row with a quoted name, which has no heading."""
    return len(row.cells) == width + 1 and grid.source.text.startswith(f'"{row.cells[0]}"', row.start)


def _check_widths(grid: Grid, rows: Sequence[Row], width: int) -> None:
    """Where the separator may also stand inside a cell, a row of another width has its cells out of place."""
    for row in rows if grid.separator in (",", " ") else ():
        if any(row.cells[width:]) or (grid.separator == " " and len(row.cells) < width):
            message = f"this row has {len(row.cells)} cells, but the header has {width}"
            hint = "put quotes around a cell that holds a comma, or save the file with semicolons"
            if grid.separator == " ":
                hint = "write NA in an empty cell, and put quotes around one that holds a space"
            raise grid.fault("E130", message, row, None, hint)
