"""One step of a model with delays: the method's own, repeated while a delay reads within the step itself."""

import math

from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import call, every, inlined, lanes_in, larger, magnitude, where
from lampdsl.solvers.ode.native.steppers.breakpoints import end_in_trouble
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.stages import between_stops, lag_slack, tolerance
from lampdsl.solvers.ode.native.steppers.workspace import AIM_ROWS, MARK_TIME, PACE, THEN, Job

_MOST_REPEATS = 24
# The polynomial has settled when it moves by this share of the tolerance.
_SETTLED = 0.05


@inlined
def _update_guess(job: Job, chosen: Mask) -> None:
    for k in range(job.kept_count):
        for d in range(job.degree):
            found = job.dense[job.kept_states[k] * job.degree + d]
            job.guess[k * job.degree + d] = where(chosen, found, job.guess[k * job.degree + d])


@inlined
def _movement(job: Job) -> Lanes:
    total = every(0.0)
    for k in range(job.kept_count):
        i, change = job.kept_states[k], every(0.0)
        for d in range(job.degree - 1, -1, -1):  # Each term's largest size is about half the last one's.
            change = 0.5 * change + magnitude(job.dense[i * job.degree + d] - job.guess[k * job.degree + d])
        total = larger(change / tolerance(job, i), total)
    return total


@inlined
def _repeat(job: Job, active: Mask) -> None:
    """A lane that has settled keeps its guess, so its result does not depend on the other lanes."""
    moving, before = active & (job.overlaps > 0.0), every(math.inf)
    failed = moving & ~moving
    for repeat in range(_MOST_REPEATS):
        movement = _movement(job)
        moving &= movement > _SETTLED
        if repeat > 2:
            failed |= moving & (movement > before)
            moving &= ~failed
        if not lanes_in(moving):
            break
        _update_guess(job, moving)
        run(job.method_step, job)
        before = movement
    job.error = where(moving | failed, math.nan, job.error)


@inlined
def _follow_lags(job: Job) -> None:
    """Learns how fast each varying lag moves, and rejects a step that has carried it past a mark."""
    slack = lag_slack(job, job.t_new)
    is_sound = (job.error <= 1.0) & (job.step > slack)
    job.clock[0] = between_stops(job, job.t_new)
    call(job.lags, job.clock, job.y_new, job.p, job.lag)
    for g in range(job.tracked_count):
        if job.is_varying[g]:
            aim, then = job.aims + g * AIM_ROWS, job.t_new - job.lag[g]
            advance, excess = then - aim[THEN], then - aim[MARK_TIME]
            overshoots = is_sound & (excess > slack)
            pace = where(overshoots, advance + excess, advance) / job.step  # The next try falls just short.
            aim[PACE] = where(overshoots | (is_sound & (job.step > 16.0 * slack)), pace, aim[PACE])
            if job.fixed_step == 0:
                job.error = where(overshoots, 1.01, job.error)


def delayed_step(job: Job) -> None:
    active = job.member >= 0.0
    job.trouble = job.overlaps = 0.0
    for k in range(job.kept_count):
        job.guess[k * job.degree] = job.step * job.stages[job.kept_states[k]]
        for d in range(1, job.degree):
            job.guess[k * job.degree + d] = 0.0
    run(job.method_step, job)
    if lanes_in(active & (job.overlaps > 0.0)):
        _repeat(job, active)
    _update_guess(job, active)

    # A wild stage of a step that is too long may ask for any lag. Only a short step shows a real fault.
    job.error = where(job.trouble == 0.0, job.error, math.nan)
    end_in_trouble(job, active if job.fixed_step > 0 else active & (job.step < 256.0 * lag_slack(job, job.t)))
    _follow_lags(job)
