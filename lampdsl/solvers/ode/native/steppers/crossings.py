"""Finds the first moment in a step at which a watched condition changes, however briefly.

Each lane moves a window along its step. Bounds on the states within the window go through the conditions by
interval arithmetic: a window that cannot hold a change is passed, and any other is halved.
"""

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
from lampdsl.solvers.constants import CLOCK_SHARE, FINEST_WINDOW, MOST_OVERSHOOT, OVERSHOOT
from lampdsl.solvers.ode.native.steppers.dense_output import bend, interpolate
from lampdsl.solvers.ode.native.steppers.stages import set_time
from lampdsl.solvers.ode.native.steppers.workspace import END, SPAN_ROWS, START, WINDOW_START, Job

# Bounds can stay undecided for good, as for `x > y` where the two are equal. The finest window then widens.
_PATIENCE = 500
_WIDEST_UNDECIDED = 1 / 32
_CLOSE = 2.0**-7


@inlined
def _time_at(job: Job, theta: Lanes) -> Lanes:
    return smaller(job.t + theta * job.step, job.t_new)


@inlined
def _value(job: Job, k: int) -> Lanes:
    index = job.watched[k]
    return job.trial[index] if index < job.n else job.delayed[index - job.n]


@compiled
def _move_to(job: Job, theta: Lanes, t: Lanes) -> None:
    job.clock[0] = t
    for k in range(job.n if job.watches_delays else job.watched_count):
        i = k if job.watches_delays else job.watched[k]
        job.trial[i] = interpolate(job, i, theta)
    if job.watches_delays:
        set_time(job, t, job.trial, 1.0)


@inlined
def _changes(job: Job, theta: Lanes, t: Lanes) -> Lanes:
    _move_to(job, theta, t)
    call(job.watch, job.clock, job.trial, job.p, job.results)
    return job.results[0]


@inlined
def _begin(job: Job) -> None:
    """`lows` holds each watched value at the window's start, and its `bend`."""
    _move_to(job, every(0.0), job.t)
    for k in range(job.watched_count):
        job.lows[2 * k] = _value(job, k)
        job.lows[2 * k + 1] = bend(job, job.watched[k]) if job.watched[k] < job.n else every(0.0)


@inlined
def _look(job: Job, low: Lanes, high: Lanes) -> None:
    _move_to(job, high, _time_at(job, high))
    job.clock[WINDOW_START] = _time_at(job, low)
    for k in range(job.watched_count):
        first, last = job.lows[2 * k], _value(job, k)
        slack = job.lows[2 * k + 1] * (high - low) * (high - low)
        slack = where(magnitude(last - first) >= 4.0 * slack, 0.0, slack)  # It is then monotone.
        job.bounds[2 * k] = smaller(first, last) - slack
        job.bounds[2 * k + 1] = larger(first, last) + slack
    call(job.watch, job.clock, job.trial, job.p, job.results)


@inlined
def _widest_window(job: Job) -> Lanes:
    """A delayed value is bounded by its ends alone, so a window must be short beside the past steps."""
    if not job.watches_delays:
        return every(2.0)
    widest = every(1 / 16)
    for g in range(job.lag_count):
        span = job.spans + g * SPAN_ROWS
        widest = smaller((span[END] - span[START]) / (8.0 * job.step), widest)
    return larger(widest, 2.0**-10)


def locate(job: Job) -> None:
    """Leaves `chosen` only where something changes, and there sets `share` and `t_new`."""
    searching, is_found = job.chosen > 0.0, mask_of(0)
    elapsed = job.t_new - job.start + CLOCK_SHARE * magnitude(job.t_new)
    spare = smaller(OVERSHOOT * elapsed / job.step, MOST_OVERSHOOT)
    low, top, finest = every(0.0), 1.0 + spare, every(FINEST_WINDOW)
    width, windows = top, 0
    _begin(job)
    while lanes_in(searching):
        width = smaller(width, where(is_found, 0.5 * (top - low), 2.0))
        width = smaller(width, _widest_window(job))
        high = smaller(low + width, top)
        _look(job, low, high)
        hits, is_undecided = searching & (job.results[0] > 0.0), job.results[1] > 0.0
        passes = searching & ~hits & (~is_undecided | (width <= finest))
        windows += 1
        widens = searching if windows > _PATIENCE else passes & is_undecided
        finest = where(widens, smaller(2.0 * finest, _WIDEST_UNDECIDED), finest)
        for k in range(job.watched_count):
            job.lows[2 * k] = where(passes, _value(job, k), job.lows[2 * k])
        low, top = where(passes, high, low), where(hits, high, top)
        width = where(passes, 2.0 * width, 0.5 * width)
        is_found |= hits
        searching &= top - low > where(is_found, larger(_CLOSE * spare, 2.0**-51), 0.0)
    job.chosen = where(is_found, 1.0, 0.0)
    if lanes_in(is_found):
        _place(job, is_found, top, spare)


@inlined
def _place(job: Job, is_found: Mask, crossing: Lanes, spare: Lanes) -> None:
    """The instant is an output time or the step's end if one is that near. Else it is the crossing, unless a
    little more time brings further changes."""
    t, late, reach = _time_at(job, crossing), crossing + spare, 2.0 * spare * job.step
    near = smaller(_next_output(job, is_found, t - reach), job.t_new)
    is_near = (near <= t + reach) & (near >= job.t)
    count, later = _changes(job, crossing, t), _changes(job, late, _time_at(job, late))
    waits = (later > count) | (is_near & (later > 0.0))
    snaps = is_near & (_changes(job, late, near) > 0.0)
    share = where(waits | snaps, late, crossing)
    t = where(snaps, near, _time_at(job, share))
    job.share = share
    job.t_new = where(is_found, t, job.t_new)


@inlined
def _next_output(job: Job, chosen: Mask, earliest: Lanes) -> Lanes:
    job.results[0] = earliest
    left = lanes_in(chosen)
    while left:
        lane = first_lane(left)
        left = other_lanes(left)
        output = job.outputs[lane]
        while job.times[output] < job.results[0, lane]:
            output += 1
        job.results[0, lane] = job.times[output]
    return job.results[0]
