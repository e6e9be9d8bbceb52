"""A member's way through a lane: its start, its outputs, its instants and its end."""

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
    mask_of,
    other_lanes,
    read_shared,
    smaller,
    where,
)
from lampdsl.solvers.constants import MOST_ROUNDS, Status
from lampdsl.solvers.jumps.steppers.workspace import (
    CHATTERS,
    FIRED,
    HELD,
    HORIZON,
    NEXT_TIME,
    SPOILS,
    STOPS,
    TICK,
    TIME,
    WINDOW,
    Job,
)

_DONE, _STOPPED = float(Status.DONE), float(Status.STOPPED)
_CHATTER, _BAD_VALUE = float(Status.CHATTER), float(Status.BAD_VALUE)


@compiled
def start_members(job: Job) -> int:
    """Gives each idle lane the next member of the queue, while there is one. Returns those lanes."""
    lanes = by_lane(job)
    idle, started = lanes_in(job.member < 0.0), 0
    while idle and read_shared(job.queue, 0) < job.member_count:
        member = fetch_and_add(job.queue, 0, 1)
        if member >= job.member_count:
            break
        if job.statuses[member]:  # It has failed before its start.
            continue
        lane = first_lane(idle)
        idle = other_lanes(idle)
        started |= 1 << lane
        for own in range(job.own_count):
            job.clock[job.own_rows[own], lane] = job.own_values[own * job.member_count + member]
        for row in range(HELD, HELD + job.held_count):
            job.clock[row, lane] = 0.0
        job.clock[TIME, lane], job.clock[TICK, lane] = job.start, 0.0
        job.clock[WINDOW, lane] = job.first_window
        lanes.member[lane], lanes.status[lane], lanes.culprit[lane] = member, 0.0, 0.0
        lanes.output[lane], lanes.output_time[lane] = 0.0, job.times[0]
        lanes.next_check[lane] = job.first_check / 4
    if started:
        call(job.prepare, job.clock, job.y, job.p, job.new)
    return started


@inlined
def write_outputs(job: Job, chosen: Mask, until: Lanes) -> None:
    """The present states are those of all outputs up to this time."""
    due = lanes_in(chosen & (job.output_time <= until))
    while due:
        _write_next_output(job, due)
        due = lanes_in(chosen & (job.output_time <= until))


@compiled
def _write_next_output(job: Job, chosen: int) -> None:
    lanes = by_lane(job)
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        output = int(lanes.output[lane])
        place = int(lanes.member[lane]) * job.time_count + output
        for i in range(job.n):
            job.out[place + i * job.out_stride] = job.y[i, lane]
        lanes.output[lane], lanes.output_time[lane] = output + 1, job.times[output + 1]


@inlined
def end_with(job: Job, chosen: Mask, status: float, culprit: Lanes) -> None:
    """The first cause stands."""
    ends = chosen & (job.status == 0.0)
    job.status = where(ends, status, job.status)
    job.culprit = where(ends, culprit, job.culprit)


@compiled
def pass_instant(job: Job, chosen: int) -> None:
    """Runs the events of these lanes until none fires, and aims them at their next horizon."""
    here = pending = mask_of(chosen)
    flags = job.new + (job.n + job.held_count)
    _settle(job, pending)
    rounds = 0
    while lanes_in(pending):
        rounds += 1
        call(job.round, job.clock, job.y, job.p, job.new)
        for i in range(job.n):
            job.y[i] = where(pending, job.new[i], job.y[i])
        for i in range(job.held_count):
            job.clock[HELD + i] = where(pending, job.new[job.n + i], job.clock[HELD + i])
        job.clock[HORIZON] = where(pending, flags[NEXT_TIME], job.clock[HORIZON])
        end_with(job, pending & (flags[SPOILS] > 0.0), _BAD_VALUE, flags[SPOILS] - 1.0)
        fired = pending & (flags[FIRED] > 0.0) & (job.status == 0.0)
        end_with(job, pending & (flags[STOPS] > 0.0), _STOPPED, job.culprit)
        end_with(job, pending & (flags[CHATTERS] > 0.0), _CHATTER, flags[CHATTERS] - 1.0)
        if rounds == MOST_ROUNDS:
            end_with(job, fired, _CHATTER, job.culprit)
        _settle(job, fired)
        pending = fired & (job.status == 0.0)

    t, end = job.clock[TIME], job.times[job.time_count - 1]
    write_outputs(job, here, t)
    end_with(job, here & (t >= end), _DONE, job.culprit)
    # Nothing is known of the states within a leap, so none may cross an output.
    latest = smaller(job.output_time, end) if job.leaps else every(end)
    job.clock[HORIZON] = where(here, smaller(job.clock[HORIZON], latest), job.clock[HORIZON])


@compiled
def _settle(job: Job, chosen: Mask) -> None:
    if lanes_in(chosen):
        call(job.settle, job.clock, job.y, job.p, job.new)
        for i in range(job.n):
            job.y[i] = where(chosen, job.new[i], job.y[i])
        job.clock[TICK] += where(chosen, 1.0, 0.0)


@compiled
def end_members(job: Job, chosen: int) -> None:
    lanes = by_lane(job)
    write_outputs(job, mask_of(chosen), job.clock[TIME])
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        member = int(lanes.member[lane])
        for i in range(job.n):
            job.end_states[i * job.member_count + member] = job.y[i, lane]
        job.end_times[member] = job.clock[HORIZON, lane] = job.clock[TIME, lane]
        job.step_counts[member] = int(job.clock[TICK, lane])
        job.culprits[member] = int(lanes.culprit[lane])
        job.statuses[member] = int(lanes.status[lane])
        lanes.member[lane] = -1.0
