"""Ranked bar charts of elasticities and of Sobol indices."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lampdsl.analysis.sensitivity.findings import Elasticities, Indices
from lampdsl.views.figures.style import COLOURS, paper_figure, plain

_MAX_BARS = 24
_RAISES, _LOWERS, _ALONE = COLOURS[0], COLOURS[1], COLOURS[5]
_WHISKERS = {"elinewidth": 0.8, "capsize": 2, "ecolor": "0.15"}


def draw_rankings(results: Sequence[Elasticities | Indices], title: str) -> Figure:
    """Two panels stand side by side, which leaves no room for what the names mean."""
    columns = min(len(results), 2)
    rows, bars = math.ceil(len(results) / columns), min(max(len(each._docs) for each in results), _MAX_BARS)
    spacing = 0.32 if isinstance(results[0], Indices) else 0.21
    with paper_figure(title, 0.35 + rows * (0.85 + spacing * bars)) as figure:
        for place, result in enumerate(results, 1):
            axes, names = figure.add_subplot(rows, columns, place), list(result._docs)[:_MAX_BARS]
            if isinstance(result, Indices):
                _indices(axes, result, names)
            else:
                _elasticities(axes, result, names)
            docs = (
                result._docs[name].removeprefix("chosen:").strip() if columns == 1 else "" for name in names
            )
            labels = (
                f"{plain(doc, 44, 1)} ({name})" if doc else name
                for name, doc in zip(names, docs, strict=True)
            )
            axes.set_yticks(range(len(names)), list(labels))
            axes.set_ylim(len(names) - 0.4, -0.6)
            axes.tick_params(axis="y", length=0)
            axes.spines["left"].set_visible(False)
            axes.axvline(0, color="black", linewidth=0.7)
            if len(result._docs) > len(names):
                axes.set_title(f"the first {len(names)} of {len(result._docs):,}", loc="right")
    return figure


def _elasticities(axes: Axes, result: Elasticities, names: list[str]) -> None:
    what, source = ("elasticity", result.elasticities) if result.value else ("derivative", result.derivatives)
    values = np.array([source[name] for name in names])
    errors = np.array([0 if result.checks else result.errors[name] for name in names])
    values, is_known = np.nan_to_num(values, posinf=0, neginf=0), np.isfinite(values)
    largest = abs(values).max() or 1.0
    whiskers = np.where(is_known & (errors > 0.005 * largest) & np.isfinite(errors), errors, np.nan)
    colours = np.where(values < 0, _LOWERS, _RAISES)
    axes.barh(range(len(names)), values, 0.68, color=colours, xerr=whiskers, error_kw=_WHISKERS)
    ends = values + np.copysign(np.nan_to_num(whiskers), values)
    for place, (value, end) in enumerate(zip(values, ends, strict=True)):
        text = "0" if abs(value) < 1e-8 * largest else f"{value:+.3g}".replace("-", "−")
        side = -1 if value < 0 and text != "0" else 1
        axes.annotate(
            text if is_known[place] else "has none",
            (end, place),
            (3 * side, 0),
            textcoords="offset points",
            ha="right" if side < 0 else "left",
            va="center",
            fontsize=8,
        )
    low, high = min(ends.min(), 0), max(ends.max(), 0)
    room = 0.25 * ((high - low) or 1.0)
    axes.set_xlim(low - room * (1 if low < -1e-8 * largest else 0.05), high + room)
    axes.set_xlabel(plain(f"{what} of {result.of}", 44))


def _indices(axes: Axes, result: Indices, names: list[str]) -> None:
    kinds = (
        ("total, with interactions", result.total, result.total_intervals, _RAISES, -0.19),
        ("first order, alone", result.first, result.first_intervals, _ALONE, 0.19),
    )
    for label, values, intervals, colour, shift in kinds:
        halves = [intervals[name][1] - values[name] for name in names]
        places, sizes = np.arange(len(names)) + shift, [values[name] for name in names]
        axes.barh(places, sizes, 0.38, color=colour, xerr=halves, error_kw=_WHISKERS, label=label)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    axes.set_xlabel(plain(f"share of the variance of {result.of}, with 95% intervals", 64))
