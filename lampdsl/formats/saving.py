"""Which format a file's extension stands for. Nothing heavy is imported until a table is written."""

import importlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lampdsl.errors import Diagnostic, UsageError
from lampdsl.errors.extras import require
from lampdsl.errors.wording import joined
from lampdsl.formats.files import check_room, write_file

if TYPE_CHECKING:
    from lampdsl.formats.record import Origin
    from lampdsl.formats.tabular import Table
    from lampdsl.simulation.run_data import RunData


class TableFormat(NamedTuple):
    extension: str
    module: str
    writer: str
    package: str | None = None
    min_bytes: float = 2  # For each value.

    def load(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(self.module), self.writer)


TABLE_FORMATS = {
    "table": TableFormat(".txt", "lampdsl.formats.aligned_text", "text_chunks"),
    "csv": TableFormat(".csv", "lampdsl.formats.csv", "csv_chunks"),
    "tsv": TableFormat(".tsv", "lampdsl.formats.csv", "tsv_chunks"),
    "json": TableFormat(".json", "lampdsl.formats.json", "json_chunks"),
}
# These hold the result of a run, with a record of what gave it. Each is also the name of an extra.
STORED_FORMATS = {
    "parquet": TableFormat(".parquet", "lampdsl.formats.parquet", "write_parquet", "pyarrow", 0.1),
    "netcdf": TableFormat(".nc", "lampdsl.formats.netcdf", "write_netcdf", "netCDF4", 8),
}
STREAMED_FORMATS = ("csv", "tsv", *STORED_FORMATS)
FIGURE_EXTENSIONS = (".png", ".pdf", ".svg")

RUN_FORMATS = TABLE_FORMATS | STORED_FORMATS
RECORDED_TABLE_FORMATS = (*TABLE_FORMATS, "parquet")


def table_chunks(table: "Table", format: str) -> Iterator[bytes]:
    return TABLE_FORMATS[format].load()(table)


def part_chunks(parts: Iterable["RunData"], format: str, names: Sequence[str] = ()) -> Iterator[bytes]:
    """Gives the text of a result. Only a streamed format takes more than one part."""
    from lampdsl.formats.tabular import run_table

    write = TABLE_FORMATS[format].load()
    for index, part in enumerate(parts):
        table = run_table(part, names)
        yield from write(table, has_header=False) if index else write(table)


def save_parts(path: Path, parts: Iterable["RunData"], format: str, names: Sequence[str] = ()) -> None:
    """Saves a result, from one part or from many, whole or not at all."""
    from lampdsl.formats.tabular import quantities

    def checked() -> Iterator["RunData"]:
        for index, part in enumerate(parts):
            if not index:
                values = math.prod(part.grid.shape) * len(part.t) * len(quantities(part, names))
                check_room(path, int(values * RUN_FORMATS[format].min_bytes))
            yield part

    if format in STORED_FORMATS:
        STORED_FORMATS[format].load()(path, checked(), names)
    else:
        write_file(path, part_chunks(checked(), format, names))


def save_table(path: Path, table: "Table", format: str, origin: "Origin") -> None:
    """Saves it in one of the RECORDED_TABLE_FORMATS, whole or not at all."""
    if format == "parquet":
        from lampdsl.formats.parquet import write_table

        write_table(path, table, origin)
    else:
        write_file(path, table_chunks(table, format))


def table_format(path: Path, asked: str | None = None, among: Iterable[str] = TABLE_FORMATS) -> str:
    """Gives the format that the extension names. With `asked`, any extension will do but another format's."""
    by_extension = {RUN_FORMATS[name].extension: name for name in among}
    implied = by_extension.get(path.suffix.lower())
    if implied and asked and implied != asked:
        message = f"{path} is named as a {implied} file, but the format is {asked}"
        raise UsageError(
            Diagnostic("E432", message, hint=f"end its name with {TABLE_FORMATS[asked].extension}")
        )
    if chosen := asked or implied:
        if package := RUN_FORMATS[chosen].package:
            require(package, f"writing {path}", chosen)
        return chosen
    if any(path.suffix.lower() == format.extension for format in RUN_FORMATS.values()):
        message, hint = (
            f"this output cannot go to a {path.suffix} file",
            f"end its name with {joined(sorted(by_extension), 'or')}",
        )
        raise UsageError(Diagnostic("E432", message, hint=hint))
    raise _unknown_extension(path, "table", by_extension)


def figure_format(path: Path) -> str:
    if path.suffix.lower() not in FIGURE_EXTENSIONS:
        raise _unknown_extension(path, "figure", FIGURE_EXTENSIONS)
    return path.suffix.lower().removeprefix(".")


def _unknown_extension(path: Path, thing: str, known: Iterable[str]) -> UsageError:
    hint = f"end its name with {joined(sorted(known), 'or')}"
    return UsageError(Diagnostic("E432", f"cannot tell a {thing} format from the name {path}", hint=hint))
