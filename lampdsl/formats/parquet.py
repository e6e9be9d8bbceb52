"""Parquet: the rows and columns of the CSV, with the record in the file's metadata."""

import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pyarrow
import pyarrow.parquet

from lampdsl.errors import Diagnostic
from lampdsl.formats.files import written_whole
from lampdsl.formats.record import RECORD_KEY, Origin, record_text
from lampdsl.formats.tabular import Table, run_table
from lampdsl.simulation.run_data import RunData

_CELLS_IN_A_ROW_GROUP = 1 << 22
# Readers refuse a file whose metadata is very long.
_MAX_STOP_TIMES = 1_000_000


def write_table(path: Path, table: Table, origin: Origin) -> None:
    rows = pyarrow.table(table.rows(0, len(table)), names=list(table.columns))
    record = {RECORD_KEY: record_text(origin, list(table.columns)[: table.keys])}
    with written_whole(path) as stream:
        pyarrow.parquet.write_table(rows.replace_schema_metadata(record), stream)


def write_parquet(path: Path, parts: Iterable[RunData], names: Sequence[str]) -> None:
    with written_whole(path) as stream, ExitStack() as stack:
        writer, stop_times = None, []
        for part in parts:
            if part.outline.can_stop and math.prod(part.grid.shape) <= _MAX_STOP_TIMES:
                stop_times += part.stop_times().ravel().tolist()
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
        if part.outline.can_stop and not stop_times:
            message = f"the file leaves out stopped_at, as it has more than {_MAX_STOP_TIMES:,} members"
            warning = Diagnostic("W415", message, hint="write a .nc file")
            part = replace(part, warnings=(*part.warnings, warning))
        writer.add_key_value_metadata({RECORD_KEY: record_text(part, keys, stop_times)})
