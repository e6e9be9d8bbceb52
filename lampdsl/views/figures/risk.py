"""The share of runs that have stopped, with its confidence band."""

import math
from collections.abc import Sequence
from operator import itemgetter

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lampdsl.codegen.outline import Outline
from lampdsl.views.figures import style
from lampdsl.views.figures.axis_scales import Values, axis_scale
from lampdsl.views.figures.bands import Spread
from lampdsl.views.figures.given_axes import GIVEN_AXES

_LABEL = "share stopped"
_BAND_ALPHA = 0.25
_MAX_BINS = 40


def risk_over_time(outline: Outline, t: Values, risk: Spread, scenarios: Sequence[str], title: str) -> Figure:
    """Draws the risk, and below it the distribution of the times at which runs stop."""
    has_times = len(t) > 2 and GIVEN_AXES.get() is None
    with style.paper_figure(title, 4.8 if has_times else 3.6, 0.8 * style.PAGE_WIDTH) as figure:
        if has_times:
            above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
            _draw_times(below, t, risk.centre)
        else:
            above = below = figure.add_subplot()
        draw_risk(above, t, risk, range(len(risk.centre)), outline.is_discrete)
        above.margins(x=style.TIME_MARGIN)
        style.set_time_axis(below, outline)
        _add_legend(figure, risk, scenarios, t)
        figure.align_ylabels([above, below])
    return figure


def risk_against(label: str, values: Values, risk: Spread, scenarios: Sequence[str], title: str) -> Figure:
    """Draws the risk at the end against a varied name."""
    with style.paper_figure(title, 3.6, 0.8 * style.PAGE_WIDTH) as figure:
        axes = figure.add_subplot()
        axes.set_xscale(axis_scale(values))
        axes.set_xlabel(label)
        draw_risk(axes, values, risk.mapped(itemgetter((..., -1))), range(len(risk.centre)), False)
        _add_legend(figure, risk, scenarios)
    return figure


def draw_risk(axes: Axes, x: Values, risk: Spread, scenarios: Sequence[int], is_stepwise: bool) -> None:
    """The axis starts at 0, and has room for all scenarios, even those that are not drawn here."""
    ((low, high),) = risk.bands
    for index in scenarios:
        line = style.line_style(index)
        if len(x) == 1:
            axes.vlines(x, low[index], high[index], color=line["color"], alpha=_BAND_ALPHA, linewidth=12)
            axes.plot(x, risk.centre[index], "o", color=line["color"])
            continue
        band = {"color": line["color"], "alpha": _BAND_ALPHA, "linewidth": 0}
        axes.fill_between(x, low[index], high[index], step="post" if is_stepwise else None, **band)
        axes.plot(x, risk.centre[index], drawstyle="steps-post" if is_stepwise else "default", **line)
    top = float(np.nan_to_num(high).max()) or 1.0
    axes.set_ylim(-0.03 * top, 1.05 * top)
    axes.set_ylabel(_LABEL)


def _confidence_key(colour: str) -> dict[str, Artist]:
    return {"95% confidence": Patch(color=colour, alpha=_BAND_ALPHA, linewidth=0)}


def _draw_times(axes: Axes, t: Values, shares: Values) -> None:
    edges = np.unique([*range(0, len(t), math.ceil((len(t) - 1) / _MAX_BINS)), len(t) - 1])
    for index, share in enumerate(shares):
        density = np.diff(share[edges]) / np.diff(t[edges])
        shape = {"fill": True, "alpha": 0.8} if len(shares) == 1 else {"baseline": None}
        axes.stairs(density, t[edges], **{**shape, **style.line_style(index)})
    axes.set_ylim(bottom=0)
    axes.set_ylabel("share that stops\nper unit of time")


def _add_legend(figure: Figure, risk: Spread, scenarios: Sequence[str], t: Values | None = None) -> None:
    """With the times, each line's key gives its last value and its median time."""
    ((low, high),), keys = risk.bands, dict[str, Artist]()
    for index, name in enumerate(scenarios or [""]):
        words = [style.plain(name)] * bool(name)
        if t is not None:
            share = risk.centre[index]
            words += [f"{share[-1]:.3g} ({low[index, -1]:.3g} to {high[index, -1]:.3g}) by t = {t[-1]:.10g}"]
            words[-1] += f"; half by {t[np.argmax(share >= 0.5)]:.4g}" * bool(share[-1] >= 0.5 and len(t) > 2)
        if words:
            keys[": ".join(words) + " "] = Line2D([], [], **style.line_style(index))
    keys |= _confidence_key("#555555" if len(scenarios) > 1 else style.COLOURS[0])
    figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=1 if t is not None else 4)
