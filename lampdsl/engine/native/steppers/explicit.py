"""One step of an explicit Runge–Kutta method: DOP853, or a classical one without an error estimate."""

from lampdsl.engine.native.simd.kinds import Lanes
from lampdsl.engine.native.simd.lanes import compiled, every, inlined, root
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.native.steppers.stages import combine, evaluate, tolerance


@inlined
def _stages(job: Job, h: Lanes, first: int, end: int) -> None:
    for stage in range(first, end):
        for i in range(job.n):
            job.trial[i] = job.y[i] + h * combine(job, stage, i)
        evaluate(job, job.t + job.nodes[stage] * h, job.trial, job.stages + stage * job.n)


@inlined
def _estimate(job: Job, h: Lanes, first_combination: int) -> Lanes:
    """Hairer's error estimate for DOP853, and his measure of stiffness from its two stages at the step's end."""
    last = job.stages + job.stage_count * job.n
    fifth = third = rate_change = state_change = every(0.0)
    for i in range(job.n):
        weight = 1.0 / tolerance(job, i)
        error = weight * combine(job, first_combination, i)
        fifth += error * error
        error = weight * combine(job, first_combination + 1, i)
        third += error * error
        change = weight * (last[i] - last[i - job.n])
        rate_change += change * change
        change = weight * (job.y_new[i] - job.trial[i])
        state_change += change * change
    job.stiffness = h * h * rate_change / state_change
    return h * fifth / root(fifth + 0.01 * third + 1e-300)


@compiled
def explicit_step(job: Job, h: Lanes) -> Lanes:
    """Fills `y_new`, `dense` and the last stage. Gives the error over its tolerance; NaN if not finite."""
    n, count, degree = job.n, job.stage_count, job.degree
    last = job.stages + count * n
    _stages(job, h, 1, count)
    for i in range(n):
        change = h * combine(job, count, i)
        job.dense[i * degree] = change
        job.y_new[i] = job.y[i] + change
    evaluate(job, job.t + h, job.y_new, last)

    others = count + job.extra_stage_count + 1
    error = every(0.0) if job.fixed_step > 0 else _estimate(job, h, others)
    _stages(job, h, count + 1, others)
    for i in range(n):
        dense = job.dense + i * degree
        if degree > 1:  # Hermite's cubic, which the higher terms correct.
            dense[1] = h * job.stages[i] - dense[0]
            dense[2] = dense[0] - h * last[i] - dense[1]
        for d in range(3, degree):
            dense[d] = h * combine(job, others + d - 1, i)
        error += 0.0 * (job.y_new[i] + dense[degree - 1])
    return error
