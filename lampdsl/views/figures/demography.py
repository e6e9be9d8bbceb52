"""The figure of a growth rate: stable stages, reproductive values and elasticities."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from lampdsl.analysis.demography.findings import Demography
from lampdsl.errors.validation import refuse
from lampdsl.model.family import split_member
from lampdsl.views.figures.style import COLOURS, TIME_LABEL, paper_figure, plain

_PANELS = ("stable_stage", "reproductive_value", "elasticities")
_MAX_LABELS, _MAX_COLUMN_LABELS, _MAX_CELLS_WRITTEN = 20, 12, 8
# Values that span more than this factor get a logarithmic axis.
_WIDE = 300


def draw_demography(result: Demography, panels: Sequence[str]) -> Figure:
    """By default it has each panel that exists; with none, or for one state, the growth over time."""
    if unknown := [panel for panel in panels if panel not in _PANELS]:
        refuse(f"there is no panel {unknown[0]!r}", f"the panels are {', '.join(_PANELS)}", "E434")
    if missing := [panel for panel in panels if getattr(result, panel) is None]:
        refuse(f"this growth rate has no {missing[0].replace('_', ' ')}", "its `notes` say why", "E434")
    panels = panels or [p for p in _PANELS if getattr(result, p) is not None and len(result.states) > 1]
    title = f"{result.model}: a multiplier of {result.multiplier:.4g}, or a growth rate of "
    height = 1.9 + 0.17 * min(max(len(result.states), 5), _MAX_LABELS)
    with paper_figure(f"{title}{result.growth_rate:.3g}".replace("of -", "of −"), height) as figure:
        if not panels:
            _over_time(figure.add_subplot(), result)
            return figure
        names = _short_names(result.states)
        widths = [2.3 if panel == "elasticities" else 1 for panel in panels]
        row = figure.subplots(1, len(panels), squeeze=False, sharey=True, width_ratios=widths)[0]
        for axes, panel in zip(row, panels, strict=True):
            if panel == "elasticities":
                _elasticities(figure, axes, result, names)
            else:
                _bars(axes, getattr(result, panel), panel)
            axes.tick_params(axis="y", length=0)
        _label(row[0].yaxis, names)
        row[0].set_ylim(len(names) - 0.5, -0.5)
    return figure


def _short_names(states: Sequence[str]) -> list[str]:
    """The members of one family go by their subscripts."""
    families, subscripts = zip(*map(split_member, states), strict=True)
    is_one = len(set(families)) == 1 and all(subscripts)
    return [plain(name, 24, 1) for name in (map(", ".join, subscripts) if is_one else states)]


def _label(axis: Axis, names: list[str], most: int = _MAX_LABELS, **style: Any) -> None:
    stride = math.ceil(len(names) / most)
    axis.set_ticks(range(0, len(names), stride), names[::stride], **style)


def _bars(axes: Axes, values: Mapping[str, float], panel: str) -> None:
    sizes = np.array(list(values.values()))
    colour = COLOURS[2 * _PANELS.index(panel)]
    if sizes.min() > 0 and sizes.max() > _WIDE * sizes.min():  # On such an axis a bar has no start.
        axes.semilogx(sizes, range(len(sizes)), "o", color=colour, markersize=4 if len(sizes) < 30 else 2)
        axes.locator_params(axis="x", numticks=3)
        axes.margins(x=0.1)
        axes.grid(axis="y", color="0.9")
    else:
        axes.barh(range(len(sizes)), sizes, 0.68, color=colour)
    axes.set_xlabel("stable share" if panel == "stable_stage" else "reproductive value")


def _elasticities(figure: Figure, axes: Axes, result: Demography, names: list[str]) -> None:
    assert result.elasticities is not None
    values, largest = result.elasticities, abs(result.elasticities).max() or 1.0
    colours, least = ("RdBu", -largest) if values.min() < 0 else ("Blues", 0)
    cells = np.ma.masked_where(result.matrix == 0, values)
    image = axes.imshow(cells, colours, vmin=least, vmax=largest, aspect="auto", interpolation="nearest")
    if len(names) > _MAX_CELLS_WRITTEN:
        figure.colorbar(image, ax=axes)
    for row, column in np.argwhere(~np.ma.getmaskarray(cells)) if len(names) <= _MAX_CELLS_WRITTEN else ():
        colour = "white" if abs(values[row, column]) > 0.6 * largest else "black"
        text = f"{values[row, column]:.2f}".replace("-", "−")
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=7.5)
    is_long = max(map(len, names)) * min(len(names), _MAX_COLUMN_LABELS) > 30
    style = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
    _label(axes.xaxis, names, _MAX_COLUMN_LABELS, **style)
    axes.set_xlabel("elasticity, from each column to each row")


def _over_time(axes: Axes, result: Demography) -> None:
    rate, error = result.growth_rate, result.error or 0.0
    if not math.isfinite(rate):
        refuse(f"a growth rate of {rate} cannot be drawn", "leave out --plot", "E434")
    times = np.linspace(0, 3 / (abs(rate) + 2 * error or 1), 200)
    axes.plot(times, np.exp(rate * times), color=COLOURS[0])
    if error:
        low, high = (np.exp((rate + sign * 1.96 * error) * times) for sign in (-1, 1))
        axes.fill_between(
            times, low, high, color=COLOURS[0], alpha=0.2, lw=0, label="95% interval of the rate"
        )
        axes.legend()
    axes.set_ylim(bottom=0)
    axes.set_xlabel(TIME_LABEL)
    axes.set_ylabel("relative size" if result.error is None else "typical relative size")
