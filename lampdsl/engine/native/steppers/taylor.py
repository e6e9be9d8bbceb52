"""One step of the Taylor method, which may be shorter than was asked for."""

from lampdsl.engine.native.simd.lanes import call, larger, magnitude, where
from lampdsl.engine.native.steppers.layout import LATEST, NOW, STEP, Job
from lampdsl.engine.native.steppers.stages import between_stops


def taylor_step(job: Job) -> None:
    """The model's functions read `y` and the rows that follow it.

    Those are each state's tolerance, that tolerance's share of the state's size, `peak` and `dense`. The
    first writes all of `dense` but the last term. The second writes that, `y_new`, and then the step, its
    error, and whether it is stiff.
    """
    n = job.n
    for i in range(n):
        share = job.stages[n + i]
        job.stages[i] = job.atol[i] + share * larger(magnitude(job.y[i]), job.memory[i] * job.peak[i])
    job.clock[0] = between_stops(job, job.t)
    job.clock[NOW], job.clock[STEP], job.clock[LATEST] = job.t, job.step, job.latest
    call(job.taylor_series, job.clock, job.y, job.p, job.dense)
    call(job.taylor_step, job.clock, job.y, job.p, job.dense + n * (job.degree - 1))
    results = job.y_new + n
    job.t_new = where(results[0] < job.step, job.t + results[0], job.t_new)
    job.step, job.error, job.is_stiff = results[0], results[1], results[2]
