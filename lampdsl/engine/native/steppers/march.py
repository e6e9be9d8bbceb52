"""The loop that takes a batch from start to end. A lane gets a new member as soon as it is free."""

import numpy as np

from lampdsl.engine.native.simd.kinds import Lanes, Mask
from lampdsl.engine.native.simd.lanes import (
    compiled,
    every,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    read_shared,
    rough_exp2,
    rough_log2,
    smaller,
    where,
)
from lampdsl.engine.native.steppers.intrinsics import run
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.native.steppers.members import (
    end_members,
    meet_instant,
    restart,
    start_members,
    write_outputs,
)
from lampdsl.engine.native.steppers.negatives import first_negative
from lampdsl.engine.native.steppers.stages import end_with, instant_width, interpolate
from lampdsl.engine.rules import (
    GRID_SNAP,
    LONGEST_STEP,
    MOST_FIXED_STEPS,
    MOST_STEPS,
    RAREST,
    STOP_MARGIN,
    Status,
)

_DONE, _STIFF, _RARE = float(Status.DONE), float(Status.STIFF), float(Status.RARE)
_NEGATIVE, _STALLED, _SLOW = float(Status.NEGATIVE), float(Status.STALLED), float(Status.SLOW)

_STEPS_BETWEEN_PACE_CHECKS = 50_000
_STIFF_EVIDENCE = 10


def march(job: Job) -> None:
    while not read_shared(job.queue, 1):
        idle = lanes_in(job.member < 0.0)
        if idle:
            start_members(job, idle)
        occupied = job.member >= 0.0
        if not lanes_in(occupied):
            return
        if job.aim:
            run(job.aim, job)
        _step(job, occupied & (job.status == 0.0))
        ended = lanes_in(occupied & (job.status > 0.0))
        if ended:
            end_members(job, ended)


@compiled
def _step(job: Job, active: Mask) -> None:
    if job.fixed_step > 0:
        target, reach = job.start + job.grid_index * job.fixed_step, every(GRID_SNAP * job.fixed_step)
    else:
        target, reach = job.t + job.h, 0.01 * job.h
    goal = smaller(job.due_time, job.stop_time)
    lands = target + reach >= goal
    job.t_new = where(active, where(lands, goal, target), job.t)
    job.step = where(active, job.t_new - job.t, 1.0)
    run(job.attempt, job)
    job.attempts += 1.0

    accepted = active & (job.error <= 1.0)
    is_cut = _cut_short(job, accepted)
    is_instant = mask_of(0)
    until = job.t_new
    if job.settle or job.aim:  # An output at an instant shows the states after it.
        is_due = job.t_new + instant_width(job, job.t_new) >= job.due_time
        is_instant = accepted & (is_cut | is_due) & (job.status == 0.0)
        until = where(is_instant, until - instant_width(job, until), until)
    write_outputs(job, until, accepted, np.True_)
    if job.record:
        job.chosen = where(accepted, 1.0, 0.0)
        run(job.record, job)
    _advance(job, accepted)
    if lanes_in(is_instant):
        meet_instant(job, is_instant)
    end_with(job, accepted & (job.t >= job.end), _DONE)

    if job.fixed_step > 0:
        job.grid_index += where(target <= job.t + reach, 1.0, 0.0)
        end_with(job, ~accepted, _STALLED)
    elif job.error_order == 0:
        _limit_step(job, accepted)
    else:
        _choose_step(job, job.step, job.error, accepted, lands)
    _watch_pace(job, accepted)
    at_stop = accepted & (job.t >= job.stop_time) & (job.status == 0.0)
    if lanes_in(at_stop | is_instant):
        restart(job, at_stop | is_instant)
        _shorten(job, at_stop, is_cut)


@inlined
def _cut_short(job: Job, accepted: Mask) -> Mask:
    """Ends the step where a watched condition changes, or before that where a species goes below zero."""
    is_cut = mask_of(0)
    if job.locate:
        job.chosen = where(accepted, 1.0, 0.0)
        run(job.locate, job)
        is_cut = job.chosen > 0.0
    negative_at = first_negative(job, accepted)
    sinks = negative_at <= where(is_cut, job.share, 1.0)
    is_cut |= sinks
    if lanes_in(is_cut):
        job.share = where(sinks, negative_at, job.share)
        job.t_new = where(sinks, job.t + negative_at * job.step, job.t_new)
        end_with(job, sinks, _NEGATIVE)
        for i in range(job.n):
            job.y_new[i] = where(is_cut, interpolate(job, i, job.share), job.y_new[i])
    return is_cut


@inlined
def _shorten(job: Job, at_stop: Mask, is_cut: Mask) -> None:
    """What a stop sets off may be far shorter than the steps before it, as may a gap between events."""
    least = 4.0 * STOP_MARGIN * magnitude(job.t) + 1e-200
    if job.uses_time:
        job.h = where(at_stop, smaller(job.h, larger(1e-3 * (job.stop_time - job.t), least)), job.h)
    job.h = where(is_cut, smaller(job.h, larger(job.step * larger(16.0 * job.share, 1e-3), least)), job.h)


@inlined
def _advance(job: Job, accepted: Mask) -> None:
    last = job.stages + job.stage_count * job.n
    job.t = where(accepted, job.t_new, job.t)
    for i in range(job.n):
        y = where(accepted, job.y_new[i], job.y[i])
        peak = larger(magnitude(y), job.peak[i])
        job.y[i], job.peak[i] = y, peak
        if job.stage_count:
            job.stages[i] = where(accepted, last[i], job.stages[i])
        if job.rarity[i] > 0 and job.fixed_step == 0:
            end_with(job, (y < larger(job.rarity[i] * peak, RAREST)) & ~(y == 0.0), _RARE)


@inlined
def _limit_step(job: Job, accepted: Mask) -> None:
    """For a method that picks its own step."""
    job.h = smaller(where(accepted, 10.0 * job.h, 0.25 * job.step), LONGEST_STEP * (job.end - job.start))
    least = 2.0**-51 * magnitude(job.t) + 1e-40 * (job.end - job.start)
    end_with(job, ~(job.step > 0.0) | (job.h < least), _STALLED)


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
    job.h = smaller(proposed, LONGEST_STEP * (job.end - job.start))
    job.most_growth = where(accepted, 10.0, 1.0)
    job.last_step = where(accepted, h, job.last_step)
    job.last_error = where(accepted, larger(level, -1.0), job.last_error)
    end_with(job, job.h < 2.0**-51 * magnitude(job.t) + 1e-290, _STALLED)


@inlined
def _watch_pace(job: Job, accepted: Mask) -> None:
    left = job.end - job.t
    if job.stiff_step_cost > 0:
        evidence = larger(job.stiff_steps + (3.0 * job.is_stiff - 2.0), 0.0)
        job.stiff_steps = where(accepted, smaller(evidence, 2.0 * _STIFF_EVIDENCE), job.stiff_steps)
        # The stiff method starts the member again, so it must repay the steps so far as well.
        repays = left > (job.h if job.error_order else job.step) * job.stiff_step_cost * (
            100.0 + 3.0 * job.attempts
        )
        end_with(job, (job.stiff_steps >= _STIFF_EVIDENCE) & repays, _STIFF)
    due = job.attempts - job.checked_attempts >= _STEPS_BETWEEN_PACE_CHECKS
    if lanes_in(due):
        most = MOST_FIXED_STEPS if job.fixed_step > 0 else MOST_STEPS
        end_with(job, due & (left * _STEPS_BETWEEN_PACE_CHECKS > most * (job.t - job.checked_time)), _SLOW)
        job.checked_time = where(due, job.t, job.checked_time)
        job.checked_attempts = where(due, job.attempts, job.checked_attempts)
