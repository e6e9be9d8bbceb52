"""One step of the Taylor method, which may be shorter than was asked for. `taylor.rows` has its memory."""

from lampdsl.engine.native.simd.groups import call_on_group, lanes_of
from lampdsl.engine.native.simd.kinds import GROUP, LANES, Kernel
from lampdsl.engine.native.simd.lanes import inlined, lanes_in, where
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
    busy = lanes_in(job.member >= 0.0)
    on_groups(job, job.taylor_series, busy)
    on_groups(job, job.taylor_conclusion, busy)
    report(job)


@inlined
def on_groups(job: Job, function: Kernel, chosen: int) -> None:
    """Calls it on each group that has one of these lanes."""
    for group in range(0, LANES, GROUP):
        if chosen & lanes_of(group):
            call_on_group(function, job.clock, job.y, job.p, group)


@inlined
def report(job: Job) -> None:
    job.t_new = job.span[rows.END]
    job.step, job.error = job.span[rows.LENGTH], where(job.verdict[rows.EXCESS] < 0.0, 0.0, 2.0)
    job.is_stiff = job.span[rows.IS_STIFF]
