"""Ends a step wherever a delay meets a break in the past, so that no step spans one.

A mark is the time of a break and its order: that of the lowest derivative that jumps. When a lag passes it,
the present gets a mark of the next order.
"""

import math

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
from lampdsl.solvers.constants import Status
from lampdsl.solvers.ode.native.steppers.stages import between_stops, end_with, lag_slack, set_time
from lampdsl.solvers.ode.native.steppers.workspace import AIM_ROWS, MARK, MARK_TIME, PACE, SMOOTH, THEN, Job

_FORGOTTEN, _BAD_DELAY = float(Status.FORGOTTEN), float(Status.BAD_DELAY)
# A step longer than a lag is repeated several times, so it must be this many lags long to pay.
_LAGS_TO_PAY = 4.0


@inlined
def end_in_trouble(job: Job, chosen: Mask) -> None:
    fails = chosen & (job.status == 0.0) & ~(job.trouble == 0.0)
    job.culprit = where(fails, magnitude(job.trouble) - 1.0, job.culprit)
    end_with(job, fails & (job.trouble > 0.0), _BAD_DELAY)
    end_with(job, fails, _FORGOTTEN)


@inlined
def _place(job: Job, lane: int, index: float) -> int:
    return 2 * (lane * job.capacity + (int(index) & (job.capacity - 1)))


@compiled
def _mark_present(job: Job, lane: int, order: float) -> None:
    lanes = by_lane(job)
    count, t = lanes.mark_count[lane], lanes.t[lane]
    if order >= job.deepest_mark:
        return
    last = _place(job, lane, count - 1.0)
    if count > 0 and job.marks[last] == t:
        job.marks[last + 1] = min(job.marks[last + 1], order)
        return
    place = _place(job, lane, count)
    job.marks[place], job.marks[place + 1] = t, order
    lanes.mark_count[lane] = count + 1.0
    for g in range(job.tracked_count):
        if job.aims[g * AIM_ROWS + MARK, lane] == count:
            job.aims[g * AIM_ROWS + MARK_TIME, lane] = t


@compiled
def _pass_marks(job: Job, g: int, passing: int) -> None:
    aim = job.aims + g * AIM_ROWS
    while passing:
        lane = first_lane(passing)
        passing = other_lanes(passing)
        order = job.marks[_place(job, lane, aim[MARK, lane]) + 1]
        index = aim[MARK, lane] = aim[MARK, lane] + 1.0
        is_known = index < by_lane(job).mark_count[lane]
        aim[MARK_TIME, lane] = job.marks[_place(job, lane, index)] if is_known else math.inf
        _mark_present(job, lane, order + 1.0)


def aim(job: Job) -> None:
    """Before a step: sets `due_time`, and ends the members whose delays cannot be read."""
    active = (job.member >= 0.0) & (job.status == 0.0)
    job.trouble = 0.0
    set_time(job, between_stops(job, job.t), job.y, 1.0)
    end_in_trouble(job, active)
    active &= job.status == 0.0

    broken = lanes_in(active & (job.order < SMOOTH))
    while broken:
        lane = first_lane(broken)
        broken = other_lanes(broken)
        _mark_present(job, lane, by_lane(job).order[lane])
    job.order = SMOOTH

    slack, g = lag_slack(job, job.t), 0
    while g < job.tracked_count:
        aims = job.aims + g * AIM_ROWS
        aims[THEN] = job.t - job.lag[g]
        passing = lanes_in(active & (aims[MARK_TIME] <= aims[THEN] + slack))
        if passing:
            _pass_marks(job, g, passing)
        g = 0 if passing else g + 1  # A lag of zero passes the new mark at once.

    due, shortest = job.event_time, every(math.inf)
    for g in range(job.tracked_count):
        aims = job.aims + g * AIM_ROWS
        meets = aims[MARK_TIME] + job.lag[g]
        if job.is_varying[g]:
            wait = larger((aims[MARK_TIME] - aims[THEN]) / aims[PACE], 0.25 * slack)
            meets = where(aims[PACE] > 0.0, job.t + wait, math.inf)
        due = smaller(meets, due)
        shortest = where(job.lag[g] > 0.0, smaller(job.lag[g], shortest), shortest)
    job.due_time = due
    job.h = where((shortest < job.h) & (job.h < _LAGS_TO_PAY * shortest), shortest, job.h)
