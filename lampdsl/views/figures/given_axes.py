"""Lets a figure of one panel be drawn into axes that the caller has made: `plot(ax=...)`."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lampdsl.errors.validation import refuse

GIVEN_AXES: ContextVar[Axes | None] = ContextVar("given_axes", default=None)


def drawn_into(ax: Axes | None, draw: Callable[[], Figure]) -> Figure:
    """Calls `draw`, whose `paper_figure` then has `ax` as its only panel. With None it has its own."""
    if ax is None:
        return draw()
    if not isinstance(ax, Axes):
        refuse(f"ax must be one Matplotlib Axes, not {type(ax).__name__}", "write `_, ax = plt.subplots()`")
    token = GIVEN_AXES.set(ax)
    try:
        draw()
    finally:
        GIVEN_AXES.reset(token)
    return ax.figure.figure  # That of a subfigure is the whole one.


class OnePanel:
    """Stands in for a `Figure`, and keeps all that is drawn to the given axes."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        self._keys: tuple[list[Artist], list[str]] = [], []

    @property
    def axes(self) -> list[Axes]:
        return [self._axes]

    def add_subplot(self, rows: int = 1, columns: int = 1, place: int = 1, **sharing: Any) -> Axes:
        if rows * columns > 1:
            _refuse_panels()
        return self._axes

    def subplots(self, rows: int = 1, columns: int = 1, *, squeeze: bool = True, **layout: Any) -> Any:
        axes = self.add_subplot(rows, columns)
        return axes if squeeze else np.array([[axes]])

    def add_gridspec(self, *shape: int, **layout: Any) -> NoReturn:
        _refuse_panels()

    def legend(self, handles: Sequence[Artist], labels: Sequence[str], title: str = "", **place: Any) -> None:
        """Axes have one legend, so a second adds to the first."""
        self._keys[0].extend(handles)
        self._keys[1].extend(labels)
        self._axes.legend(*self._keys, title=title or None, fontsize="small")

    def colorbar(self, *arguments: Any, **options: Any) -> Any:
        return self._axes.figure.colorbar(*arguments, **options)

    def align_ylabels(self, *axes: Any) -> None:
        """The caller lays the figure out."""


def _refuse_panels() -> NoReturn:
    hint = "name one quantity, under one scenario, or leave out ax"
    refuse("this figure has several panels, so it cannot be drawn into ax", hint, "E434")
