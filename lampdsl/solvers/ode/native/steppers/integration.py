"""The loop that takes a batch from start to end, and gives a lane a new member when it is free."""

import numpy as np

from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    compiled,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    read_shared,
    where,
)
from lampdsl.solvers.constants import GRID_SNAP, Status
from lampdsl.solvers.ode.native.steppers.dense_output import interpolate
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.members import (
    end_members,
    meet_instant,
    restart,
    should_wait,
    start_members,
)
from lampdsl.solvers.ode.native.steppers.negatives import first_negative
from lampdsl.solvers.ode.native.steppers.outputs import write_outputs
from lampdsl.solvers.ode.native.steppers.stages import end_with, instant_width, rarest_allowed
from lampdsl.solvers.ode.native.steppers.step_control import (
    choose_step,
    limit_step,
    next_goal,
    next_time,
    shorten,
    watch_pace,
)
from lampdsl.solvers.ode.native.steppers.taylor import on_groups
from lampdsl.solvers.ode.native.steppers.taylor_fast_path import cruise
from lampdsl.solvers.ode.native.steppers.workspace import Job

_DONE, _RARE = float(Status.DONE), float(Status.RARE)
_NEGATIVE, _STALLED = float(Status.NEGATIVE), float(Status.STALLED)


def march(job: Job) -> None:
    steps = 0
    while steps < job.slice_steps and not read_shared(job.queue, 1):
        idle = lanes_in(job.member < 0.0)
        waits = idle != 0 and should_wait(job, idle)
        if idle and not waits:
            start_members(job, idle)
        occupied = job.member >= 0.0
        if not lanes_in(occupied):
            return
        if job.aim:
            run(job.aim, job)
        steps += _step(job, occupied & (job.status == 0.0), waits)
        ended = lanes_in(occupied & (job.status > 0.0))
        if ended:
            end_members(job, ended)


@compiled
def _step(job: Job, active: Mask, others_wait: bool) -> int:
    """Returns the count of steps, with any that `cruise` took first."""
    steps = 1
    goal, reach = next_goal(job), GRID_SNAP * job.fixed_step
    if job.fixed_step > 0:
        t_new = where(_grid_time(job) + reach >= goal, goal, _grid_time(job))
    else:
        t_new = next_time(job)
    lands = t_new == goal
    job.t_new = where(active, t_new, job.t)
    job.step = where(active, job.t_new - job.t, 1.0)
    run(job.attempt, job)
    if job.is_series:
        if lanes_in(active) and not (job.fixed_step > 0 or job.settle or others_wait):
            steps += cruise(job, lanes_in(active))
        if job.needs_dense:
            on_groups(job, job.taylor_dense, lanes_in(active))
    job.attempts += 1.0

    accepted = active & (job.error <= 1.0)
    is_cut = _cut_short(job, accepted)
    is_instant = mask_of(0)
    until = job.t_new
    if job.settle or job.aim:  # An output at an instant shows the states after it.
        is_due = job.t_new + instant_width(job, job.t_new) >= job.due_time
        is_instant = accepted & (is_cut | is_due) & (job.status == 0.0)
        until = where(is_instant, until - instant_width(job, until), until)
    write_outputs(job, until, lanes_in(accepted), np.True_)
    if job.record:
        job.chosen = where(accepted, 1.0, 0.0)
        run(job.record, job)
    _advance(job, accepted)
    if lanes_in(is_instant):
        meet_instant(job, is_instant)
    end_with(job, accepted & (job.t >= job.end), _DONE)

    if job.fixed_step > 0:
        job.grid_index += where(_grid_time(job) <= job.t + reach, 1.0, 0.0)
        end_with(job, ~accepted, _STALLED)
    elif job.is_series:
        limit_step(job, accepted)
    else:
        choose_step(job, job.step, job.error, accepted, lands)
    watch_pace(job, accepted)
    at_stop = accepted & (job.t >= job.stop_time) & (job.status == 0.0)
    if lanes_in(at_stop | is_instant):
        restart(job, at_stop | is_instant)
        shorten(job, at_stop, is_cut)
    return steps


@inlined
def _grid_time(job: Job) -> Lanes:
    return job.start + job.grid_index * job.fixed_step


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
def _advance(job: Job, accepted: Mask) -> None:
    last = job.stages + job.stage_count * job.n
    job.t = where(accepted, job.t_new, job.t)
    for i in range(job.n):
        y = where(accepted, job.y_new[i], job.y[i])
        job.y[i], job.peak[i] = y, larger(magnitude(y), job.peak[i])
        if job.stage_count:
            job.stages[i] = where(accepted, last[i], job.stages[i])
        if job.rarity[i] > 0 and job.fixed_step == 0:
            end_with(job, (y < rarest_allowed(job, i)) & ~(y == 0.0), _RARE)
