"""The loop that takes a batch of members from start to end. A lane gets a new member as soon as it is free."""

from lampdsl.engine.native.simd.kinds import Lanes, Mask
from lampdsl.engine.native.simd.lanes import (
    compiled,
    every,
    inlined,
    lanes_in,
    larger,
    magnitude,
    read_shared,
    rough_exp2,
    rough_log2,
    smaller,
    where,
)
from lampdsl.engine.native.steppers.explicit import explicit_step
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.native.steppers.members import end_members, pass_stops, start_members, write_outputs
from lampdsl.engine.native.steppers.negatives import NEVER, first_negative
from lampdsl.engine.native.steppers.rosenbrock import rosenbrock_step
from lampdsl.engine.native.steppers.stages import interpolate
from lampdsl.engine.rules import GRID_SNAP, LONGEST_STEP, MOST_STEPS, RAREST, STOP_MARGIN, Status

_DONE, _STIFF, _RARE = float(Status.DONE), float(Status.STIFF), float(Status.RARE)
_NEGATIVE, _STALLED, _SLOW = float(Status.NEGATIVE), float(Status.STALLED), float(Status.SLOW)

_STEPS_BETWEEN_PACE_CHECKS = 50_000
# DOP853 is stable up to 6.1, but on a stiff problem at a tight tolerance it stays well below that.
_STIFF_FROM = 1.5
_STIFF_EVIDENCE = 10


def march(job: Job) -> None:
    while not read_shared(job.queue, 1):
        idle = lanes_in(job.member < 0.0)
        if idle:
            start_members(job, idle)
        active = job.member >= 0.0
        if not lanes_in(active):
            return
        _step(job, active)
        ended = lanes_in(active & (job.status > 0.0))
        if ended:
            end_members(job, ended)


@inlined
def _end(job: Job, chosen: Mask, status: float) -> None:
    job.status = where(chosen & (job.status == 0.0), status, job.status)


@compiled
def _step(job: Job, active: Mask) -> None:
    end = job.times[job.time_count - 1]
    if job.fixed_step > 0:
        target, reach = job.start + job.grid_index * job.fixed_step, every(GRID_SNAP * job.fixed_step)
    else:
        target, reach = job.t + job.h, 0.01 * job.h
    lands = target + reach >= job.stop_time
    t_new = where(lands, job.stop_time, target)
    h = where(active, t_new - job.t, 1.0)

    error = rosenbrock_step(job, h) if job.is_implicit else explicit_step(job, h)
    accepted = active & (error <= 1.0)
    job.attempts += 1.0

    negative_at = first_negative(job, accepted)
    sinks = negative_at < NEVER
    t_new = where(sinks, job.t + negative_at * h, t_new)
    write_outputs(job, h, t_new, accepted)
    if lanes_in(sinks):
        for i in range(job.n):
            job.y_new[i] = where(sinks, interpolate(job, i, negative_at), job.y_new[i])
        _end(job, sinks, _NEGATIVE)
    _advance(job, accepted, t_new)
    _end(job, accepted & (t_new >= end), _DONE)

    if job.fixed_step > 0:
        job.grid_index += where(target <= t_new + reach, 1.0, 0.0)
        _end(job, ~accepted, _STALLED)
    else:
        _choose_step(job, h, error, accepted, lands)
        _watch_pace(job, accepted, end)
    at_stop = accepted & lands & (job.status == 0.0)
    if lanes_in(at_stop):
        pass_stops(job, lanes_in(at_stop))
        if job.uses_time:  # What a stop sets off may be far shorter than the steps before it.
            short = larger(1e-3 * (job.stop_time - job.t), STOP_MARGIN * magnitude(job.t))
            job.h = where(at_stop, smaller(job.h, short), job.h)


@inlined
def _advance(job: Job, accepted: Mask, t_new: Lanes) -> None:
    last = job.stages + job.stage_count * job.n
    job.t = where(accepted, t_new, job.t)
    for i in range(job.n):
        y = where(accepted, job.y_new[i], job.y[i])
        peak = larger(magnitude(y), job.peak[i])
        job.y[i], job.peak[i] = y, peak
        job.stages[i] = where(accepted, last[i], job.stages[i])
        if job.rarity[i] > 0 and job.fixed_step == 0:
            _end(job, (y < larger(job.rarity[i] * peak, RAREST)) & (peak > 0.0), _RARE)


@inlined
def _choose_step(job: Job, h: Lanes, error: Lanes, accepted: Mask, lands: Mask) -> None:
    """The usual controller, held back by Gustafsson's prediction where the error is on the rise."""
    level = rough_log2(larger(smaller(error, 1e30), 1e-30)) * (1.0 / job.error_order)
    factor = job.safety * rough_exp2(-level)
    trend = h / job.last_step * rough_exp2(job.last_error - level)
    factor *= where(accepted & (level > -1.0), smaller(trend, 1.0), 1.0)
    proposed = h * smaller(larger(factor, 0.2), job.most_growth)
    # A step that was cut short by a stop says little about the next.
    proposed = where(accepted & lands, larger(proposed, job.h), proposed)
    job.h = smaller(proposed, LONGEST_STEP * (job.times[job.time_count - 1] - job.start))
    job.most_growth = where(accepted, 10.0, 1.0)
    job.last_step = where(accepted, h, job.last_step)
    job.last_error = where(accepted, larger(level, -1.0), job.last_error)
    _end(job, job.h < 2.0**-51 * magnitude(job.t) + 1e-290, _STALLED)


@inlined
def _watch_pace(job: Job, accepted: Mask, end: float) -> None:
    left = end - job.t
    if job.stiff_step_cost > 0:
        evidence = larger(job.stiff_steps + where(job.stiffness > _STIFF_FROM**2, 1.0, -2.0), 0.0)
        job.stiff_steps = where(accepted, smaller(evidence, 2.0 * _STIFF_EVIDENCE), job.stiff_steps)
        # The stiff method starts the member again, so it must repay the steps so far as well.
        repays = left > job.h * job.stiff_step_cost * (100.0 + 3.0 * job.attempts)
        _end(job, (job.stiff_steps >= _STIFF_EVIDENCE) & repays, _STIFF)
    due = job.attempts - job.checked_attempts >= _STEPS_BETWEEN_PACE_CHECKS
    if lanes_in(due):
        _end(job, due & (left * _STEPS_BETWEEN_PACE_CHECKS > MOST_STEPS * (job.t - job.checked_time)), _SLOW)
        job.checked_time = where(due, job.t, job.checked_time)
        job.checked_attempts = where(due, job.attempts, job.checked_attempts)
