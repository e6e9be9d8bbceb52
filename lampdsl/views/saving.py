"""Which format a file's extension stands for. Nothing heavy is imported until a table is written."""

import importlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lampdsl.errors import Diagnostic, UsageError

if TYPE_CHECKING:
    from lampdsl.formats.table import Table


class TableFormat(NamedTuple):
    extension: str
    module: str
    writer: str


TABLE_FORMATS = {
    "table": TableFormat(".txt", "lampdsl.views.tables", "text_chunks"),
    "csv": TableFormat(".csv", "lampdsl.formats.delimited", "csv_chunks"),
    "tsv": TableFormat(".tsv", "lampdsl.formats.delimited", "tsv_chunks"),
    "json": TableFormat(".json", "lampdsl.formats.json", "json_chunks"),
}
FIGURE_EXTENSIONS = (".png", ".pdf", ".svg")


def table_chunks(table: "Table", format: str) -> Iterator[bytes]:
    _, module, writer = TABLE_FORMATS[format]
    return getattr(importlib.import_module(module), writer)(table)


def table_format(path: Path, asked: str | None = None) -> str:
    """The format that the extension names. With `asked`, any extension will do but another format's."""
    by_extension = {format.extension: name for name, format in TABLE_FORMATS.items()}
    implied = by_extension.get(path.suffix.lower())
    if implied and asked and implied != asked:
        message = f"{path} is named as a {implied} file, but the format is {asked}"
        raise UsageError(
            Diagnostic("E432", message, hint=f"end its name with {TABLE_FORMATS[asked].extension}")
        )
    if chosen := asked or implied:
        return chosen
    raise _unknown_extension(path, "table", by_extension)


def figure_format(path: Path) -> str:
    if path.suffix.lower() not in FIGURE_EXTENSIONS:
        raise _unknown_extension(path, "figure", FIGURE_EXTENSIONS)
    return path.suffix.lower().removeprefix(".")


def _unknown_extension(path: Path, thing: str, known: Iterable[str]) -> UsageError:
    *others, last = sorted(known)
    hint = f"end its name with {', '.join(others)} or {last}"
    return UsageError(Diagnostic("E432", f"cannot tell a {thing} format from the name {path}", hint=hint))
