"""The figure of a fit: for each measured quantity, the data and the model above, and the residuals below."""

import math
from collections.abc import Sequence
from pathlib import PurePath
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lampdsl.analysis.fitting.findings import Comparison, Estimates
from lampdsl.errors.validation import refuse
from lampdsl.runtime.arrays import Floats
from lampdsl.views.figures.given_axes import GIVEN_AXES
from lampdsl.views.figures.style import COLOURS, TIME_MARGIN, label, paper_figure, plain, set_time_axis

_MAX_PANELS = 6
_RESIDUALS = {"linear": "data − fit", "log": "log(data / fit)", "sqrt": "√data − √fit"}
_DATA_COLOUR = "#333333"


def draw_fit(fit: Estimates, names: Sequence[str]) -> Figure:
    if unknown := [name for name in names if name not in fit.series]:
        refuse(f"the fit has no data for {unknown[0]}", f"it has {', '.join(fit.series)}", "E642")
    shown = list(names) or list(fit.series)[:_MAX_PANELS]
    if (given := GIVEN_AXES.get()) is not None and not shown[1:]:
        _draw_model(given, fit, fit.series[shown[0]])
        given.set_ylabel(label(fit._outline, shown[0]))
        set_time_axis(given, fit._outline)
        given.tick_params(labelbottom=True)
        given.legend(fontsize="small")
        return cast(Figure, given.figure)
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    title = f"{fit._outline.name}, fitted to {PurePath(fit._file).name}"
    title += f" ({len(shown)} of {len(fit.series)} series)" * (len(shown) < len(fit.series))
    with paper_figure(title, height=0.7 + rows * (3.5 if rows == 1 else 2.7)) as figure:
        grid = figure.add_gridspec(2 * rows, columns, height_ratios=[2.6, 1] * rows)
        for index, name in enumerate(shown):
            row, column = divmod(index, columns)
            above = figure.add_subplot(grid[2 * row, column])
            below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
            _draw_model(above, fit, fit.series[name])
            above.set_ylabel(label(fit._outline, name))
            _draw_residuals(below, fit, fit.series[name])
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _dots(axes: Axes, series: Comparison, values: Floats) -> None:
    size = float(np.clip(30 / math.sqrt(len(series.t)), 1.2, 4))
    axes.plot(series.t, values, "o", color=_DATA_COLOUR, markersize=size, markeredgewidth=0, label="data")


def _draw_model(axes: Axes, fit: Estimates, series: Comparison) -> None:
    t, curve, low, high = series.curve
    _dots(axes, series, series.observed)
    axes.plot(t, curve, color=COLOURS[0], label="fit", zorder=1.5)
    if fit.scale == "log":
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_formatter("{x:g}")
        if curve.max() < 30 * curve.min():
            axes.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "1235" else "")
    axes.margins(x=TIME_MARGIN, y=0.08)
    axes.set_ylim(axes.get_ylim())  # A wide band must not flatten the data.
    axes.fill_between(t, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label="95% band of the fit")
    axes.tick_params(labelbottom=False)


def _draw_residuals(axes: Axes, fit: Estimates, series: Comparison) -> None:
    axes.axhline(0, color=COLOURS[0], linewidth=0.8)
    _dots(axes, series, series.residuals)
    reach = 1.2 * abs(series.residuals).max() or 1.0
    axes.set_ylim(-reach, reach)
    axes.margins(x=TIME_MARGIN)
    axes.set_ylabel(_RESIDUALS[fit.scale])
    set_time_axis(axes, fit._outline)
    axes.locator_params(axis="x", steps=[1, 2, 5, 10])
    if fit._time_column != "t":
        axes.set_xlabel(plain(fit._time_column))
