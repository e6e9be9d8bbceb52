"""Reads a table of measurements, as people and their programs save them.

Bytes become a grid of cells (`delimited`, `workbook`), the grid a header and rows (`headers`), and a column
(`names`) numbers or times (`numbers`, `dates`, `timing`) only when it is asked for, so that a fault in
another does no harm.
"""

from collections.abc import Iterable

from lampdsl.errors import Diagnostic, ModelError, Source
from lampdsl.tables.columns import Conventions
from lampdsl.tables.decoding import decode_table
from lampdsl.tables.delimited import split_text
from lampdsl.tables.headers import arrange
from lampdsl.tables.table import Table

__all__ = ["Conventions", "Table", "parse_table"]

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def parse_table(
    file: Source, conventions: Conventions | None = None, sheet: str | None = None, words: Iterable[str] = ()
) -> Table:
    """`file` comes from `source_files.read_data`. Raises ModelError, as do the table's methods.

    `words` are the names and values that will be looked up: they tell one legacy code page from another.
    """
    data = file.text.encode("latin-1")
    if data.startswith(_OLD_EXCEL):
        message = f"{file.name} is an old or password-protected workbook"
        raise ModelError(Diagnostic("E130", message, hint="save it as .xlsx or .csv, with no password"))
    if data.startswith(_ZIP):
        from lampdsl.tables.workbook import split_workbook

        grid = split_workbook(data, file.name, sheet)
    elif sheet is not None:
        raise ModelError(
            Diagnostic("E131", f"{file.name} is text, so it has no sheets", hint="leave out `sheet`")
        )
    else:
        grid = split_text(Source(file.name, decode_table(data, file.name, words)))
    layout = arrange(grid)
    return Table(layout, layout.rows, conventions or Conventions())
