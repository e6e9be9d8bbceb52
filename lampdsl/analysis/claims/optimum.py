"""Where a measure is greatest."""

from collections.abc import Callable

import numpy as np

from lampdsl.runtime.arrays import Flags, Floats

_FLAT = 1e-9  # of the values' size
_LEVEL = 1e-12
_CLOSE = 1e-8  # of their range
_ZOOM_POINTS = 9
_MAX_ROUNDS = 16


def vertex(x: Floats, y: Floats) -> Floats:
    """Gives the top of the parabola through three points, along the last axis; or the highest of them."""
    x = np.broadcast_to(x, y.shape)
    left, right = np.moveaxis(np.diff(y) / np.diff(x), -1, 0)
    top = (x[..., 0] + x[..., 1]) / 2 + left / (left - right) * (x[..., 2] - x[..., 0]) / 2
    highest = np.take_along_axis(x, y.argmax(axis=-1)[..., None], -1)[..., 0]
    return np.where((left > right) & np.isfinite(top), np.clip(top, x[..., 0], x[..., 2]), highest)


def summit(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Gives the three neighbours among which the greatest value is."""
    around = np.clip(y.argmax(axis=-1), 1, y.shape[-1] - 2)[..., None] + np.arange(-1, 2)
    return np.take_along_axis(np.broadcast_to(x, y.shape), around, -1), np.take_along_axis(y, around, -1)


def is_flat(x: Floats, y: Floats, level: float = _LEVEL) -> Flags:
    """Tells whether it is flat everywhere, or over a stretch of its top; or it has that top in two places."""
    size, x = abs(y).max(axis=-1, keepdims=True), np.broadcast_to(x, y.shape)
    on_top = y >= y.max(axis=-1, keepdims=True) - level * size
    stretch = np.where(on_top, x, -np.inf).max(axis=-1) - np.where(on_top, x, np.inf).min(axis=-1)
    is_wide = stretch > 1.5 * np.diff(x).max(axis=-1)
    return is_wide | (np.ptp(y, axis=-1) <= _FLAT * size[..., 0])


def argmax(
    measure: Callable[[Floats], Floats], low: Floats, high: Floats, count: int, is_solved: bool
) -> tuple[Floats, Flags]:
    """Gives the place, and whether it is flat.

    `measure` takes [point, x], and gives [replica, point, run, x]. A first grid of `count` finds the hill,
    and finer ones its top. Monte Carlo error would drown those. If the measure `is_solved` to a tolerance,
    its ripples on a plateau are no hills.
    """
    x = np.linspace(low, high, count, axis=1)
    y = measure(x)
    flat = is_flat(x[:, None], y, _FLAT if is_solved else _LEVEL)
    failed, height = np.isnan(y).any(axis=-1), np.ptp(y, axis=-1)
    near, values = summit(x[:, None], y)
    for zooms in range(_MAX_ROUNDS if y.shape[0] == y.shape[2] == 1 else 0):
        top = vertex(near, values)
        is_at_an_end = (zooms > 0) & ((top == low[:, None]) | (top == high[:, None]))
        if (flat | failed | is_at_an_end | (np.ptp(values, axis=-1) <= _CLOSE * height)).all():
            break
        x = np.linspace(near[0, :, 0, 0], near[0, :, 0, 2], _ZOOM_POINTS, axis=1)
        y = measure(x)
        failed |= np.isnan(y).any(axis=-1)
        near, values = summit(x[:, None], y)
    return np.where(flat | failed, np.nan, vertex(near, values)), flat
