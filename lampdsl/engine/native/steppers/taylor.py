"""One step of the Taylor method, which may be shorter than was asked for. `taylor.rows` has its memory."""

from lampdsl.engine.native.simd.lanes import call, inlined, where
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.native.steppers.pacing import next_goal
from lampdsl.engine.native.taylor import rows


def taylor_step(job: Job) -> None:
    job.course[rows.NOW], job.course[rows.AIM] = job.t, job.t_new
    job.course[rows.BOUND], job.course[rows.EVIDENCE] = job.h, job.stiff_steps
    job.frame[rows.GOAL] = where(job.t_new > job.t, next_goal(job), job.t)  # An idle lane stays where it is.
    job.frame[rows.EARLIEST], job.frame[rows.LATEST] = job.earliest, job.latest
    for i in range(job.n):
        job.limits[rows.ABSOLUTE * job.n + i] = job.atol[i]
    compute(job)
    report(job)


@inlined
def compute(job: Job) -> None:
    call(job.taylor_series, job.clock, job.y, job.p, job.terms)
    call(job.taylor_length, job.clock, job.y, job.p, job.span)
    call(job.taylor_sums, job.clock, job.y, job.p, job.sums)
    call(job.taylor_check, job.clock, job.y, job.p, job.y_new)


@inlined
def report(job: Job) -> None:
    job.t_new = job.span[rows.END]
    job.step, job.error = job.span[rows.LENGTH], where(job.verdict[rows.EXCESS] < 0.0, 0.0, 2.0)
    job.is_stiff = job.span[rows.IS_STIFF]
