"""Strict JSON in UTF-8: NaN and the infinities become null."""

from collections.abc import Iterator

import orjson

from lampdsl.formats.tabular import CELLS_IN_A_BLOCK, Table


def json_document(data: object) -> bytes:
    """Writes nested dicts, lists, numbers and contiguous arrays, indented for reading."""
    return orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_INDENT_2) + b"\n"


def json_chunks(table: Table) -> Iterator[bytes]:
    """Writes one object, with a list for each column."""
    yield b"{"
    for index, (name, column) in enumerate(table.columns.items()):
        yield (b",\n  " if index else b"\n  ") + orjson.dumps(name) + b": ["
        for start in range(0, column.size, CELLS_IN_A_BLOCK):
            values = column.flat[start : start + CELLS_IN_A_BLOCK]
            plain = values if values.dtype.kind == "f" else values.tolist()
            yield (b"," if start else b"") + orjson.dumps(plain, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
        yield b"]"
    yield b"\n}\n"
