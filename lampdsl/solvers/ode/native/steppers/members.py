"""A member's way through a lane: its start, its stops and instants, and its end."""

import math

import numpy as np

from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    fetch_and_add,
    first_lane,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    other_lanes,
    read_shared,
    smaller,
    where,
)
from lampdsl.solvers.constants import FIRST_STEP, STOP_MARGIN, Status
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.outputs import write_outputs
from lampdsl.solvers.ode.native.steppers.stages import between_stops, end_with, instant_width, set_time
from lampdsl.solvers.ode.native.steppers.workspace import Job

_DONE = float(Status.DONE)
# Shares: of the run that the others may have left, and of its last member's steps that a lane may wait.
_NEARLY_DONE, _LONGEST_WAIT = 1 / 4, 1 / 8


@inlined
def should_wait(job: Job, idle: int) -> bool:
    """Whether the idle lanes should wait for the others.

    Neighbours that start together stay in step, and so their outputs fall due together.
    """
    busy = lanes_in(job.member >= 0.0)
    behind = lanes_in(job.end - job.t > _NEARLY_DONE * (job.end - job.start)) & busy
    return busy != 0 and not behind and not lanes_in(job.attempts >= 0.0) & idle


@compiled
def start_members(job: Job, idle: int) -> None:
    """Gives each of these lanes the next member of the queue, while there is one."""
    lanes = by_lane(job)
    started = 0
    while idle and read_shared(job.queue, 0) < job.member_count:
        member = fetch_and_add(job.queue, 0, 1)
        if member >= job.member_count:
            break
        lane = first_lane(idle)
        idle = other_lanes(idle)
        started |= 1 << lane
        for varied in range(job.varied_count):
            job.inputs[job.varied_rows[varied], lane] = job.varied_values[varied * job.member_count + member]
        lanes.member[lane] = member
        job.places[lane], job.outputs[lane] = job.slots[member] * job.time_count, 0
        lanes.stop[lane] = job.first_stops[member] - 1
        lanes.t[lane] = lanes.checked_time[lane] = lanes.stop_time[lane] = job.start
        job.output_time[0, lane] = job.times[0]
        lanes.grid_index[lane] = 1.0
        lanes.event_time[lane] = lanes.due_time[lane] = math.inf
        lanes.attempts[lane] = lanes.checked_attempts[lane] = 0.0
        lanes.stiff_steps[lane] = lanes.status[lane] = lanes.culprit[lane] = 0.0
    if not started:
        return

    fresh = mask_of(started)
    for i in range(job.n):
        job.y[i] = where(fresh, job.inputs[i], job.y[i])
        job.peak[i] = where(fresh, magnitude(job.inputs[i]), job.peak[i])
    for k in range(job.held_count):
        job.held[k] = where(fresh, 0.0, job.held[k])
    call(job.prepare, job.clock, job.y, job.p, job.trial)
    if job.forget:
        job.chosen = where(fresh, 1.0, 0.0)
        run(job.forget, job)
    meet_instant(job, fresh)
    restart(job, fresh)
    job.h = where(fresh, _first_step(job), job.h)


@inlined
def _first_step(job: Job) -> Lanes:
    """A short step, in which no state changes by more than a few percent."""
    span = job.end - job.start
    h = every(FIRST_STEP * span)
    for i in range(job.n):
        size = magnitude(job.y[i]) if job.relative[i] else every(1.0)
        h = where(size > 0.0, smaller(0.05 * size / magnitude(job.stages[i]), h), h)
    return larger(h, 1e-12 * span + STOP_MARGIN * abs(job.start))


@compiled
def meet_instant(job: Job, chosen: Mask) -> None:
    """Runs the events of this moment, and then writes its outputs."""
    if job.settle:
        job.chosen = where(chosen, 1.0, 0.0)
        run(job.settle, job)
    until = job.t + (instant_width(job, job.t) if job.settle or job.aim else every(0.0))
    write_outputs(job, until, lanes_in(chosen), np.False_)
    end_with(job, chosen & (job.t >= job.end), _DONE)


@compiled
def restart(job: Job, chosen: Mask) -> None:
    """Aims the lanes that are at a stop at the next, and evaluates the rates on this side of the moment."""
    lanes = by_lane(job)
    passing = lanes_in(chosen & (job.t >= job.stop_time) & (job.status == 0.0))
    share = STOP_MARGIN if job.stop_margin else 0.0
    while passing:
        lane = first_lane(passing)
        passing = other_lanes(passing)
        stop = int(lanes.stop[lane]) + 1
        earliest = lanes.t[lane] + (share * abs(lanes.t[lane]) + job.stop_margin)
        latest = job.stops[stop] - (share * abs(job.stops[stop]) + job.stop_margin)
        lanes.stop[lane], lanes.stop_time[lane] = stop, job.stops[stop]
        lanes.earliest[lane], lanes.latest[lane] = earliest, earliest if job.is_blurred[stop] else latest
        lanes.order[lane] = min(lanes.order[lane], 1.0)
    job.most_growth = where(chosen, 100.0, job.most_growth)
    job.last_step = where(chosen, 0.0, job.last_step)
    set_time(job, between_stops(job, job.t), job.y, 1.0)
    call(job.rates, job.clock, job.y, job.p, job.trial)
    for i in range(job.n):
        job.stages[i] = where(chosen, job.trial[i], job.stages[i])


@compiled
def end_members(job: Job, chosen: int) -> None:
    lanes = by_lane(job)
    set_time(job, job.t, job.y, 1.0)
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        slot = job.slots[int(lanes.member[lane])]
        for i in range(job.n):
            job.end_states[i * job.slot_count + slot] = job.y[i, lane]
            job.end_peaks[i * job.slot_count + slot] = job.peak[i, lane]
        for d in range(job.delay_count):
            job.end_delays[d * job.slot_count + slot] = job.delayed[d, lane]
        job.end_times[slot] = lanes.t[lane]
        job.step_counts[slot] = int(lanes.attempts[lane])
        job.culprits[slot] = int(lanes.culprit[lane])
        job.statuses[slot] = int(lanes.status[lane])
        lanes.member[lane] = -1.0
        lanes.attempts[lane] *= -_LONGEST_WAIT
