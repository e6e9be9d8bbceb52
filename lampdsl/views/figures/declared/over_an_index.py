"""Draws a figure that is declared against an index: a heat map, or with no second axis a profile."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lampdsl.model.study.declarations import Measure
from lampdsl.views.figures import style
from lampdsl.views.figures.axis_scales import Values
from lampdsl.views.figures.declared.series import Series
from lampdsl.views.figures.heat_map import colour_scale, draw_cells, set_index_axis

_MAX_MARKED = 40


def draw_heat_maps(
    figure: Figure, row: Sequence[Axes], series: Series, panel: Sequence[Measure], other: str
) -> None:
    """`row` has a frame for each repeat, and `other` is the label of the second axis."""
    index, values = series.figure.index, _values(series, panel)
    assert index
    scale = colour_scale(values, None)
    for axes, each, cells in zip(row, series.repeats, values, strict=True):
        grid, (own, second) = series.grids[0], "xy" if index.is_first else "yx"
        places = set_index_axis(axes, own, index.name, index.labels)
        mesh = draw_cells(
            axes, *((places, grid, cells) if index.is_first else (grid, places, cells.T)), scale
        )
        axes.set(title=each.label, **{f"{second}label": other, f"{second}lim": (grid[0], grid[-1])})
    figure.colorbar(mesh, ax=list(row), label=_label(series, panel))


def draw_profile(axes: Axes, series: Series, panel: Sequence[Measure]) -> None:
    index, values = series.figure.index, _values(series, panel)
    assert index
    places = set_index_axis(axes, "x", index.name, index.labels)
    style.set_y_axis(axes, _label(series, panel), values, None)
    for number, line in enumerate(values):
        axes.plot(places, line, marker="o" * (len(places) <= _MAX_MARKED), ms=3, **style.line_style(number))


def _values(series: Series, panel: Sequence[Measure]) -> Values:
    """Gives them as [repeat, member, *axes]."""
    return np.stack(series.centres(panel), axis=1)


def _label(series: Series, panel: Sequence[Measure]) -> str:
    outline, text = series.runs.program.outline, panel[0].text
    family = next((family for family in outline.families if family.name == text), None)
    label = style.family_label(outline, family) if family else style.plain(text, 36)
    return f"mean of {label}" if series.is_random and family else label
