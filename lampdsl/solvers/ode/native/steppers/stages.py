"""What the routines share: evaluating the model, and the scales of time and of error."""

from lampdsl.codegen.outline import SAME_INSTANT
from lampdsl.runtime.simd.kinds import Lanes, Mask, Rows
from lampdsl.runtime.simd.lanes import call, inlined, lanes_in, larger, magnitude, smaller, where
from lampdsl.solvers.constants import NEGATIVE_SLACK, RAREST
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.workspace import Job


@inlined
def end_with(job: Job, chosen: Mask, status: float) -> None:
    if lanes_in(chosen):
        job.status = where(chosen & (job.status == 0.0), status, job.status)


@inlined
def instant_width(job: Job, t: Lanes) -> Lanes:
    return SAME_INSTANT * larger(magnitude(t), abs(job.start))


@inlined
def lag_slack(job: Job, t: Lanes) -> Lanes:
    """How far rounding may put a delayed time on the wrong side of a jump."""
    return 2.0**-44 * (magnitude(t) + (abs(job.start) + 1e-15 * (job.end - job.start)))


@inlined
def set_time(job: Job, t: Lanes, y: Rows, side: float) -> None:
    """Sets the model's inputs for this moment. A delay reads after a jump if `side` is 1, before it if -1."""
    job.clock[0] = t
    if job.recall:
        job.nudge = side * lag_slack(job, t)
        run(job.recall, job, y)


@inlined
def between_stops(job: Job, t: Lanes) -> Lanes:
    return smaller(larger(t, job.earliest), job.latest)


@inlined
def evaluate(job: Job, node: float, y: Rows, out: Rows) -> None:
    """The rates at the share `node` of the step."""
    set_time(job, between_stops(job, job.t + node * job.step), y, 1.0 if node < 0.5 else -1.0)
    call(job.rates, job.clock, y, job.p, out)


@inlined
def tolerance(job: Job, i: int) -> Lanes:
    size = larger(larger(magnitude(job.y[i]), job.memory[i] * job.peak[i]), magnitude(job.y_new[i]))
    return job.atol[i] + (job.rtol * job.relative[i]) * size


@inlined
def lowest_allowed(job: Job, i: int) -> Lanes:
    return -(NEGATIVE_SLACK * job.atol[i] + job.allowance * job.peak[i])


@inlined
def rarest_allowed(job: Job, i: int) -> Lanes:
    return larger(job.rarity[i] * job.peak[i], RAREST)
