"""CSV and TSV in UTF-8, with floats that read back exactly."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from lampdsl.formats.tabular import Table


def csv_chunks(table: Table, has_header: bool = True, separator: str = ",") -> Iterator[bytes]:
    if has_header:
        yield _line((_escaped(name, separator) for name in table.columns), separator)
    for block in table.blocks():
        if all(column.dtype.kind == "f" for column in block):
            yield _float_lines(np.column_stack(block), separator)
            continue
        pieces: list[list[bytes]] = []
        for is_float, columns in groupby(block, lambda column: column.dtype.kind == "f"):
            if is_float:
                pieces.append(_float_lines(np.column_stack([*columns]), separator).splitlines())
            else:
                pieces += [_cells(column, separator) for column in columns]
        yield b"\n".join(map(separator.encode().join, zip(*pieces, strict=True))) + b"\n"


def tsv_chunks(table: Table, has_header: bool = True) -> Iterator[bytes]:
    return csv_chunks(table, has_header, "\t")


def _line(cells: Iterable[str], separator: str) -> bytes:
    return (separator.join(cells) + "\n").encode()


def _float_lines(rows: NDArray[np.float64], separator: str) -> bytes:
    # orjson prints the shortest exact decimals of a whole array, many times faster than repr does.
    signs = np.frombuffer(orjson.dumps(rows.ravel(), option=orjson.OPT_SERIALIZE_NUMPY), np.uint8)[1:].copy()
    signs[-1] = ord(",")
    ends = np.flatnonzero(signs == ord(",")).reshape(rows.shape)
    signs[ends[:, :-1]], signs[ends[:, -1]] = ord(separator), ord("\n")
    text = signs.tobytes()
    nulls = rows[~np.isfinite(rows)]
    if np.isnan(nulls).all():
        text = text.replace(b"null", b"NaN") if nulls.size else text
    else:
        # These are the spellings that Python, pandas and R all read.
        words = np.where(np.isnan(nulls), b"NaN", np.where(nulls > 0, b"Inf", b"-Inf"))
        text = text.replace(b"null", b"%b") % tuple(words.tolist())
    return text


def _cells(column: NDArray[Any], separator: str) -> list[bytes]:
    if column.dtype.kind in "iu":
        return orjson.dumps(column.tolist())[1:-1].split(b",")
    values = column.tolist()
    texts = {text: _escaped(text, separator).encode() for text in set(map(str, values))}
    return [texts[str(value)] for value in values]


def _escaped(text: str, separator: str) -> str:
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text  # A spreadsheet would run it as a formula.
    if any(sign in text for sign in (separator, '"', "\n", "\r")):
        text = '"' + text.replace('"', '""') + '"'
    return text
