"""What `simulate` and `sweep` return."""

import math
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lampdsl.errors import Diagnostic, LampWarning
from lampdsl.errors.wording import counted
from lampdsl.formats.aligned_text import short_html, short_text
from lampdsl.formats.datasets import dataset
from lampdsl.formats.files import check_writable, files_of
from lampdsl.formats.saving import RUN_FORMATS, save_parts, table_format
from lampdsl.formats.tabular import run_table
from lampdsl.pickling import Stored
from lampdsl.simulation.family_arrays import Columns, family_array, family_columns
from lampdsl.simulation.run_data import RunData
from lampdsl.syntax.names import normal_name
from lampdsl.views.figures.plots import run_figure

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from lampdsl.results.events import EventLog


@dataclass(frozen=True, eq=False, repr=False)
class Result(Stored):
    """The values of a run, an ensemble or a sweep. It cannot be changed, and its arrays are read-only.

    `result[name]` is a state, let or param over time. Its leading axes are a list of scenarios, each name
    that was varied, the draws and the runs, as far as the call had them. A summary holds names such as
    `mean(N)`. A family's indices are axes too, just before time.
    """

    _data: RunData

    @property
    def t(self) -> NDArray[np.float64]:
        """Gives the output times."""
        return read_only(self._data.t)

    @property
    def columns(self) -> tuple[str, ...]:
        """Gives the names of the states, then of the lets; or those of a summary's statistics."""
        return tuple(self._data.statistics() if self._data.summary else self._data.outline.columns)

    @property
    def axes(self) -> Mapping[str, NDArray[np.float64]]:
        """Gives the values of each varied name, in the order of their axes."""
        return MappingProxyType({name: read_only(values) for name, values in self._data.grid.axes.items()})

    @property
    def draws(self) -> Mapping[str, NDArray[np.float64]]:
        """Gives each value that `draws` or `params` set, over the leading axes up to that of the draws."""
        shape = self._data.shape[: -1 if self._data.grid.runs else None]
        return MappingProxyType({n: read_only(v.reshape(shape)) for n, v in self._data.drawn.items()})

    @property
    def seed(self) -> int | None:
        """Gives the seed that repeats a random result. It is None if nothing was random."""
        seed = self._data.settings.get("seed")
        return None if seed is None else int(seed)

    @property
    def failed_at(self) -> NDArray[np.float64]:
        """Gives the time at which each member failed, or NaN if it did not. In a summary, the earliest."""
        return read_only(self._data.failed_at)

    @property
    def stopped_at(self) -> NDArray[np.float64]:
        """Gives the time at which a `stop` ended each member, or NaN. In a summary, the earliest."""
        return read_only(self._data.stop_times())

    @property
    def events(self) -> "EventLog":
        """Gives the log of events. Unless the call had `events=True`, the first use makes the runs again."""
        from lampdsl.results.events import event_log

        log = event_log(self._data)
        for warning in log.warnings[len(self.warnings) :]:
            warnings.warn(LampWarning(warning), stacklevel=2)
        return log

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Says how many members failed and why, and whatever else needs a second look."""
        return self._data.warnings

    @property
    def settings(self) -> Mapping[str, str | float]:
        """Gives the engine, method, tolerances, seed, scenario and changes that gave these values."""
        return MappingProxyType(dict(self._data.settings))

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        if name == "t":
            return np.broadcast_to(self.t, (*self._data.shape, len(self.t)))
        if str(name).startswith("extinct(") and (missed := self._missed_stops):
            warnings.warn(LampWarning(missed), stacklevel=2)
        if name not in self._data.outline.entries and (family := self._families.get(normal_name(str(name)))):
            return family_array(self._data, family)
        return self._data.column(name)

    @property
    def _missed_stops(self) -> Diagnostic | None:
        return self._data.summary.missed_stops if self._data.summary else None

    @cached_property
    def _families(self) -> dict[str, Columns]:
        return family_columns(self._data)

    def __contains__(self, name: object) -> bool:
        return name == "t" or name in self._data.names or name in list(self._families)

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def to_pandas(self) -> "pandas.DataFrame":
        """Gives a new frame with the columns and rows of the CSV output."""
        return run_table(self._data).to_pandas()

    def to_xarray(self, families: bool = False) -> "xarray.Dataset":
        """Gives a new dataset, whose dimensions are the leading axes and `t`. Docs become `long_name`s.

        With `families`, each family is one variable, with a dimension for each of its indices.
        """
        return dataset(self._data, self.draws, self._families if families else {})

    def plot(self, *names: str, log: bool | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draws a Matplotlib figure of the names given, or of all states and lets.

        Keep it with `.savefig(path)`. `log` forces logarithmic or linear axes; by default they are chosen
        from the values. A figure of one panel can be drawn into `ax`.
        """
        from lampdsl.views.figures.given_axes import drawn_into

        return drawn_into(ax, lambda: run_figure(self._data, names, log))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all rows to a .csv, .tsv, .json, .txt, .parquet or .nc file, whole or not at all."""
        file = Path(path)
        format = table_format(file, among=RUN_FORMATS)
        check_writable(file, spare=files_of(self._data.sources))
        save_parts(file, [self._data], format)

    def __repr__(self) -> str:
        return f"{self._caption()}\n{short_text(run_table(self._data), shutil.get_terminal_size().columns)}"

    def _repr_html_(self) -> str:
        return short_html(run_table(self._data), self._caption())

    def _ipython_key_completions_(self) -> list[str]:
        return [*self._families, *self._data.names]

    def _caption(self) -> str:
        run_data, t = self._data, self.t
        times = f"t = {t[0]:.10g}" + (f" to {t[-1]:.10g}" if len(t) > 1 else "")
        grid, runs = run_data.grid, int(run_data.settings.get("runs", 0))
        draws = int(run_data.settings.get("draws", 0))
        over = [*["scenarios"] * bool(grid.scenarios), *grid.axes]
        kind = "Summary" if run_data.summary else "Sweep" if over else "Ensemble" if runs or draws else "Run"
        parts = [f"{kind} of {run_data.outline.name}" + (f" over {' and '.join(over)}" if over else "")]
        parts += [counted(math.prod(grid.summarised.shape), "member")] if over else []
        parts += [counted(draws, "draw") + " each" * bool(over)] if draws else []
        parts += [counted(runs, "run") + " each" * bool(over or draws)] if runs else []
        if not run_data.summary and (failures := np.count_nonzero(~np.isnan(run_data.failed_at))):
            parts[-1] += f" ({failures:,} failed)"
        caption = ", ".join([*parts, *([] if self.seed is None else [f"seed {self.seed}"]), times])
        return f"{caption}\nNote: {missed.message}" if (missed := self._missed_stops) else caption


def data_of(result: Result) -> RunData:
    """Gives its data, for the command line."""
    return result._data


def read_only(array: NDArray[np.float64]) -> NDArray[np.float64]:
    # Arrays come out of a pickle writable, so the flag is set on the way out.
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
