"""Where a measure is 0, if it is so in just one place."""

from collections.abc import Callable

import numpy as np

from lampdsl.analysis.claims import optimum
from lampdsl.analysis.claims.frame import standard_errors
from lampdsl.runtime.arrays import Flags, Floats, Ints

# What a search found at a point. UNKNOWN is for a measure that lacks a value.
ONE, NONE, SEVERAL, JUMP, UNKNOWN = range(5)
# Takes some points, and a row of places for each.
Measure = Callable[[Ints, Floats], Floats]

# Each zoom narrows a dip four times, in the end to rounding, which the tip of a V needs.
_ZOOM_POINTS, _MAX_ZOOMS = 9, 24
# A dip is given up once it is further from 0 than so many times what its samples differ.
_HEADROOM = 2
_NARROWEST, _ROUNDING = 1e-13, 1e-14
# Across a root, a bracket that is so many times as wide has a gap that is at least so many times as large.
_WIDER, _LARGER = 1e5, 3
_ERROR_IN_TOLERANCES, _HUGE = 100, 1e150
_STANDARD_ERRORS = 3
# Of the next value: an end that counts as 0, and the least that a line through 0 falls to.
_AT_AN_END, _LINEAR = 1e-10, 0.1


def only_root(measure: Measure, x: Floats, y: Floats, rtol: float) -> tuple[Floats, Ints]:
    """Gives each point's root or NaN, and what was found. `x` and `y` are the first grid, as [point, x]."""
    count, finite = len(x), np.where(np.isfinite(y), abs(y), 0)
    # Beside a pole, the greatest value would say nothing of the others' errors.
    sizes = np.quantile(finite, 0.9, axis=1)
    failed = np.asarray(np.isnan(y).any(axis=1))
    y = _with_roots_at_the_ends(y)
    (points, low, high), touches = _brackets(measure, x, y, _ROUNDING * sizes, failed)
    roots, is_root = _closed_in(measure, points, low, high, _ERROR_IN_TOLERANCES * rtol * sizes[points], x)
    failed[points[np.isnan(roots)]] = True
    owners = np.concatenate([points[is_root], touches[0]])
    found = np.full(count, np.nan)
    found[owners] = np.concatenate([roots[is_root], touches[1]])
    totals = np.bincount(owners, minlength=count)
    cases = [totals > 1, failed, totals == 1, np.bincount(points, minlength=count) > 0]
    reasons = np.select(cases, [SEVERAL, UNKNOWN, ONE, JUMP], NONE)
    return np.where(reasons == ONE, found, np.nan), reasons


def _with_roots_at_the_ends(y: Floats) -> Floats:
    """Rounding may put one just outside the range, as that of sin(p) at pi."""
    y, ends, inner = y.copy(), [0, -1], [1, -2]
    is_root = (abs(y[:, ends]) <= _AT_AN_END * abs(y[:, inner])) & np.isfinite(y[:, inner])
    is_root &= y[:, ends] * y[:, inner] > 0
    # A tail that only nears 0 falls as steeply before that.
    is_root &= abs(y[:, inner]) >= _LINEAR * abs(y[:, [2, -3]])
    y[:, ends] = np.where(is_root, 0, y[:, ends])
    return y


def _brackets(
    measure: Measure, x: Floats, y: Floats, rounding: Floats, failed: Flags
) -> tuple[tuple[Ints, Floats, Floats], tuple[Ints, Floats]]:
    """Gives the points and ends of all changes of sign, and the points and places at which it just meets 0.

    A dip towards 0 may hide two roots, so it gets a closer look. Points without a value are marked `failed`.
    """
    points, changes, zeros = np.arange(len(x)), [], []
    for zooms in range(_MAX_ZOOMS + 1):
        signs = np.sign(y)
        rows, cells = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
        changes.append((points[rows], x[rows, cells], x[rows, cells + 1]))
        rows, cells = np.nonzero(y == 0)
        zeros.append((points[rows], x[rows, cells]))
        rows, cells = np.nonzero(_is_dip(y))
        around = np.clip(cells, 1, x.shape[1] - 2)[:, None] + np.arange(-1, 2)
        near, values = x[rows[:, None], around], y[rows[:, None], around]
        is_touching = abs(y[rows, cells]) <= rounding[points[rows]]
        if zooms:  # A tail that only nears 0 does not touch it.
            is_inner = is_touching & (cells == around[:, 1])
            zeros.append((points[rows[is_inner]], optimum.vertex(near, -abs(values))[is_inner]))
        goes_on = ~(is_touching & bool(zooms))
        if not goes_on.any() or zooms == _MAX_ZOOMS:
            break
        points = points[rows[goes_on]]
        x = np.linspace(near[goes_on, 0], near[goes_on, 2], _ZOOM_POINTS, axis=1)
        y = measure(points, x)
        failed[points[np.isnan(y).any(axis=1)]] = True
    points, low, high = map(np.concatenate, zip(*changes, strict=True))
    owners, places = map(np.concatenate, zip(*zeros, strict=True))
    return (points, low, high), (owners, places)


def _is_dip(y: Floats) -> Flags:
    """Marks the values that are nearer 0 than their neighbours, which have the same sign, and near enough."""
    centres = np.clip(np.arange(y.shape[1]), 1, y.shape[1] - 2)
    three = y[:, centres[:, None] + np.arange(-1, 2)] * np.sign(y)[..., None]
    padded = np.pad(abs(y), ((0, 0), (1, 1)), constant_values=np.inf)
    is_lowest = (abs(y) < padded[:, :-2]) & (abs(y) <= padded[:, 2:])
    return is_lowest & (three > 0).all(axis=2) & (abs(y) < _HEADROOM * np.ptp(three, axis=2))


def _closed_in(
    measure: Measure, points: Ints, low: Floats, high: Floats, noise: Floats, grid: Floats
) -> tuple[Floats, Flags]:
    """Gives the place of each change of sign, and whether the measure passes through 0 there."""
    if not len(points):
        return low, np.zeros(0, bool)
    from scipy.optimize.elementwise import find_root

    def bounded(x: Floats, points: Ints) -> Floats:
        return np.clip(measure(points, x[:, None])[:, 0], -_HUGE, _HUGE)

    spans = grid[:, -1] - grid[:, 0]
    tolerances = {"xrtol": _NARROWEST, "xatol": _NARROWEST**2 * spans.min()}
    found = find_root(bounded, (low, high), args=(points,), tolerances=tolerances, maxiter=200)
    (left, right), gap = found.bracket, abs(found.f_bracket[0] - found.f_bracket[1])
    is_root = found.success & ((found.f_x == 0) | (gap <= noise))
    if (unsure := np.flatnonzero(found.success & ~is_root & (gap < _HUGE))).size:
        reach = _WIDER * (right - left)[unsure, None] * np.array([-1, 1])
        wide = measure(
            points[unsure], np.clip(found.x[unsure, None] + reach, low[unsure, None], high[unsure, None])
        )
        is_root[unsure] = abs(wide[:, 0] - wide[:, 1]) >= _LARGER * gap[unsure]
    return np.where(found.success, found.x, np.nan), is_root


def root_of_estimate(measure: Measure, x: Floats, y: Floats) -> tuple[Floats, Ints]:
    """Works as `only_root`, for values that are [replica, point, run, x].

    Monte Carlo error blurs a root, and may split it. Only a change of sign beyond that error counts.
    """
    blur = _STANDARD_ERRORS * np.nan_to_num(standard_errors(y), posinf=0.0)
    reasons = np.full(len(x), UNKNOWN)
    for point in np.flatnonzero(~np.isnan(y[0]).any(axis=(1, 2))):
        is_clear = abs(y[0, point, 0]) > blur[point, 0]
        is_clear[[0, -1]] = True
        changes = np.count_nonzero(np.diff(y[0, point, 0, is_clear] > 0))
        reasons[point] = NONE if not changes else ONE if changes == 1 else SEVERAL
    is_above = y[0, :, :1, :1] > 0
    for _ in range(2):
        roots = _crossing(x, y, is_above)
        gap = np.diff(x).max(axis=1)
        low = np.fmax(np.fmin.reduce(roots, axis=(0, 2)) - gap, x[:, 0])
        high = np.fmin(np.fmax.reduce(roots, axis=(0, 2)) + gap, x[:, -1])
        if ((high - low > (x[:, -1] - x[:, 0]) / 2) | (reasons != ONE)).all():
            break
        x = np.linspace(low, high, x.shape[1], axis=1)
        y = measure(np.arange(len(x)), x)
    return np.where(reasons[:, None] == ONE, _crossing(x, y, is_above), np.nan), reasons


def _crossing(x: Floats, y: Floats, is_above: Flags) -> Floats:
    """Adds up the lengths over which the lines between the values have the first sign."""
    y = np.clip(np.where(is_above, y, -y), -_HUGE, _HUGE)
    before, after = y[..., :-1], y[..., 1:]
    shares = np.where(before * after < 0, np.maximum(before, after) / abs(before - after), before + after > 0)
    return x[:, :1] + (np.where(np.isnan(before + after), np.nan, shares) * np.diff(x)[:, None]).sum(axis=-1)
