"""Parquet: the rows and columns of the CSV, with the record in the file's metadata."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import pyarrow
import pyarrow.parquet

from lampdsl.formats.files import written_whole
from lampdsl.formats.record import RECORD_KEY, record_text
from lampdsl.formats.tabular import run_table
from lampdsl.simulation.run_data import RunData

_CELLS_IN_A_ROW_GROUP = 1 << 22


def write_parquet(path: Path, parts: Iterable[RunData], names: Sequence[str]) -> None:
    with written_whole(path) as stream, ExitStack() as stack:
        writer = None
        for part in parts:
            table = run_table(part, names)
            keys = list(table.columns)[: table.keys]
            for block in table.blocks(_CELLS_IN_A_ROW_GROUP):
                rows = pyarrow.table(block, names=list(table.columns))
                # A stored Arrow schema would hide the record, which is known only at the end, from readers.
                writer = writer or stack.enter_context(
                    pyarrow.parquet.ParquetWriter(
                        stream, rows.schema, use_dictionary=keys, store_schema=False
                    )
                )
                writer.write_table(rows)
        assert writer is not None
        writer.add_key_value_metadata({RECORD_KEY: record_text(part, keys)})
