"""Delayed values: straight lines between records of the last steps, kept in a ring."""

from lampdsl.runtime.simd.kinds import LANES, Lanes, Mask, Rows
from lampdsl.runtime.simd.lanes import call, compiled, every, inlined, lanes_in, larger, smaller, where
from lampdsl.solvers.constants import Status
from lampdsl.solvers.lockstep.steppers.members import finish
from lampdsl.solvers.lockstep.steppers.workspace import Job

_BAD_DELAY, _FORGOTTEN = int(Status.BAD_DELAY), int(Status.FORGOTTEN)
# Adding this, and taking it away, rounds a number to a whole one.
_ROUNDER = 1.5 * 2.0**52


@inlined
def _record(job: Job, step: int, is_after_events: bool) -> Rows:
    return job.records + (2 * (step & (job.record_count - 1)) + is_after_events) * job.kept_count


@inlined
def remember(job: Job, step: int, is_after_events: bool, chosen: Mask) -> None:
    record = _record(job, step, is_after_events)
    for slot in range(job.kept_count):
        record[slot] = where(chosen, job.y[job.kept[slot]], record[slot])


@inlined
def _ends_of(job: Job, cell: Lanes, slot: int) -> tuple[Lanes, Lanes]:
    job.ends[0] = cell
    first = int(job.ends[0, 0])
    if not lanes_in(~(cell == first)):
        return _record(job, first, True)[slot], _record(job, first + 1, False)[slot]
    for lane in range(LANES):
        own = int(job.ends[0, lane])
        job.ends[0, lane] = _record(job, own, True)[slot, lane]
        job.ends[1, lane] = _record(job, own + 1, False)[slot, lane]
    return job.ends[0], job.ends[1]


@compiled
def recall(job: Job, chosen: Mask, steps: int, t: Lanes, y: Rows, ends_step: bool) -> None:
    """Sets the delayed values for the states `y` at `t`, when so many whole steps are on record.

    At a jump in the past, the end of a step sees the value before it, and the start the value after.
    """
    values = job.next_delayed if ends_step else job.delayed
    present = (t - job.start) / job.dt
    side = (-2.0 if ends_step else 2.0) * job.snap / job.dt
    for depth in range(job.delay_depth):  # A lag may itself use delayed values.
        call(job.next_lags if ends_step else job.lags, job.inputs, y, job.p, job.scratch)
        for delay in range(job.delay_count):
            lag, slot = job.scratch[delay], job.delay_slots[delay]
            state = job.kept[slot]
            then = present - lag / job.dt
            is_before = then + side < 0.0
            cell = smaller((then + (side - 0.5) + _ROUNDER) - _ROUNDER, steps)
            is_lost = ~is_before & (cell < steps + 2 - job.record_count)
            if depth == job.delay_depth - 1 and lanes_in(chosen & (is_lost | ~(lag >= 0.0))):
                finish(job, chosen & ~(lag >= 0.0), _BAD_DELAY, every(delay))
                finish(job, chosen & is_lost, _FORGOTTEN, every(delay))
            cell = larger(cell, 0.0)
            early, late = _ends_of(job, cell, slot)
            is_open = cell == steps
            share = (then - cell) / where(is_open, larger(present - cell, 1e-300), 1.0)
            value = early + smaller(larger(share, 0.0), 1.0) * (where(is_open, y[state], late) - early)
            past = job.scratch[job.delay_count + delay] if job.has_history[delay] else job.initial[state]
            value = where(lag == 0.0, y[state], where(is_before, past, value))
            values[delay] = where(chosen, value, values[delay])
