"""Choosing panels and axes so that no series is squashed flat."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_SHARED_AXIS_RATIO = 12  # A series whose peak is less than the tallest's over this gets another panel.
_SOLVER_ERROR = 1e-6
_INVISIBLE = 1 / 200  # of a linear axis
_DEPTH, _SMALLEST_START, _MAX_TOLD_APART = 1e-12, 1e-18, 7


def peak(values: Values) -> float:
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0))


def fits_log(values: Values) -> bool:
    """A logarithmic axis would show something, and hide nothing but zeros."""
    finite = values[np.isfinite(values)]
    return bool((finite >= 0).all() and (finite > 0).any())


def needs_log(values: Values) -> bool:
    """Most of the values would lie flat on a linear axis, and nearly all have a logarithm."""
    finite = values[np.isfinite(values)]
    return fits_log(finite) and bool(
        (finite > 0).mean() > 0.9 and np.median(finite) < _INVISIBLE * finite.max()
    )


def is_log(values: Values, asked: bool | None) -> bool:
    return needs_log(values) if asked is None else asked and fits_log(values)


def log_floor(values: Values) -> float | None:
    """Gives where a logarithmic scale should end, if values such as a front's far tail fall below that.

    Time is their last axis. Growth is shown whole, so the depth is counted from the values at the start.
    """
    if not (positive := values[np.isfinite(values) & (values > 0)]).size:
        return None
    top = float(positive.max())
    floor = _DEPTH * max(peak(values[..., :1]) or top, min(top, _SMALLEST_START))
    peaks = [peak(line) for line in values.reshape(-1, values.shape[-1])[: _MAX_TOLD_APART + 1]]
    if len(peaks) <= _MAX_TOLD_APART:  # A line that has a name must be seen.
        floor = min([floor, *(height / 10 for height in peaks if height > floor * _SMALLEST_START)])
    return floor if positive.min() < floor else None


def level_limits(values: Values) -> tuple[float, float] | None:
    """Limits for values that are constant but for the solver's error, which an axis must not magnify."""
    finite = values[np.isfinite(values)]
    if not finite.size or finite.max() / 2 - finite.min() / 2 >= _SOLVER_ERROR * peak(finite):
        return None
    return finite[0] - abs(finite[0]) / 20, finite[0] + abs(finite[0]) / 20


def by_magnitude(series: Mapping[str, Values], ratio: float = _SHARED_AXIS_RATIO) -> list[list[str]]:
    """Groups of names that can share a linear axis, in the order given."""
    peaks = {name: peak(values) for name, values in series.items()}
    tallest_of: dict[str, str] = {}
    tallest = None
    for name in sorted(peaks, key=peaks.__getitem__, reverse=True):
        if tallest is None or 0 < peaks[name] < peaks[tallest] / ratio:
            tallest = name
        tallest_of[name] = tallest
    groups: dict[str, list[str]] = {}
    for name in series:
        groups.setdefault(tallest_of[name], []).append(name)
    return list(groups.values())


def spacing(values: Values) -> str:
    """Says of sorted values on an axis: "linear" or "log" if that spaces them evenly, else "uneven"."""

    def even(points: Values) -> bool:
        steps = np.diff(points)
        return len(steps) < 2 or bool(np.allclose(steps, steps[0], rtol=1e-3, atol=0))

    if even(values):
        return "linear"
    return "log" if values[0] > 0 and even(np.log(values)) else "uneven"


def axis_scale(values: Values) -> str:
    """Gives the scale on which the sorted values of a varied name are best spread."""
    kind = spacing(values)
    wide = values[0] > 0 and values[-1] / (8 if kind == "log" else 100) >= values[0]
    return "log" if wide and kind != "linear" else "linear"
