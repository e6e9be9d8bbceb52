"""Runs the events of one instant, round after round, until none fires."""

from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import (
    call,
    inlined,
    is_finite,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    smaller,
    where,
)
from lampdsl.solvers.constants import Status
from lampdsl.solvers.ode.native.steppers.stages import end_with, lowest_allowed, set_time
from lampdsl.solvers.ode.native.steppers.workspace import Job

_STOPPED, _CHATTER, _BAD_VALUE = float(Status.STOPPED), float(Status.CHATTER), float(Status.BAD_VALUE)


def settle(job: Job) -> None:
    """Works on the `chosen` lanes. A chain of events that does not end is reported as chatter."""
    chosen = going = job.chosen > 0.0
    while lanes_in(going):
        set_time(job, job.t, job.y, 1.0)
        call(job.round, job.clock, job.y, job.p, job.results)
        is_faulty = _take_over(job, going)
        flags = job.results + (job.n + job.held_count)
        fired, stops, chatter, blamed = flags[0], flags[1], flags[2], flags[3]
        job.event_time = where(going, flags[4], job.event_time)
        job.culprit = where(going, where(is_faulty, blamed, chatter - 1.0), job.culprit)
        end_with(job, is_faulty, _BAD_VALUE)
        end_with(job, going & (stops > 0.0), _STOPPED)
        end_with(job, going & (chatter > 0.0), _CHATTER)
        going &= (fired > 0.0) & (job.status == 0.0)
    job.due_time = job.event_time
    _lift_to_zero(job, chosen & (job.status == 0.0))


@inlined
def _take_over(job: Job, going: Mask) -> Mask:
    """Gives the lanes in which a state has become impossible."""
    is_faulty = mask_of(0)
    for k in range(job.held_count):
        value = where(going, job.results[job.n + k], job.held[k])
        job.order = where(value == job.held[k], job.order, smaller(job.order, 1.0))
        job.held[k] = value
    for i in range(job.n):
        value = job.results[i]
        jumps = going & ~(value == job.y[i])
        is_faulty |= jumps & ~is_finite(value)
        if job.is_species[i]:
            is_faulty |= jumps & (value < lowest_allowed(job, i))
        job.order = where(jumps, 0.0, job.order)
        job.y[i] = where(jumps, value, job.y[i])
        job.peak[i] = larger(magnitude(job.y[i]), job.peak[i])
    return is_faulty


@inlined
def _lift_to_zero(job: Job, chosen: Mask) -> None:
    """An instant at which a species runs out finds it just below zero, from where it might grow negative."""
    is_below = mask_of(0)
    for i in range(job.n):
        job.trial[i] = larger(job.y[i], 0.0) if job.is_species[i] else job.y[i]
        is_below |= chosen & (job.y[i] < job.trial[i])
    if lanes_in(is_below):
        call(job.watch, job.clock, job.trial, job.p, job.results)
        for i in range(job.n):
            job.y[i] = where(is_below & (job.results[0] == 0.0), job.trial[i], job.y[i])
