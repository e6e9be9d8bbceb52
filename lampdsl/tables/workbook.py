"""Turns an .xlsx workbook into a grid. Its text shows a row on each line, for messages to point at."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, time
from typing import Any

import openpyxl

from lampdsl.errors import Diagnostic, ModelError, Source
from lampdsl.tables.calculation import Place
from lampdsl.tables.formulas import recalculated
from lampdsl.tables.grid import Exact, Grid, Row, choices, folded, quoted
from lampdsl.tables.headers import is_value

_MAX_UNPACKED_BYTES = 100_000_000
_STRICT = re.compile(rb"""(=\s*["'])http://purl\.oclc\.org/ooxml/(\w+)/""")
_OTHER_KINDS = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "a binary (.xlsb) workbook"}
_SAVE = "save it as an Excel Workbook (.xlsx), or as .csv"
Cells = dict[int, dict[int, str]]


def split_workbook(data: bytes, name: str, sheet: str | None) -> Grid:
    with _reading(f"{name} is damaged, or is no .xlsx workbook"):
        archive = _opened(data, name)
        is_strict = (
            bool(_STRICT.search(archive.read("_rels/.rels")))
            if "_rels/.rels" in archive.namelist()
            else False
        )
    kind = (
        "a Strict Open XML workbook that cannot be read" if is_strict else "damaged, or is no .xlsx workbook"
    )
    with _reading(f"{name} is {kind}"):
        data = _transitional(archive) if is_strict else data
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), data_only=only, keep_links=False)
            for only in (True, False)
        )
        titles = [page.title for page in values.worksheets]
        if sheet is None:
            chosen = [page.title for page in values.worksheets if page.sheet_state == "visible"]
        elif not (chosen := [title for title in titles if folded(title) == folded(sheet)]):
            message = f"{name} has no sheet {quoted(sheet)}"
            raise ModelError(Diagnostic("E131", message, hint=f"its sheets are {choices(titles)}"))
        results = {title: recalculated(archive, values[title], formulas[title]) for title in chosen}
    pages = {title: _cells(values[title], results[title]) for title in chosen}
    tables = [title for title, cells in pages.items() if _holds_data(cells)] or chosen[:1]
    if len(tables) > 1:
        message = f"{name} has data on several sheets: {choices(tables)}"
        raise ModelError(Diagnostic("E134", message, hint=f"name one: `sheet = {quoted(tables[0])}`"))
    return _grid(pages[tables[0]] if tables else {}, name, values.epoch)


@contextmanager
def _reading(message: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ModelError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise ModelError(Diagnostic("E130", message, hint=_SAVE)) from None


def _opened(data: bytes, name: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
        message = f"unpacked, {name} is larger than {_MAX_UNPACKED_BYTES // 1_000_000} MB"
        raise ModelError(Diagnostic("E102", message, hint="save only the columns that are needed"))
    for part, kind in _OTHER_KINDS.items():
        if part in archive.namelist():
            raise ModelError(Diagnostic("E130", f"{name} is {kind}, which is not read", hint=_SAVE))
    return archive


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """Gives a Strict Open XML workbook under the usual namespaces, which are all that openpyxl knows."""
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(
                name, _STRICT.sub(rb"\1http://schemas.openxmlformats.org/\2/2006/", archive.read(name))
            )
    return stream.getvalue()


def _cells(values: Any, results: Mapping[Place, str]) -> Cells:
    cells: Cells = defaultdict(dict)
    # `iter_rows` would make every cell up to the last formatted one, which may be a million rows down.
    for (row, column), cell in values._cells.items():
        if text := results.get((row, column)) or _text(cell.value):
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


def _grid(cells: Cells, name: str, epoch: datetime) -> Grid:
    columns = sorted({column for row in cells.values() for column in row})
    rows, lines, start = [], [], 0
    for number in range(1, max(cells, default=0) + 1):
        row = tuple(cells[number].get(column, "") for column in columns) if number in cells else ()
        lines.append(line := " | ".join(row))
        if row:
            is_comment = row[0].startswith("# ") and not any(row[1:])
            rows.append(Row(row, start, start + len(line), is_comment))
        start += len(line) + 1
    return Grid(Source(name, "\n".join(lines)), rows, "", columns, epoch)
