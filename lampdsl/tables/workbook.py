"""Turns an .xlsx workbook into a grid. Its text shows a row on each line, for messages to point at."""

import io
import warnings
import zipfile
from collections import defaultdict
from datetime import datetime, time
from typing import Any

import openpyxl

from lampdsl.errors import Diagnostic, ModelError, Source
from lampdsl.tables.grid import Exact, Grid, Row, choices, folded, quoted
from lampdsl.tables.headers import is_value

_MAX_UNPACKED_BYTES = 100_000_000
Cells = dict[int, dict[int, str]]


def split_workbook(data: bytes, name: str, sheet: str | None) -> Grid:
    values, formulas = _load(data, name, with_formulas=False), _load(data, name, with_formulas=True)
    titles = [page.title for page in values.worksheets]
    if sheet is None:
        chosen = [page.title for page in values.worksheets if page.sheet_state == "visible"]
    elif not (chosen := [title for title in titles if folded(title) == folded(sheet)]):
        message = f"{name} has no sheet {quoted(sheet)}"
        raise ModelError(Diagnostic("E131", message, hint=f"its sheets are {choices(titles)}"))
    pages = {title: _cells(values[title], formulas[title]) for title in chosen}
    tables = [title for title, cells in pages.items() if _holds_data(cells)] or chosen[:1]
    if len(tables) > 1:
        message = f"{name} has data on several sheets: {choices(tables)}"
        raise ModelError(Diagnostic("E134", message, hint=f"name one: `sheet = {quoted(tables[0])}`"))
    return _grid(pages[tables[0]] if tables else {}, name)


def _load(data: bytes, name: str, with_formulas: bool) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) <= _MAX_UNPACKED_BYTES:
                return openpyxl.load_workbook(io.BytesIO(data), data_only=not with_formulas, keep_links=False)
    except Exception:  # openpyxl passes on whatever its parsers raise.
        message = f"{name} is damaged, or is no .xlsx workbook"
        raise ModelError(Diagnostic("E130", message, hint="save it as .xlsx or .csv")) from None
    message = f"unpacked, {name} is larger than {_MAX_UNPACKED_BYTES // 1_000_000} MB"
    raise ModelError(Diagnostic("E102", message, hint="save only the columns that are needed"))


def _cells(values: Any, formulas: Any) -> Cells:
    cells: Cells = defaultdict(dict)
    # `iter_rows` would make every cell up to the last formatted one, which may be a million rows down.
    for (row, column), cell in values._cells.items():
        value = cell.value
        if value is None and cell.data_type == "n" and formulas.cell(row, column).data_type == "f":
            value = "=formula"  # that was never calculated
        if text := _text(value):
            cells[row][column] = text
    for merged in values.merged_cells.ranges:  # A label that is merged downwards stands for each row.
        label = cells.get(merged.min_row, {}).get(merged.min_col)
        for row in range(merged.min_row + 1, merged.max_row + 1):
            if label and row in cells:
                cells[row][merged.min_col] = label
    return cells


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else " ".join(str(value).split())


def _holds_data(cells: Cells) -> bool:
    return sum(len(row) > 1 and any(map(is_value, row.values())) for row in cells.values()) > 1


def _grid(cells: Cells, name: str) -> Grid:
    columns = sorted({column for row in cells.values() for column in row})
    rows, lines, start = [], [], 0
    for number in range(1, max(cells, default=0) + 1):
        row = tuple(cells[number].get(column, "") for column in columns) if number in cells else ()
        lines.append(line := " | ".join(row))
        if row:
            is_comment = row[0].startswith("# ") and not any(row[1:])
            rows.append(Row(row, start, start + len(line), is_comment))
        start += len(line) + 1
    return Grid(Source(name, "\n".join(lines)), rows, "")
