"""Where a measure is greatest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lampdsl.runtime.arrays import Flags, Floats, Ints

_FLAT = 1e-9  # of the values' size
_LEVEL, _RIPPLE = 1e-12, 1e-6
_CLOSE = 1e-8  # of their range
_ZOOM_POINTS = 9
# A hill is given up once it is lower than the best by so many times what its samples differ.
_HEADROOM = 10
_MAX_ROUNDS, _MAX_HILLS = 16, 16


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
    size, x = _size(x, y), np.broadcast_to(x, y.shape)
    on_top = y >= y.max(axis=-1, keepdims=True) - level * size
    stretch = np.where(on_top, x, -np.inf).max(axis=-1) - np.where(on_top, x, np.inf).min(axis=-1)
    is_wide = stretch > 1.5 * np.diff(x).max(axis=-1)
    return is_wide | (np.ptp(y, axis=-1) <= _FLAT * size[..., 0])


def _ordinary(x: Floats, y: Floats) -> Floats:
    """Gives the values that set the scale. The top stands in for those that a finer grid has near a pole."""
    gaps = np.diff(x, prepend=x[..., :1], append=x[..., -1:])
    is_coarse = np.maximum(gaps[..., 1:], gaps[..., :-1]) > 0.9 * gaps.max(axis=-1, keepdims=True)
    top = np.where(np.isinf(y), -np.finfo(float).max, y).max(axis=-1, keepdims=True)
    return np.where(is_coarse & ~np.isinf(y), y, top)


def _size(x: Floats, y: Floats) -> Floats:
    return abs(_ordinary(x, y)).max(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Top:
    """Each is [replica, point, run]. A top that `is_flat` has a height, but no place.

    One that `is_rising` grew with every closer look, as beside a pole.
    """

    place: Floats
    height: Floats
    is_flat: Flags
    is_rising: Flags


def top_of(
    measure: Callable[[Floats], Floats], low: Floats, high: Floats, shares: Floats, is_solved: bool
) -> Top:
    """Finds where a measure is greatest in each point's range.

    `measure` takes [point, x], and gives [replica, point, run, x]. A first grid, at these `shares` of the
    range, finds the hills, and finer ones their tops. Monte Carlo error would drown those. If the measure
    `is_solved` to a tolerance, its ripples on a plateau are no hills.
    """
    x = spaced(low, high, shares)
    y, level = measure(x), _FLAT if is_solved else _LEVEL
    flat, failed = is_flat(x[:, None], y, level), np.asarray(np.isnan(y).any(axis=-1))
    if not y.shape[0] == y.shape[2] == 1:
        near, values = summit(x[:, None], y)
        place = vertex(near, values)
        # A mean over runs is smooth, but one run's values may jump.
        height = y.max(axis=-1) if y.shape[2] > 1 else _on_parabola(near, values, place)
        height = np.where(failed, np.nan, height)
        return Top(np.where(flat | failed, np.nan, place), height, flat, np.zeros_like(flat))
    y, flat, failed = y[0, :, 0], flat[0, :, 0], failed[0, :, 0]
    around = np.clip(_hills(y, _size(x, y)), 1, len(shares) - 2)[..., None] + np.arange(-1, 2)
    near, values = (np.take_along_axis(each[:, None], around, -1) for each in (x, y))
    height, size = np.ptp(_ordinary(x, y), axis=-1, keepdims=True), _size(x, y)
    earlier = highest = y.max(axis=1)
    for zooms in range(_MAX_ROUNDS):
        top = vertex(near, values)
        is_at_an_end = (zooms > 0) & ((top == low[:, None]) | (top == high[:, None]))
        is_close = np.ptp(values, axis=-1) <= _CLOSE * height
        if (failed[:, None] | (flat[:, None] & (near.shape[1] == 1)) | is_at_an_end | is_close).all():
            break
        finer = np.linspace(near[..., 0], near[..., 2], _ZOOM_POINTS, axis=-1)
        found = measure(finer.reshape(len(x), -1)).reshape(finer.shape)
        failed |= np.isnan(found).any(axis=(1, 2))
        near, values = summit(finer, found)
        heights = values.max(axis=-1)
        earlier, highest = highest, np.maximum(heights.max(axis=1), highest)
        may_win = ~(heights + _HEADROOM * np.ptp(found, axis=-1) < heights.max(axis=1, keepdims=True))
        near, values = near[:, may_win.any(axis=0)], values[:, may_win.any(axis=0)]
    tops, heights = vertex(near, values), values.max(axis=-1)
    best = np.take_along_axis(tops, heights.argmax(axis=1)[:, None], 1)
    # A hill may outgrow a plateau that the grid took for the top, or come level with another.
    flat &= heights.max(axis=1) <= y.max(axis=1) + _RIPPLE * size[:, 0]
    is_rival = heights >= heights.max(axis=1, keepdims=True) - _FLAT * size
    flat |= (is_rival & (abs(tops - best) > 1.5 * np.diff(x).max(axis=-1, keepdims=True))).any(axis=1)
    is_rising = (highest - earlier > _RIPPLE * size[:, 0]) & (zooms == _MAX_ROUNDS - 1)
    place, highest = np.where(flat | failed, np.nan, best[:, 0]), np.where(failed, np.nan, highest)
    own = np.s_[None, :, None]
    return Top(place[own], highest[own], flat[own], is_rising[own])


def spaced(low: Floats, high: Floats, shares: Floats) -> Floats:
    """Gives the values at these shares of each range, as [point, x]."""
    return np.where(shares < 1, low[:, None] + (high - low)[:, None] * shares, high[:, None])


def _on_parabola(x: Floats, y: Floats, place: Floats) -> Floats:
    """Gives the height of the `vertex`, which is at this place."""
    left, right = np.moveaxis(np.diff(y) / np.diff(x), -1, 0)
    bend = (right - left) / (x[..., 2] - x[..., 0])
    height = y[..., 0] + (place - x[..., 0]) * (left + bend * (place - x[..., 1]))
    return np.fmax(height, y.max(axis=-1))


def _hills(y: Floats, size: Floats) -> Ints:
    """Gives the places of the highest local maxima as [point, hill]. A point with fewer repeats its first."""
    padded = np.pad(y, ((0, 0), (1, 1)), constant_values=-np.inf)
    lower, upper = np.minimum(padded[:, :-2], padded[:, 2:]), np.maximum(padded[:, :-2], padded[:, 2:])
    lower[:, [0, -1]] = upper[:, [0, -1]]
    is_hill = (y >= upper) & (y > lower + _RIPPLE * size)
    is_hill[np.arange(len(y)), y.argmax(axis=-1)] = True
    count = min(is_hill.sum(axis=-1).max(), _MAX_HILLS)
    order = np.argsort(-np.where(is_hill, y, -np.inf), axis=-1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(is_hill, order, -1), order, order[:, :1])
