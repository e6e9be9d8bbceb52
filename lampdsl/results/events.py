"""What `Result.events` returns."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from lampdsl.errors import Diagnostic, did_you_mean
from lampdsl.errors.diagnostic import UnknownName
from lampdsl.errors.wording import counted
from lampdsl.formats.aligned_text import short_html, short_text
from lampdsl.formats.files import check_writable, files_of
from lampdsl.formats.saving import RECORDED_TABLE_FORMATS, save_table, table_format
from lampdsl.formats.tabular import Table, event_table
from lampdsl.pickling import Stored
from lampdsl.simulation.run_data import RunData
from lampdsl.syntax.names import normal_name

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class EventLog(Stored):
    """A row for each event that fired: its member, `t`, `event`, and the states after it.

    `log[name]` is a column, as a read-only array. Like a data frame, it counts rows and iterates over names.
    """

    _columns: dict[str, NDArray[Any]]
    _keys: int
    _origin: RunData  # It holds no values.

    @cached_property
    def _table(self) -> Table:
        return Table.of(self._columns, self._keys)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._columns)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Gives those of the runs, and says if the solver's error decides the times of events."""
        return self._origin.warnings

    def __getitem__(self, name: str) -> NDArray[Any]:
        if (name := normal_name(str(name))) not in self._columns:
            message = f"the log of events has no column called {name}"
            raise UnknownName(Diagnostic("E201", message, hint=did_you_mean(name, self._columns)))
        return self._table.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._table)

    def to_pandas(self) -> "pandas.DataFrame":
        """Gives a new frame with the columns and rows of the CSV output."""
        return self._table.to_pandas()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all rows to a .csv, .tsv, .json, .txt or .parquet file, whole or not at all."""
        file = Path(path)
        format = table_format(file, among=RECORDED_TABLE_FORMATS)
        check_writable(file, spare=files_of(self._origin.sources))
        save_table(file, self._table, format, self._origin)

    def __repr__(self) -> str:
        return f"{counted(len(self), 'event')}\n{short_text(self._table, shutil.get_terminal_size().columns)}"

    def _repr_html_(self) -> str:
        return short_html(self._table, counted(len(self), "event"))


def event_log(run_data: RunData) -> EventLog:
    table = event_table(run_data)
    warnings = (*run_data.warnings, *run_data.events.get("warnings", ()))
    origin = replace(run_data, params={}, states={}, lets={}, drawn={}, events={}, warnings=warnings)
    return EventLog(dict(table.columns), table.keys, origin)
