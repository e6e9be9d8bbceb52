"""The past of each lane, and reading delayed values from it.

A record is one step: its start, its end, 1/h, and then each kept state's value and polynomial. Each lag keeps
the record that it last read in rows of lanes, so that most readings are vector code.
"""

import math

from lampdsl.runtime.simd.kinds import Lanes, Mask, Rows
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    first_lane,
    inlined,
    lanes_in,
    magnitude,
    other_lanes,
    where,
)
from lampdsl.solvers.ode.native.steppers.dense_output import nested
from lampdsl.solvers.ode.native.steppers.workspace import (
    AIM_ROWS,
    END,
    MARK,
    MARK_TIME,
    PACE,
    PER_STEP,
    RECORD,
    SOUGHT,
    SPAN_ROWS,
    START,
    Job,
)

_HEADER = PER_STEP + 1


def forget(job: Job) -> None:
    """Empties the past of the `chosen` lanes."""
    fresh = job.chosen > 0.0
    job.record_count = where(fresh, 0.0, job.record_count)
    job.mark_count = where(fresh, 0.0, job.mark_count)
    job.order = where(fresh, 0.0, job.order)
    for g in range(job.lag_count):
        span = job.spans + g * SPAN_ROWS
        span[END] = where(fresh, -math.inf, span[END])
        span[RECORD] = where(fresh, 0.0, span[RECORD])
    for g in range(job.tracked_count):
        aim = job.aims + g * AIM_ROWS
        aim[MARK] = where(fresh, 0.0, aim[MARK])
        aim[MARK_TIME] = where(fresh, math.inf, aim[MARK_TIME])
        aim[PACE] = where(fresh, 1.0, aim[PACE])


@inlined
def _place(job: Job, lane: int, index: int) -> int:
    return (lane * job.capacity + (index & (job.capacity - 1))) * job.record_size


def record(job: Job) -> None:
    """Keeps the step of the `chosen` lanes, up to `t_new`."""
    lanes, degree = by_lane(job), job.degree
    left = lanes_in(job.chosen > 0.0)
    while left:
        lane = first_lane(left)
        left = other_lanes(left)
        place = _place(job, lane, int(lanes.record_count[lane]))
        lanes.record_count[lane] += 1.0
        job.records[place + START] = lanes.t[lane]
        job.records[place + END] = lanes.t_new[lane]
        job.records[place + PER_STEP] = 1.0 / lanes.step[lane]
        for k in range(job.kept_count):
            i, first = job.kept_states[k], place + _HEADER + k * (degree + 1)
            job.records[first] = job.y[i, lane]
            for d in range(degree):
                job.records[first + 1 + d] = job.dense[i * degree + d, lane]


@inlined
def _fetch_initial(job: Job, g: int, lane: int) -> None:
    span, size = job.spans + g * SPAN_ROWS, job.degree + 1
    span[START, lane], span[END, lane], span[PER_STEP, lane] = -math.inf, job.start, 0.0
    for e in range(job.lag_starts[g], job.lag_starts[g + 1]):
        piece = job.pieces + e * size
        piece[0, lane] = job.inputs[job.kept_states[job.kept_of[job.lag_delays[e]]], lane]
        for d in range(1, size):
            piece[d, lane] = 0.0


@compiled
def _fetch(job: Job, g: int, missing: int) -> None:
    lanes, span, size = by_lane(job), job.spans + g * SPAN_ROWS, job.degree + 1
    while missing:
        lane = first_lane(missing)
        missing = other_lanes(missing)
        sought = span[SOUGHT, lane]
        if sought < job.start:
            _fetch_initial(job, g, lane)
            continue
        newest = int(lanes.record_count[lane]) - 1
        oldest = max(newest + 1 - job.capacity, 0)
        index = max(int(span[RECORD, lane]), oldest)
        while index < newest and sought >= job.records[_place(job, lane, index) + END]:
            index += 1
        while index > oldest and sought < job.records[_place(job, lane, index) + START]:
            index -= 1
        place = _place(job, lane, index)
        if sought < job.records[place + START]:
            lanes.trouble[lane] = -1.0 - job.lag_delays[job.lag_starts[g]]
        span[RECORD, lane] = index
        for row in range(_HEADER):
            span[row, lane] = job.records[place + row]
        for e in range(job.lag_starts[g], job.lag_starts[g + 1]):
            piece, first = job.pieces + e * size, place + _HEADER + job.kept_of[job.lag_delays[e]] * size
            for d in range(size):
                piece[d, lane] = job.records[first + d]


@compiled
def _read_within_step(job: Job, y: Rows, g: int, then: Lanes, is_recent: Mask) -> None:
    """From the step's own polynomial, as far as it is known.

    Only a stiff method needs that for no lag at all.
    """
    is_present = job.lag[g] <= (-math.inf if job.is_implicit else 0.0)
    is_ahead = is_recent & ~is_present & (then - job.t > magnitude(job.nudge))
    job.overlaps = where(is_ahead, 1.0, job.overlaps)
    theta = (then - job.t) / job.step
    for e in range(job.lag_starts[g], job.lag_starts[g + 1]):
        d = job.lag_delays[e]
        k = job.kept_of[d]
        i = job.kept_states[k]
        value = job.y[i] + where(is_ahead, nested(job.guess + k * job.degree, job.degree, theta), 0.0)
        job.delayed[d] = where(is_recent, where(is_present, y[i], value), job.delayed[d])


def recall(job: Job, y: Rows) -> None:
    """Fills `delayed` for the time on the clock and these states."""
    active, size, knows_past = job.member >= 0.0, job.degree + 1, False
    call(job.lags, job.clock, y, job.p, job.lag)
    for g in range(job.lag_count):
        if job.is_nested[g]:
            call(job.lags, job.clock, y, job.p, job.lag)
            knows_past = False
        span, first = job.spans + g * SPAN_ROWS, job.lag_starts[g]
        then = job.clock[0] - job.lag[g]
        sought = span[SOUGHT] = then + job.nudge
        job.trouble = where(job.lag[g] >= -magnitude(job.nudge), job.trouble, 1.0 + job.lag_delays[first])
        is_recent = active & (sought >= job.t)
        missing = lanes_in(active & ~is_recent & ((sought < span[START]) | (sought >= span[END])))
        if missing:
            _fetch(job, g, missing)
        theta = where(span[PER_STEP] > 0.0, (then - span[START]) * span[PER_STEP], 0.0)
        is_before_start = active & (sought < job.start)
        for e in range(first, job.lag_starts[g + 1]):
            d, piece = job.lag_delays[e], job.pieces + e * size
            job.delayed[d] = piece[0] + nested(piece + 1, job.degree, theta)
            if job.has_past[d] and lanes_in(is_before_start):
                if not knows_past:
                    call(job.pasts, job.clock, y, job.p, job.past)
                    knows_past = True
                job.delayed[d] = where(is_before_start, job.past[d], job.delayed[d])
        if lanes_in(is_recent):
            _read_within_step(job, y, g, then, is_recent)
