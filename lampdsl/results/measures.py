"""What `measure` returns."""

import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lampdsl.analysis.measures.findings import MeasureData
from lampdsl.errors import Diagnostic, did_you_mean
from lampdsl.errors.diagnostic import UnknownName
from lampdsl.errors.wording import counted
from lampdsl.formats.aligned_text import short_html, short_text
from lampdsl.formats.files import check_writable, files_of
from lampdsl.formats.saving import RECORDED_TABLE_FORMATS, save_table, table_format
from lampdsl.formats.tabular import Table
from lampdsl.pickling import Stored
from lampdsl.results.result import read_only
from lampdsl.simulation.family_arrays import Columns

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Measures(Stored):
    """A value of each measure for each member. It cannot be changed, and its arrays are read-only.

    `measures[name]` is a column. Its axes are a list of scenarios, each name that was varied, the draws and
    the runs, as far as the call had them. A summary holds names such as `median(name)`. A measure of a whole
    family has a column for each member, and under its own name gives them all, with the indices last.
    """

    _data: MeasureData

    @cached_property
    def _table(self) -> Table:
        return self._data.table()

    @property
    def columns(self) -> tuple[str, ...]:
        """Gives the names of the measures and their errors, or those of a summary's statistics."""
        return tuple(self._table.columns)[self._table.keys :]

    @property
    def axes(self) -> Mapping[str, NDArray[np.float64]]:
        """Gives the values of each varied name, in the order of their axes."""
        return MappingProxyType({name: read_only(values) for name, values in self._data.grid.axes.items()})

    @property
    def seed(self) -> int | None:
        """Gives the seed that repeats a random result. It is None if nothing was random."""
        seed = self._data.settings.get("seed")
        return None if seed is None else int(seed)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Says how many members have no value and why, and whatever else needs a second look."""
        return self._data.warnings

    @property
    def settings(self) -> Mapping[str, str | float]:
        """Gives the method, runs, seed, scenario and changes that gave these values."""
        return MappingProxyType(dict(self._data.settings))

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name in self._families:
            family, headings = self._families[name]
            array = np.full((*family.shape, *self._data.grid.shape), np.nan)
            for member, heading in headings.items():
                array[family.places[member]] = self[heading]
            indices = len(family.shape)
            return read_only(np.moveaxis(array, range(indices), range(-indices, 0)))
        if name not in (columns := self._table.columns):
            hint = did_you_mean(str(name), columns) or f"it has {', '.join(columns)}"
            raise UnknownName(Diagnostic("E201", f"there is no column called {name}", hint=hint))
        return read_only(columns[name].reshape([len(axis) for axis in self._data.dimensions().values()]))

    @property
    def _families(self) -> Mapping[str, Columns]:
        return {} if self._data.is_summary else self._data.families

    def __contains__(self, name: object) -> bool:
        return name in self._table.columns or name in self._families

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def to_dict(self) -> dict[str, list[Any]]:
        """Gives a list for each column of the CSV output."""
        return {name: column.ravel().tolist() for name, column in self._table.columns.items()}

    def to_pandas(self) -> "pandas.DataFrame":
        """Gives a new frame with the columns and rows of the CSV output."""
        return self._table.to_pandas()

    def plot(self, *names: str, ax: "Axes | None" = None) -> "Figure":
        """Draws the measures named, or all: against what was varied, or else their distributions."""
        from lampdsl.views.figures.given_axes import drawn_into
        from lampdsl.views.figures.measures import measure_figure

        return drawn_into(ax, lambda: measure_figure(self._data, names))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all rows to a .csv, .tsv, .json, .txt or .parquet file, whole or not at all."""
        file = Path(path)
        format = table_format(file, among=RECORDED_TABLE_FORMATS)
        check_writable(file, spare=files_of(self._data.sources))
        self._data.warn_of_losses(format)
        save_table(file, self._table, format, self._data)

    def __repr__(self) -> str:
        return f"{self._caption()}\n{short_text(self._table, shutil.get_terminal_size().columns)}"

    def _repr_html_(self) -> str:
        return short_html(self._table, self._caption())

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._table.columns)

    def _caption(self) -> str:
        parts = [
            f"{'Summary of measures' if self._data.is_summary else 'Measures'} of {self._data.outline.name}"
        ]
        parts += [counted(int(np.prod(shape)), "member")] if (shape := self._data.grid.shape) else []
        return ", ".join([*parts, *([] if self.seed is None else [f"seed {self.seed}"])])
