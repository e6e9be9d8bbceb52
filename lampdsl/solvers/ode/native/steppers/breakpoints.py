"""Ends a step wherever a delay meets a discontinuity in the past, so that no step spans one.

A breakpoint has a time and an order: that of the lowest derivative that jumps. When a lag passes it, the
present gets a breakpoint of the next order.
"""

import math

from lampdsl.codegen.abi import Status
from lampdsl.runtime.simd.kinds import Mask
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
from lampdsl.solvers.ode.native.steppers.stages import between_tstops, lag_slack, ring_of, set_time
from lampdsl.solvers.ode.native.steppers.workspace import (
    BREAKPOINT,
    BREAKPOINT_TIME,
    DELAYED_TIME,
    SMOOTH,
    SPEED,
    TRACKER_ROWS,
    Workspace,
)
from lampdsl.solvers.steppers.lifecycle import end_with

_HISTORY_TOO_SHORT, _BAD_DELAY = float(Status.HISTORY_TOO_SHORT), float(Status.BAD_DELAY)
# A step longer than a lag is repeated several times, so it must be this many lags long to pay.
_LAGS_TO_PAY = 4.0


@inlined
def end_on_delay_fault(ws: Workspace, chosen: Mask) -> None:
    fails = chosen & (ws.status == 0.0) & ~(ws.delay_fault == 0.0)
    ws.culprit = where(fails, magnitude(ws.delay_fault) - 1.0, ws.culprit)
    end_with(ws, fails & (ws.delay_fault > 0.0), _BAD_DELAY)
    end_with(ws, fails, _HISTORY_TOO_SHORT)


@inlined
def _place(ws: Workspace, lane: int, index: float) -> int:
    return 2 * (ring_of(ws, lane) * ws.capacity + (int(index) & (ws.capacity - 1)))


@compiled
def _add_breakpoint(ws: Workspace, lane: int, order: float) -> None:
    lanes = by_lane(ws)
    count, t = lanes.breakpoint_count[lane], lanes.t[lane]
    if order >= ws.max_breakpoint_order:
        return
    last = _place(ws, lane, count - 1.0)
    if count > 0 and ws.breakpoints[last] == t:
        ws.breakpoints[last + 1] = min(ws.breakpoints[last + 1], order)
        return
    place = _place(ws, lane, count)
    ws.breakpoints[place], ws.breakpoints[place + 1] = t, order
    lanes.breakpoint_count[lane] = count + 1.0
    for g in range(ws.tracked_count):
        if ws.trackers[g * TRACKER_ROWS + BREAKPOINT, lane] == count:
            ws.trackers[g * TRACKER_ROWS + BREAKPOINT_TIME, lane] = t


@compiled
def _pass_breakpoints(ws: Workspace, g: int, passing: int) -> None:
    tracker = ws.trackers + g * TRACKER_ROWS
    while passing:
        lane = first_lane(passing)
        passing = other_lanes(passing)
        order = ws.breakpoints[_place(ws, lane, tracker[BREAKPOINT, lane]) + 1]
        index = tracker[BREAKPOINT, lane] = tracker[BREAKPOINT, lane] + 1.0
        is_known = index < by_lane(ws).breakpoint_count[lane]
        tracker[BREAKPOINT_TIME, lane] = ws.breakpoints[_place(ws, lane, index)] if is_known else math.inf
        _add_breakpoint(ws, lane, order + 1.0)


def find_next_breakpoint(ws: Workspace) -> None:
    """Sets `due_time` before a step, and ends the members whose delays cannot be read."""
    active = (ws.member >= 0.0) & (ws.status == 0.0)
    ws.delay_fault = 0.0
    set_time(ws, between_tstops(ws, ws.t), ws.y, 1.0)
    end_on_delay_fault(ws, active)
    active &= ws.status == 0.0

    broken = lanes_in(active & (ws.order < SMOOTH))
    while broken:
        lane = first_lane(broken)
        broken = other_lanes(broken)
        _add_breakpoint(ws, lane, by_lane(ws).order[lane])
    ws.order = where(active, SMOOTH, ws.order)  # One that has paused keeps it for later.

    slack, g = lag_slack(ws, ws.t), 0
    while g < ws.tracked_count:
        tracker = ws.trackers + g * TRACKER_ROWS
        tracker[DELAYED_TIME] = ws.t - ws.lag[g]
        passing = lanes_in(active & (tracker[BREAKPOINT_TIME] <= tracker[DELAYED_TIME] + slack))
        if passing:
            _pass_breakpoints(ws, g, passing)
        g = 0 if passing else g + 1  # A lag of zero passes the new breakpoint at once.

    due, shortest = ws.event_time, every(math.inf)
    for g in range(ws.tracked_count):
        tracker = ws.trackers + g * TRACKER_ROWS
        meets = tracker[BREAKPOINT_TIME] + ws.lag[g]
        if ws.is_varying[g]:
            wait = larger((tracker[BREAKPOINT_TIME] - tracker[DELAYED_TIME]) / tracker[SPEED], 0.25 * slack)
            meets = where(tracker[SPEED] > 0.0, ws.t + wait, math.inf)
        due = smaller(meets, due)
        shortest = where(ws.lag[g] > 0.0, smaller(ws.lag[g], shortest), shortest)
    ws.due_time = due
    ws.h = where((shortest < ws.h) & (ws.h < _LAGS_TO_PAY * shortest), shortest, ws.h)
