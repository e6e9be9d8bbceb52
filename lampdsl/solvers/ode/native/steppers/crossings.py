"""Finds the first moment in a step at which a watched condition changes, however briefly.

Each lane moves a window along its step. Bounds on the states within the window go through the conditions by
interval arithmetic: a window that cannot hold a change is passed, and any other is halved.
"""

from lampdsl.codegen.kernels.ode.abi import WINDOW_START
from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    call,
    compiled,
    every,
    first_lane,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    other_lanes,
    smaller,
    where,
)
from lampdsl.solvers.constants import CLOCK_SHARE, FINEST_WINDOW, MAX_OVERSHOOT, OVERSHOOT
from lampdsl.solvers.ode.native.steppers.dense_output import curvature_bound, interpolate
from lampdsl.solvers.ode.native.steppers.stages import set_time
from lampdsl.solvers.ode.native.steppers.workspace import SPAN_ROWS, Workspace
from lampdsl.solvers.ode.records import END, START

# Bounds can stay undecided for good, as for `x > y` where the two are equal. The finest window then widens.
_WINDOW_BUDGET = 500
_WIDEST_UNDECIDED = 1 / 32
_CLOSE = 2.0**-7


@inlined
def _time_at(ws: Workspace, theta: Lanes) -> Lanes:
    return smaller(ws.t + theta * ws.step, ws.t_new)


@inlined
def _value(ws: Workspace, k: int) -> Lanes:
    index = ws.watched[k]
    return ws.trial[index] if index < ws.n else ws.delayed[index - ws.n]


@compiled
def _move_to(ws: Workspace, theta: Lanes, t: Lanes) -> None:
    ws.inputs[0] = t
    for k in range(ws.n if ws.watches_delays else ws.watched_count):
        i = k if ws.watches_delays else ws.watched[k]
        ws.trial[i] = interpolate(ws, i, theta)
    if ws.watches_delays:
        set_time(ws, t, ws.trial, 1.0)


@inlined
def _changes(ws: Workspace, theta: Lanes, t: Lanes) -> Lanes:
    _move_to(ws, theta, t)
    call(ws.watch, ws.inputs, ws.trial, ws.p, ws.results)
    return ws.results[0]


@inlined
def _begin(ws: Workspace) -> None:
    """`lows` holds each watched value at the window's start, and its `curvature_bound`."""
    _move_to(ws, every(0.0), ws.t)
    for k in range(ws.watched_count):
        ws.lows[2 * k] = _value(ws, k)
        ws.lows[2 * k + 1] = curvature_bound(ws, ws.watched[k]) if ws.watched[k] < ws.n else every(0.0)


@inlined
def _look(ws: Workspace, low: Lanes, high: Lanes) -> None:
    _move_to(ws, high, _time_at(ws, high))
    ws.inputs[WINDOW_START] = _time_at(ws, low)
    for k in range(ws.watched_count):
        first, last = ws.lows[2 * k], _value(ws, k)
        slack = ws.lows[2 * k + 1] * (high - low) * (high - low)
        slack = where(magnitude(last - first) >= 4.0 * slack, 0.0, slack)  # It is then monotone.
        ws.bounds[2 * k] = smaller(first, last) - slack
        ws.bounds[2 * k + 1] = larger(first, last) + slack
    call(ws.watch, ws.inputs, ws.trial, ws.p, ws.results)


@inlined
def _widest_window(ws: Workspace) -> Lanes:
    """A delayed value is bounded by its ends alone, so a window must be short beside the past steps."""
    if not ws.watches_delays:
        return every(2.0)
    widest = every(1 / 16)
    for g in range(ws.lag_count):
        span = ws.spans + g * SPAN_ROWS
        widest = smaller((span[END] - span[START]) / (8.0 * ws.step), widest)
    return larger(widest, 2.0**-10)


def locate_events(ws: Workspace) -> None:
    """Leaves `chosen` only where something changes, and there sets `share` and `t_new`."""
    searching, is_found = ws.chosen > 0.0, mask_of(0)
    elapsed = ws.t_new - ws.start + CLOCK_SHARE * magnitude(ws.t_new)
    spare = smaller(OVERSHOOT * elapsed / ws.step, MAX_OVERSHOOT)
    low, top, finest = every(0.0), 1.0 + spare, every(FINEST_WINDOW)
    width, windows = top, 0
    _begin(ws)
    while lanes_in(searching):
        width = smaller(width, where(is_found, 0.5 * (top - low), 2.0))
        width = smaller(width, _widest_window(ws))
        high = smaller(low + width, top)
        _look(ws, low, high)
        hits, is_undecided = searching & (ws.results[0] > 0.0), ws.results[1] > 0.0
        passes = searching & ~hits & (~is_undecided | (width <= finest))
        windows += 1
        widens = searching if windows > _WINDOW_BUDGET else passes & is_undecided
        finest = where(widens, smaller(2.0 * finest, _WIDEST_UNDECIDED), finest)
        for k in range(ws.watched_count):
            ws.lows[2 * k] = where(passes, _value(ws, k), ws.lows[2 * k])
        low, top = where(passes, high, low), where(hits, high, top)
        width = where(passes, 2.0 * width, 0.5 * width)
        is_found |= hits
        searching &= top - low > where(is_found, larger(_CLOSE * spare, 2.0**-51), 0.0)
    ws.chosen = where(is_found, 1.0, 0.0)
    if lanes_in(is_found):
        _place(ws, is_found, top, spare)


@inlined
def _place(ws: Workspace, is_found: Mask, crossing: Lanes, spare: Lanes) -> None:
    """The instant is an output time or the step's end if one is that near. Else it is the crossing, unless a
    little more time brings further changes."""
    t, late, reach = _time_at(ws, crossing), crossing + spare, 2.0 * spare * ws.step
    near = smaller(_next_output(ws, is_found, t - reach), ws.t_new)
    is_near = (near <= t + reach) & (near >= ws.t)
    count, later = _changes(ws, crossing, t), _changes(ws, late, _time_at(ws, late))
    waits = (later > count) | (is_near & (later > 0.0))
    snaps = is_near & (_changes(ws, late, near) > 0.0)
    share = where(waits | snaps, late, crossing)
    t = where(snaps, near, _time_at(ws, share))
    ws.share = share
    ws.t_new = where(is_found, t, ws.t_new)


@inlined
def _next_output(ws: Workspace, chosen: Mask, earliest: Lanes) -> Lanes:
    ws.results[0] = earliest
    left = lanes_in(chosen)
    while left:
        lane = first_lane(left)
        left = other_lanes(left)
        output = ws.outputs[lane]
        while ws.times[output] < ws.results[0, lane]:
            output += 1
        ws.results[0, lane] = ws.times[output]
    return ws.results[0]
