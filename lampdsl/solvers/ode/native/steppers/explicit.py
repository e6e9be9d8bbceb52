"""One step of an explicit Runge–Kutta method: DOP853, or a classical one without an error estimate."""

from lampdsl.runtime.simd.kinds import Lanes
from lampdsl.runtime.simd.lanes import every, inlined, root, where
from lampdsl.solvers.ode import tableaus
from lampdsl.solvers.ode.native.steppers.intrinsics import summing
from lampdsl.solvers.ode.native.steppers.stages import evaluate, tolerance
from lampdsl.solvers.ode.native.steppers.workspace import Job

# DOP853 is stable while the step times the dominant eigenvalue is below 6.1, but on a stiff problem at a
# tight tolerance it stays well below that.
_STIFF_FROM = 1.5
_SUMS = summing([row for method in tableaus.EXPLICIT for row in tableaus.named(method).combinations])
# DOP853 comes first. After its stages come its two error estimates, and then its dense output.
_ERRORS = tableaus.dop853().stage_count + tableaus.dop853().extra_stage_count + 1


@inlined
def _combine(job: Job, combination: int, i: int) -> Lanes:
    return _SUMS(job.stages + i, job.n, job.first_combination + combination)


@inlined
def _stages(job: Job, first: int, end: int) -> None:
    for stage in range(first, end):
        for i in range(job.n):
            job.trial[i] = job.y[i] + job.step * _combine(job, stage, i)
        evaluate(job, job.nodes[stage], job.trial, job.stages + stage * job.n)


@inlined
def _estimate(job: Job, first_combination: int) -> Lanes:
    """Hairer's error estimate for DOP853, and his measure of stiffness from the two stages at the end."""
    last = job.stages + job.stage_count * job.n
    fifth = third = rate_change = state_change = every(0.0)
    for i in range(job.n):
        weight = 1.0 / tolerance(job, i)
        error = weight * _SUMS(job.stages + i, job.n, first_combination)
        fifth += error * error
        error = weight * _SUMS(job.stages + i, job.n, first_combination + 1)
        third += error * error
        change = weight * (last[i] - last[i - job.n])
        rate_change += change * change
        change = weight * (job.y_new[i] - job.trial[i])
        state_change += change * change
    job.is_stiff = where(job.step * job.step * rate_change > _STIFF_FROM**2 * state_change, 1.0, 0.0)
    return job.step * fifth / root(fifth + 0.01 * third + 1e-300)


def explicit_step(job: Job) -> None:
    """Fills `y_new`, `dense`, the last stage, and `error`: over its tolerance, and NaN if not finite."""
    n, count, degree = job.n, job.stage_count, job.degree
    last = job.stages + count * n
    _stages(job, 1, count)
    for i in range(n):
        change = job.step * _combine(job, count, i)
        job.dense[i * degree] = change
        job.y_new[i] = job.y[i] + change
    evaluate(job, 1.0, job.y_new, last)

    error = every(0.0) if job.fixed_step > 0 else _estimate(job, _ERRORS)
    _stages(job, count + 1, count + job.extra_stage_count + 1)
    for i in range(n):
        dense, h = job.dense + i * degree, job.step
        if degree > 1:  # Hermite's cubic, which the higher terms correct.
            dense[1] = h * job.stages[i] - dense[0]
            dense[2] = dense[0] - h * last[i] - dense[1]
        if degree > 3:
            dense[3] = h * _SUMS(job.stages + i, n, _ERRORS + 2)
            dense[4] = h * _SUMS(job.stages + i, n, _ERRORS + 3)
            dense[5] = h * _SUMS(job.stages + i, n, _ERRORS + 4)
            dense[6] = h * _SUMS(job.stages + i, n, _ERRORS + 5)
        error += 0.0 * (job.y_new[i] + dense[degree - 1])
    job.error = error
