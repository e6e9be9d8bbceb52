"""CSV and TSV in UTF-8, with floats that read back exactly."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from lampdsl.formats.table import Table


def csv_chunks(table: Table, separator: str = ",") -> Iterator[bytes]:
    yield _line((_escaped(name, separator) for name in table.columns), separator)
    for block in table.blocks():
        if all(column.dtype.kind == "f" for column in block):
            yield _float_lines(np.column_stack(block)).replace(b",", separator.encode())
        else:
            cells = [_cells(column, separator) for column in block]
            yield b"".join(_line(row, separator) for row in zip(*cells, strict=True))


def tsv_chunks(table: Table) -> Iterator[bytes]:
    return csv_chunks(table, "\t")


def _line(cells: Iterable[str], separator: str) -> bytes:
    return (separator.join(cells) + "\n").encode()


def _float_lines(rows: NDArray[np.float64]) -> bytes:
    # orjson prints the shortest exact decimals of a whole array, many times faster than repr does.
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].replace(b"],[", b"\n") + b"\n"
    nulls = rows[~np.isfinite(rows)]
    if np.isnan(nulls).all():
        return text.replace(b"null", b"NaN")
    # These are the spellings that Python, pandas and R all read.
    words = np.where(np.isnan(nulls), b"NaN", np.where(nulls > 0, b"Inf", b"-Inf"))
    return text.replace(b"null", b"%b") % tuple(words.tolist())


def _cells(column: NDArray[Any], separator: str) -> list[str]:
    if column.dtype.kind == "f":
        return _float_lines(column[:, None]).decode().split()
    if column.dtype.kind in "iub":
        return [str(value) for value in column.tolist()]
    return [_escaped(str(value), separator) for value in column.tolist()]


def _escaped(text: str, separator: str) -> str:
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text  # A spreadsheet would run it as a formula.
    if any(sign in text for sign in (separator, '"', "\n", "\r")):
        text = '"' + text.replace('"', '""') + '"'
    return text
