"""Picks the figure that suits a run or a sweep."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lampdsl.engine.batch import Batch
from lampdsl.errors import Diagnostic, UsageError
from lampdsl.formats.table import quantities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_drawable(axes: Iterable[Sequence[float] | np.ndarray]) -> None:
    """Refuses a sweep over more names than a figure can show. Call it before the work."""
    if (count := sum(np.ptp(values) > 0 for values in axes)) > 2:
        message = f"a figure shows one or two varied names, and this sweep has {count}"
        raise UsageError(Diagnostic("E434", message, hint="hold the others at one value each"))


def batch_figure(batch: Batch, names: Sequence[str] = (), log: bool | None = None) -> "Figure":
    from lampdsl.views import sweeps, time_series

    check_drawable(batch.grid.axes.values())
    if not (columns := quantities(batch, names)):
        raise UsageError(Diagnostic("E434", "there is nothing to draw", hint="name a state or a let"))

    # Values may come in any order, and twice. A name with one value is no axis: it goes into the title.
    distinct = {name: np.unique(values, return_index=True) for name, values in batch.grid.axes.items()}
    axes = {name: values for name, (values, _) in distinct.items() if len(values) > 1}
    held = [f"{name} = {values[0]:.10g}" for name, (values, _) in distinct.items() if name not in axes]
    members = np.ix_(*(first for _, first in distinct.values()))
    shape = tuple(map(len, axes.values()))
    times = slice(-1, None) if len(axes) == 2 else slice(None)
    series = {name: column[..., times][members].reshape(*shape, -1) for name, column in columns.items()}

    scenario = batch.settings.get("scenario")
    title = ", ".join(
        [(batch.outline.doc or batch.outline.name) + (f" ({scenario})" if scenario else ""), *held]
    )
    if not axes:
        return time_series.time_series_figure(batch.outline, batch.t, series, title, log)
    failed = ~np.isnan(batch.failed_at[members]).reshape(shape)
    sweep = sweeps.Sweep(batch.outline, title, batch.t[times], axes, series, failed, log)
    if len(axes) == 2:
        return sweeps.heat_maps(sweep)
    return sweeps.lines_over_time(sweep) if len(batch.t) > 1 else sweeps.last_values(sweep)
