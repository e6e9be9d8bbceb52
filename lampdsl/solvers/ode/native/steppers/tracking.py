"""Follows a weighted sum of states on each step's polynomial: its greatest value, or when it passes a level.

A bound on all lanes at once clears most steps. Any other is looked at in its own lane. A polynomial that is
concave or monotone needs only Newton's method. The rest are walked through, by stretches on which they are
certainly monotone, so that no turn is missed.
"""

import math

from lampdsl.codegen.kernels.ode.taylor import abi
from lampdsl.runtime.simd.kinds import Lanes, Mask, Rows
from lampdsl.runtime.simd.lanes import (
    by_lane,
    compiled,
    every,
    first_lane,
    inlined,
    lanes_in,
    larger,
    magnitude,
    other_lanes,
    smaller,
    where,
)
from lampdsl.solvers.ode.native.steppers.workspace import BAR, PASSED_AT, SIGNAL_TERMS, Workspace

# A walk takes this share of a step to get past a turn, once that can hide next to nothing.
_STRIDE = 2.0**-12
_MAX_STRETCHES, _MAX_ITERATIONS = 100_000, 80
# Rounding, and the steps of Newton's method that leave little more: towards a crossing, and towards a top.
_ROUNDING, _LAST_STEP, _LAST_MOVE = 1e-15, 1e-7, 1e-4


def track_step(ws: Workspace) -> None:
    """Works on the `chosen` lanes, whose step goes from `t` to `t_new`."""
    chosen, bar = (ws.chosen > 0.0) & (ws.t_new > ws.tracked_since), ws.tracked[BAR]
    if not lanes_in(chosen & (bar < math.inf)):
        return
    first, last = _signal(ws, ws.y), _signal(ws, ws.y_new)
    # The polynomial is at most its chord plus `bulge` θ(1 − θ), which tops both ends by a quarter at most.
    bulge = _bulge_of_series(ws) if ws.is_series else _bulge_of_dense(ws)
    ends, rise = larger(first, last), 0.25 * larger(bulge - magnitude(last - first), 0.0)
    is_whole: Mask = (ws.t >= ws.tracked_since) & (ws.t_new - ws.t >= ws.step)
    if not ws.seeks_level:
        bar = where(chosen & is_whole, larger(ends, bar), bar)
        ws.tracked[BAR] = bar
    left = lanes_in(chosen & (~is_whole | (ends + rise > bar + ws.tracking_tolerance * magnitude(bar))))
    while left:
        _examine(ws, first_lane(left))
        left = other_lanes(left)


@inlined
def _signal(ws: Workspace, rows: Rows) -> Lanes:
    total = ws.signal_weights[0] * rows[ws.signal_states[0]]
    for k in range(1, ws.signal_count):
        total += ws.signal_weights[k] * rows[ws.signal_states[k]]
    return total


@inlined
def _bulge_of_series(ws: Workspace) -> Lanes:
    """θ − θᵏ is at most (k − 1) θ(1 − θ)."""
    total, own = every(0.0), ws.terms + ws.signal_states[0]
    if ws.signal_count > 1:
        for k in range(abi.TERMS - 1, 0, -1):
            total = total * ws.step - k * smaller(_signal(ws, ws.terms + k * ws.n), 0.0)
    elif ws.signal_weights[0] > 0.0:  # One state has the weight 1 or -1, which saves a product for each term.
        for k in range(abi.TERMS - 1, 0, -1):
            total = total * ws.step - k * smaller(own[k * ws.n], 0.0)
    else:
        for k in range(abi.TERMS - 1, 0, -1):
            total = total * ws.step + k * larger(own[k * ws.n], 0.0)
    return total * ws.step * ws.step - abi.TERMS * smaller(_signal(ws, ws.corrections), 0.0)


@inlined
def _bulge_of_dense(ws: Workspace) -> Lanes:
    total = every(0.0)
    for d in range(1, ws.degree):
        term = every(0.0)
        for k in range(ws.signal_count):
            term += ws.signal_weights[k] * ws.dense[ws.signal_states[k] * ws.degree + d]
        total += larger(term, 0.0)
    return total


@inlined
def _in_lane(ws: Workspace, rows: Rows, stride: int, lane: int) -> float:
    total = ws.signal_weights[0] * rows[ws.signal_states[0] * stride, lane]
    for k in range(1, ws.signal_count):
        total += ws.signal_weights[k] * rows[ws.signal_states[k] * stride, lane]
    return total


@inlined
def _expand(ws: Workspace, terms: Rows, lane: int) -> None:
    """Writes the factors of θ, θ², … into `terms`."""
    if ws.is_series:
        power = step = by_lane(ws).step[lane]
        for k in range(abi.TERMS):
            terms[k, lane] = _in_lane(ws, ws.terms + k * ws.n, 1, lane) * power
            power *= step
        terms[abi.TERMS, lane] = _in_lane(ws, ws.corrections, 1, lane)
        return
    for d in range(ws.degree - 1, -1, -1):  # From the inside of θ(F₀ + (1 − θ)(F₁ + θ(F₂ + …))).
        terms[ws.degree - 1 - d, lane] = 0.0
        for k in range(ws.degree - 1 - d, 0, -1):
            terms[k, lane] = terms[k - 1, lane] if d & 1 else terms[k, lane] - terms[k - 1, lane]
        terms[0, lane] = _in_lane(ws, ws.dense + d, ws.degree, lane) + (0.0 if d & 1 else terms[0, lane])


@inlined
def _at(ws: Workspace, terms: Rows, lane: int, theta: float) -> tuple[float, float, float]:
    """Gives the change since the step's start, its slope and its curvature."""
    value = slope = bend = 0.0
    for k in range(ws.degree - 1, -1, -1):
        bend, slope, value = bend * theta + slope, slope * theta + value, value * theta + terms[k, lane]
    return value * theta, slope * theta + value, 2.0 * (bend * theta + slope)


@compiled
def _examine(ws: Workspace, lane: int) -> None:
    lanes, terms, start = by_lane(ws), ws.tracked + SIGNAL_TERMS, _in_lane(ws, ws.y, 1, lane)
    t, step, level = lanes.t[lane], lanes.step[lane], ws.tracked[BAR, lane] - start
    low, high = max((ws.tracked_since - t) / step, 0.0), (lanes.t_new[lane] - t) / step
    _expand(ws, terms, lane)
    if low > 0.0 or high < 1.0 or level < 0.0 or ws.degree < 2:
        _walk(ws, lane, start, low, high)
        return
    # These are the change over the step, its last slope, and bounds on its slope and its curvature.
    change = last_slope = least_slope = terms[0, lane]
    most_bend = 0.0
    for k in range(1, ws.degree):
        term = terms[k, lane]
        change, last_slope = change + term, last_slope + (k + 1) * term
        least_slope += (k + 1) * min(term, 0.0)
        most_bend += (k + 1) * k * (term if k == 1 else max(term, 0.0))
    if most_bend < 0.0 and terms[0, lane] > 0.0 > last_slope:
        high, change = _summit(ws, terms, lane, terms[0, lane] / (terms[0, lane] - last_slope))
    elif not (most_bend < 0.0 or least_slope >= 0.0 or _is_plain(ws, terms, lane, level)):
        high = math.nan
    if math.isnan(high):
        _walk(ws, lane, start, 0.0, 1.0)
    elif change > level:
        _note(ws, lane, start, change, 0.0, high, high * level / change)


@inlined
def _note(
    ws: Workspace, lane: int, start: float, change: float, low: float, high: float, guess: float
) -> None:
    """The signal has topped the bar at `high`, and has risen since `low`."""
    if ws.seeks_level:
        terms, lanes = ws.tracked + SIGNAL_TERMS, by_lane(ws)
        theta = _crossing(ws, terms, lane, low, high, guess, ws.tracked[BAR, lane] - start)
        ws.tracked[PASSED_AT, lane], ws.tracked[BAR, lane] = (
            lanes.t[lane] + lanes.step[lane] * theta,
            math.inf,
        )
    else:
        ws.tracked[BAR, lane] = start + change


@inlined
def _summit(ws: Workspace, terms: Rows, lane: int, theta: float) -> tuple[float, float]:
    """Gives the place and the height of a concave polynomial's top, or NaN if Newton's method strays."""
    for _ in range(_MAX_ITERATIONS):
        change, slope, bend = _at(ws, terms, lane, theta)
        move = -slope / bend
        theta += move
        if not 0.0 <= theta <= 1.0:
            break
        if abs(move) <= _LAST_MOVE:  # The parabola is then right to the cube of that.
            return theta, change + 0.5 * slope * move
    return math.nan, math.nan


@inlined
def _is_plain(ws: Workspace, terms: Rows, lane: int, level: float) -> bool:
    """Tells whether its Bernstein coefficients show it to be monotone, or to stay below the bar."""
    points, degree, factor = terms + ws.degree, ws.degree, 1.0
    for k in range(degree):
        factor *= (k + 1) / (degree - k)
        points[k, lane] = terms[k, lane] * factor
    for first in range(degree):
        before = points[first - 1, lane] if first else 0.0
        for k in range(first, degree):
            before, points[k, lane] = points[k, lane], points[k, lane] + before
    highest = before = lowest_rise = 0.0
    for k in range(degree):
        highest, lowest_rise = max(highest, points[k, lane]), min(lowest_rise, points[k, lane] - before)
        before = points[k, lane]
    spare = ws.tracking_tolerance * abs(ws.tracked[BAR, lane])
    return lowest_rise >= 0.0 or highest <= level + spare


@compiled
def _walk(ws: Workspace, lane: int, start: float, theta: float, end: float) -> None:
    terms = ws.tracked + SIGNAL_TERMS
    jerk = 0.0  # It bounds the third derivative.
    for k in range(2, ws.degree):
        jerk += (k + 1) * k * (k - 1) * abs(terms[k, lane])
    size = jerk + abs(terms[0, lane]) + (abs(terms[1, lane]) if ws.degree > 1 else 0.0) + 1e-300
    per_size = 1.0 / size  # In these units, no square overflows.
    jerk = max(jerk * per_size, 1e-30)
    before = theta
    for _ in range(_MAX_STRETCHES):
        change, slope, bend = _at(ws, terms, lane, theta)
        if start + change > ws.tracked[BAR, lane]:
            _note(ws, lane, start, change, before, theta, 0.5 * (before + theta))
            if ws.seeks_level:
                return
        if theta >= end:
            return
        slope, bend = slope * per_size, bend * per_size
        onwards, root = (bend if slope > 0.0 else -bend), math.sqrt(bend * bend + 2.0 * jerk * abs(slope))
        stretch = (onwards + root) / jerk if onwards >= 0.0 else 2.0 * abs(slope) / (root - onwards)
        if slope <= jerk * _STRIDE * _STRIDE or bend >= 0.0 or slope * slope <= _ROUNDING * -bend:
            stretch = max(stretch, _STRIDE)
        before, theta = theta, min(theta + stretch, end)
    ws.tracked[BAR, lane] = ws.tracked[PASSED_AT, lane] = math.nan


@inlined
def _crossing(
    ws: Workspace, terms: Rows, lane: int, low: float, high: float, theta: float, level: float
) -> float:
    """Takes Newton's steps while they stay within the bracket, and else halves it."""
    for _ in range(_MAX_ITERATIONS):
        change, slope, _bend = _at(ws, terms, lane, theta)
        low, high = (low, theta) if change > level else (theta, high)
        guess = theta - (change - level) / slope
        if abs(guess - theta) <= _LAST_STEP * theta and low <= guess <= high:
            return guess
        if high - low <= _ROUNDING * high:
            break
        theta = guess if low < guess < high else 0.5 * (low + high)
    return high
