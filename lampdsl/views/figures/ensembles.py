"""The figure of many runs, or of several scenarios, over time."""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lampdsl.codegen.outline import Outline
from lampdsl.views.figures import style
from lampdsl.views.figures.axis_scales import Values
from lampdsl.views.figures.bands import BANDS, Spread
from lampdsl.views.figures.given_axes import GIVEN_AXES
from lampdsl.views.figures.risk import draw_risk

_MAX_SIDE_BY_SIDE = 5
_BAND_ALPHA = 0.18
_PATH_STYLE: dict[str, Any] = {"color": "#333333", "linewidth": 0.5, "alpha": 0.75}


def ensemble_figure(
    outline: Outline,
    t: Values,
    spreads: Mapping[str, Spread],
    scenarios: Sequence[str],
    title: str,
    log: bool | None,
    trace: Mapping[str, Any],
    risk: Spread | None = None,
) -> Figure:
    """Draws a panel for each quantity. Scenarios with runs stand side by side; single lines share a panel.

    `trace` is the style of one run's line. The `risk` that a run has stopped gets a panel, if any has.
    """
    first = next(iter(spreads.values()))
    count = len(first.centre)
    is_confined = GIVEN_AXES.get() is not None
    is_apart = bool(first.bands) and 1 < count <= _MAX_SIDE_BY_SIDE and not is_confined
    groups = [[index] for index in range(count)] if is_apart else [list(range(count))]
    dying = {
        n: s.extinct for n, s in spreads.items() if s.extinct is not None and (s.extinct[:, -1] > 0).any()
    }
    dying = dying if (is_apart or count == 1) and not is_confined else {}
    risk = risk if risk and np.any(risk.centre > 0) and not is_confined else None

    panels = (len(spreads) + bool(risk) + bool(dying)) * len(groups)
    columns = count if is_apart else style.panel_columns(panels, max_in_one=4)
    rows = math.ceil(panels / columns)
    width = style.PAGE_WIDTH * {1: 0.8, 2: 1}.get(columns, 0.38 * columns)
    with style.paper_figure(title, max(3.6, 1.1 + 1.55 * rows), width) as figure:
        grid: list[Axes] = []
        for index in range(panels):
            beside = grid[-1] if is_apart and index % columns else None
            axes = figure.add_subplot(rows, columns, index + 1, sharex=next(iter(grid), None), sharey=beside)
            axes.tick_params(which="both", labelbottom=index + columns >= panels, labelleft=beside is None)
            axes.margins(x=style.TIME_MARGIN)
            if index + columns >= panels:
                style.set_time_axis(axes, outline)
            if is_apart and index < columns:
                axes.set_title(style.plain(scenarios[index], width=24))
            grid.append(axes)

        for row, (name, spread) in enumerate(spreads.items()):
            own = grid[row * len(groups) :][: len(groups)]
            style.set_y_axis(own[0], style.label(outline, name, width=22), spread.extent, log)
            for axes, group in zip(own, groups, strict=True):
                for scenario in group:
                    _draw(axes, t, spread.mapped(itemgetter(scenario)), scenario, trace, len(group))
        if risk:
            for axes, group in zip(grid[len(spreads) * len(groups) :], groups, strict=False):
                draw_risk(axes, t, risk, group, outline.is_discrete)
                axes.set_ylabel("share stopped\n(95% confidence)" if not group[0] else "")
        if dying:
            _draw_extinction(grid[-len(groups) :], t, dying)
        keys = _keys(first, () if is_apart else scenarios, "#555555" if count > 1 else style.COLOURS[0])
        figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=min(len(keys), 4))
        figure.align_ylabels(grid)
    return figure


def draw_bands(axes: Axes, x: Values, bands: Sequence[tuple[Values, Values]], colour: str) -> None:
    for low, high in bands:
        axes.fill_between(x, low, high, color=colour, alpha=_BAND_ALPHA, linewidth=0)


def band_keys(count: int, colour: str) -> dict[str, Artist]:
    """Gives the keys of the mean and the outermost bands, for a legend."""
    keys: dict[str, Artist] = {"mean": Line2D([], [], color=colour)}
    for depth, label in enumerate([*BANDS.values()][:count], 1):
        keys[label] = Patch(color=colour, alpha=1 - (1 - _BAND_ALPHA) ** depth, linewidth=0)
    return keys


def scenario_keys(scenarios: Sequence[str]) -> dict[str, Artist]:
    # The space keeps a scenario called `mean` apart from that key.
    return {f"{name} ": Line2D([], [], **style.line_style(index)) for index, name in enumerate(scenarios)}


def _draw(
    axes: Axes, t: Values, spread: Spread, scenario: int, trace: Mapping[str, Any], sharing: int
) -> None:
    line = style.line_style(scenario)
    if not spread.bands:
        axes.plot(t, spread.centre, **line, **trace)
    elif len(t) == 1:
        for width, (low, high) in enumerate(spread.bands, 1):
            axes.vlines(t, low, high, color=line["color"], alpha=_BAND_ALPHA, linewidth=12 * width)
        axes.plot(t, spread.centre, "o", color=line["color"])
    else:
        draw_bands(axes, t, spread.bands[: 1 if sharing > 1 else None], line["color"])
        for path in spread.paths if sharing == 1 else ():
            axes.plot(t, path, drawstyle=trace.get("drawstyle"), **_PATH_STYLE)
        axes.plot(t, spread.centre, **line, linewidth=1.7)


def _draw_extinction(row: Sequence[Axes], t: Values, shares: Mapping[str, Values]) -> None:
    row[0].set_ylabel("share extinct" + (f" ({next(iter(shares))})" if len(shares) == 1 else ""))
    row[0].set_ylim(-0.04, 1.04)
    greys = np.linspace(0, 0.7, math.ceil(len(shares) / len(style.DASHES)))
    for scenario, axes in enumerate(row):
        lines = [
            axes.plot(t, share[scenario], color=str(greys[i // 3]), ls=style.DASHES[i % 3], linewidth=1.2)[0]
            for i, share in enumerate(shares.values())
        ]
    if len(shares) > 1:
        axes.legend(lines, list(shares), loc="best", ncols=math.ceil(len(shares) / 4))


def _keys(spread: Spread, sharing: Sequence[str], colour: str) -> dict[str, Artist]:
    keys = scenario_keys(sharing)
    if spread.bands and len(sharing) > 1:
        return keys | band_keys(1, colour)
    if spread.bands:
        paths = f"first {len(spread.paths)} runs" if len(spread.paths) > 1 else "the run"
        keys |= band_keys(len(BANDS), colour)
        keys |= {paths: Line2D([], [], **_PATH_STYLE)} if spread.centre.shape[-1] > 1 else {}
    return keys
