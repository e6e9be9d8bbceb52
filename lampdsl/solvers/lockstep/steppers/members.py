"""A batch of members in the lanes: its start, its checks, its outputs and its end."""

import math

from lampdsl.runtime.simd.kinds import LANES, Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    fetch_and_add,
    first_lane,
    inlined,
    is_finite,
    lanes_in,
    larger,
    magnitude,
    other_lanes,
    read_shared,
    where,
)
from lampdsl.solvers.constants import Status
from lampdsl.solvers.lockstep.steppers.workspace import RUN, Job

_BAD_START, _BAD_VALUE = int(Status.BAD_START), int(Status.BAD_VALUE)
# Rounding may leave a species this far below zero: as a share of what it was, and of the largest species.
_OWN_ROUNDING, _SHARED_ROUNDING = 1e-12, 1e-15


@compiled
def finish(job: Job, chosen: Mask, status: int, culprit: Lanes) -> None:
    """Ends these members, if they are still alive, with all that a diagnosis needs."""
    lanes, count = by_lane(job), job.member_count
    ending = lanes_in(chosen & (job.alive > 0.0))
    job.ends[0] = culprit
    while ending:
        lane = first_lane(ending)
        ending = other_lanes(ending)
        member = int(lanes.member[lane])
        for i in range(job.n):
            job.end_states[i * count + member] = job.y[i, lane]
        for i in range(job.extra_count):
            job.end_states[(job.n + i) * count + member] = job.delayed[job.extras[i], lane]
        for i in range(job.carried - job.n):
            job.end_marks[i * count + member] = job.y[job.n + i, lane]
        for i in range(job.input_count if status == _BAD_VALUE else 0):
            job.end_inputs[i * count + member] = job.inputs[i, lane]
        job.end_paces[member] = lanes.fastest[lane]
        job.end_paces[count + member] = lanes.fastest_noisy[lane]
        job.end_times[member] = lanes.now[lane]
        job.culprits[member] = int(job.ends[0, lane])
        job.statuses[member] = status
        lanes.alive[lane] = 0.0


@compiled
def start_batch(job: Job) -> bool:
    """False if there is none left. Spare lanes repeat the last member, so that they meet no odd numbers."""
    first = fetch_and_add(job.queue, 0, LANES)
    if first >= job.member_count or read_shared(job.queue, 1):
        return False
    lanes = by_lane(job)
    for lane in range(LANES):
        member = min(first + lane, job.member_count - 1)
        for varied in range(job.varied_count):
            job.initial[job.varied_rows[varied], lane] = job.varied_values[varied * job.member_count + member]
        job.inputs[RUN, lane] = job.runs[member]
        lanes.member[lane], lanes.alive[lane] = member, member == first + lane
    job.t = job.now = every(job.start)
    job.event_time = every(math.inf)
    job.fastest = job.fastest_noisy = every(0.0)
    for i in range(job.held_count):
        job.held[i] = 0.0
    sound = job.alive > 0.0
    for i in range(job.carried):
        job.y[i] = job.initial[i] if i < job.n else every(0.0)
        sound &= (job.y[i] >= job.lowest[i]) & is_finite(job.y[i])
    finish(job, ~sound, _BAD_START, every(0.0))
    call(job.prepare, job.inputs, job.y, job.p, job.scratch)
    return True


@inlined
def goes_on(job: Job) -> bool:
    return lanes_in(job.alive > 0.0) != 0 and not read_shared(job.queue, 1)


@compiled
def _sound_but_for_rounding(job: Job, chosen: Mask) -> Mask:
    largest = every(0.0)
    for i in range(job.n):
        if job.lowest[i] == 0:
            largest = larger(job.y[i], largest)
    for i in range(job.n):
        value = job.y_new[i]
        if job.lowest[i] == 0:
            slack = _OWN_ROUNDING * magnitude(job.y[i]) + _SHARED_ROUNDING * largest
            job.y_new[i] = value = where((value < 0.0) & (value >= -slack), 0.0, value)
        chosen &= (value >= job.lowest[i]) & is_finite(value)
    return chosen


@inlined
def sound_lanes(job: Job, chosen: Mask, count: int) -> Mask:
    """Those whose new values are finite, with no species below zero."""
    sound = chosen
    for i in range(count):
        value = job.y_new[i]
        sound &= (value >= job.lowest[i]) & (value < math.inf)
    return sound if lanes_in(sound) == lanes_in(chosen) else _sound_but_for_rounding(job, chosen)


@inlined
def take(job: Job, chosen: Mask, count: int) -> None:
    for i in range(count):
        job.y[i] = where(chosen, job.y_new[i], job.y[i])


@inlined
def fail_unsound(job: Job, chosen: Mask, sound: Mask, culprit: Lanes) -> None:
    if lanes_in(chosen) != lanes_in(sound):
        finish(job, chosen & ~sound, _BAD_VALUE, culprit)


@compiled
def write_output(job: Job, output: int) -> None:
    first = int(by_lane(job).member[0])
    count = min(LANES, job.member_count - first)
    for i in range(job.n + job.extra_count):
        values = job.y + i if i < job.n else job.delayed + job.extras[i - job.n]
        place = i * job.out_stride + first * job.time_count + output
        for lane in range(count):
            job.out[place + lane * job.time_count] = values[0, lane]
