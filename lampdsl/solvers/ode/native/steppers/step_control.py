"""How long each step is, and whether the steps so far call for another method or for giving up."""

from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    inlined,
    lanes_in,
    larger,
    magnitude,
    rough_exp2,
    rough_log2,
    smaller,
    where,
)
from lampdsl.solvers.constants import (
    LANDING_STRETCH,
    LONGEST_STEP,
    MOST_FIXED_STEPS,
    MOST_GROWTH,
    MOST_STEPS,
    STIFF_EVIDENCE,
    STOP_MARGIN,
    Status,
)
from lampdsl.solvers.ode.native.steppers.stages import end_with
from lampdsl.solvers.ode.native.steppers.workspace import Job

_STIFF, _STALLED, _SLOW = float(Status.STIFF), float(Status.STALLED), float(Status.SLOW)

STEPS_BETWEEN_PACE_CHECKS = 50_000


@inlined
def next_goal(job: Job) -> Lanes:
    return smaller(job.due_time, job.stop_time)


@inlined
def next_time(job: Job) -> Lanes:
    """Where an adaptive step should end. It stretches a little to land on its goal."""
    target, goal = job.t + job.h, next_goal(job)
    return where(target + LANDING_STRETCH * job.h >= goal, goal, target)


@inlined
def _within_longest(job: Job, h: Lanes) -> Lanes:
    return smaller(h, LONGEST_STEP * (job.end - job.start))


@inlined
def shorten(job: Job, at_stop: Mask, is_cut: Mask) -> None:
    """What a stop sets off may be far shorter than the steps before it, as may a gap between events."""
    least = 4.0 * STOP_MARGIN * magnitude(job.t) + 1e-200
    if job.uses_time:
        job.h = where(at_stop, smaller(job.h, larger(1e-3 * (job.stop_time - job.t), least)), job.h)
    job.h = where(is_cut, smaller(job.h, larger(job.step * larger(16.0 * job.share, 1e-3), least)), job.h)


@inlined
def limit_step(job: Job, accepted: Mask) -> None:
    """For a method that picks its own step."""
    job.h = _within_longest(job, where(accepted, MOST_GROWTH * job.h, 0.25 * job.step))
    least = 2.0**-51 * magnitude(job.t) + 1e-40 * (job.end - job.start)
    end_with(job, ~(job.step > 0.0) | (job.h < least), _STALLED)


@inlined
def choose_step(job: Job, h: Lanes, error: Lanes, accepted: Mask, lands: Mask) -> None:
    """The usual controller, held back by Gustafsson's prediction where the error is on the rise."""
    level = rough_log2(larger(smaller(error, 1e30), 1e-30)) * (1.0 / job.error_order)
    factor = job.safety * rough_exp2(-level)
    trend = h / job.last_step * rough_exp2(job.last_error - level)
    factor *= where(accepted & (level > -1.0), smaller(trend, 1.0), 1.0)
    proposed = h * smaller(larger(factor, 0.2), job.most_growth)
    # A step that was cut short by a stop says little about the next.
    proposed = where(accepted & lands, larger(proposed, job.h), proposed)
    job.h = _within_longest(job, proposed)
    job.most_growth = where(accepted, MOST_GROWTH, 1.0)
    job.last_step = where(accepted, h, job.last_step)
    job.last_error = where(accepted, larger(level, -1.0), job.last_error)
    end_with(job, job.h < 2.0**-51 * magnitude(job.t) + 1e-290, _STALLED)


@inlined
def watch_pace(job: Job, accepted: Mask) -> None:
    left = job.end - job.t
    if job.stiff_step_cost > 0:
        evidence = larger(job.stiff_steps + (3.0 * job.is_stiff - 2.0), 0.0)
        job.stiff_steps = where(accepted, smaller(evidence, 2.0 * STIFF_EVIDENCE), job.stiff_steps)
        # The stiff method starts the member again, so it must repay the steps so far as well.
        repays = left > (job.step if job.is_series else job.h) * job.stiff_step_cost * (
            100.0 + 3.0 * job.attempts
        )
        end_with(job, (job.stiff_steps >= STIFF_EVIDENCE) & repays, _STIFF)
    due = job.attempts - job.checked_attempts >= STEPS_BETWEEN_PACE_CHECKS
    if lanes_in(due):
        most = MOST_FIXED_STEPS if job.fixed_step > 0 else MOST_STEPS
        end_with(job, due & (left * STEPS_BETWEEN_PACE_CHECKS > most * (job.t - job.checked_time)), _SLOW)
        job.checked_time = where(due, job.t, job.checked_time)
        job.checked_attempts = where(due, job.attempts, job.checked_attempts)
