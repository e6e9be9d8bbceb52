"""A member's way through a lane: its start, its outputs, its stops and its end."""

from lampdsl.engine.native.simd.kinds import Lanes, Mask
from lampdsl.engine.native.simd.lanes import (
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
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.native.steppers.stages import evaluate, interpolate
from lampdsl.engine.rules import FIRST_STEP, STOP_MARGIN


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
        lanes.stop[lane] = job.first_stops[member] - 1
    if not started:
        return

    fresh = mask_of(started)
    for i in range(job.n):
        job.y[i] = where(fresh, job.inputs[i], job.y[i])
        job.peak[i] = where(fresh, magnitude(job.inputs[i]), job.peak[i])
    job.t = where(fresh, job.start, job.t)
    job.checked_time = where(fresh, job.start, job.checked_time)
    job.output = where(fresh, 0.0, job.output)
    job.output_time = where(fresh, job.times[0], job.output_time)
    job.grid_index = where(fresh, 1.0, job.grid_index)
    job.attempts = where(fresh, 0.0, job.attempts)
    job.checked_attempts = where(fresh, 0.0, job.checked_attempts)
    job.stiff_steps = where(fresh, 0.0, job.stiff_steps)
    job.status = where(fresh, 0.0, job.status)
    call(job.prepare, job.clock, job.y, job.p, job.trial)
    pass_stops(job, started)
    job.h = where(fresh, _first_step(job), job.h)


@inlined
def _first_step(job: Job) -> Lanes:
    """A short step, in which no state changes by more than a few percent."""
    span = job.times[job.time_count - 1] - job.start
    h = every(FIRST_STEP * span)
    for i in range(job.n):
        size = magnitude(job.y[i]) if job.relative[i] else every(1.0)
        h = where(size > 0.0, smaller(0.05 * size / magnitude(job.stages[i]), h), h)
    return larger(h, 1e-12 * span + STOP_MARGIN * abs(job.start))


@compiled
def pass_stops(job: Job, chosen: int) -> None:
    """Aims these lanes at their next stop, and evaluates the rates on this side of the last one."""
    lanes = by_lane(job)
    passing = mask_of(chosen)
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        lanes.stop[lane] += 1
        lanes.stop_time[lane] = job.stops[int(lanes.stop[lane])]
    share = STOP_MARGIN if job.stop_margin else 0.0
    job.earliest = where(passing, job.t + (share * magnitude(job.t) + job.stop_margin), job.earliest)
    job.latest = job.stop_time - (share * magnitude(job.stop_time) + job.stop_margin)
    job.most_growth = where(passing, 100.0, job.most_growth)
    job.last_step = where(passing, 0.0, job.last_step)
    evaluate(job, job.t, job.y, job.trial)
    for i in range(job.n):
        job.stages[i] = where(passing, job.trial[i], job.stages[i])


@compiled
def write_outputs(job: Job, h: Lanes, until: Lanes, moving: Mask) -> None:
    """Writes the outputs that fall in this step, up to the time `until`."""
    lanes = by_lane(job)
    due = lanes_in(moving & (job.output_time <= until))
    while due:
        theta = (job.output_time - job.t) / h
        for i in range(job.n):
            value = interpolate(job, i, theta)
            job.trial[i] = larger(value, 0.0) if job.is_species[i] else value
        while due:
            lane = first_lane(due)
            due = other_lanes(due)
            output = int(lanes.output[lane])
            place = job.slots[int(lanes.member[lane])] * job.time_count + output
            for i in range(job.n):
                job.out[place + i * job.out_stride] = job.trial[i, lane]
            lanes.output[lane] = output + 1
            lanes.output_time[lane] = job.times[output + 1]
        due = lanes_in(moving & (job.output_time <= until))


@compiled
def end_members(job: Job, chosen: int) -> None:
    lanes = by_lane(job)
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        slot = job.slots[int(lanes.member[lane])]
        for i in range(job.n):
            job.end_states[i * job.slot_count + slot] = job.y[i, lane]
            job.end_peaks[i * job.slot_count + slot] = job.peak[i, lane]
        job.end_times[slot] = lanes.t[lane]
        job.step_counts[slot] = int(lanes.attempts[lane])
        job.statuses[slot] = int(lanes.status[lane])
        lanes.member[lane] = -1.0
