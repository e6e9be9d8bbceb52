"""One step of the Taylor method, which may be shorter than was asked for. `taylor.rows` has its memory."""

from lampdsl.codegen.kernels.ode.taylor import abi
from lampdsl.runtime.simd.groups import call_on_group, lanes_of
from lampdsl.runtime.simd.kinds import GROUP, LANES, Kernel
from lampdsl.runtime.simd.lanes import inlined, lanes_in, where
from lampdsl.solvers.ode.native.steppers.step_control import next_goal
from lampdsl.solvers.ode.native.steppers.workspace import Job


def taylor_step(job: Job) -> None:
    job.course[abi.NOW], job.course[abi.AIM] = job.t, job.t_new
    job.course[abi.BOUND], job.course[abi.EVIDENCE] = job.h, job.stiff_steps
    job.frame[abi.GOAL] = where(job.t_new > job.t, next_goal(job), job.t)  # An idle lane stays where it is.
    job.frame[abi.EARLIEST], job.frame[abi.LATEST] = job.earliest, job.latest
    for i in range(job.n):
        job.limits[abi.ABSOLUTE * job.n + i] = job.atol[i]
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
    job.t_new = job.span[abi.END]
    job.step, job.error = job.span[abi.LENGTH], where(job.verdict[abi.EXCESS] < 0.0, 0.0, 2.0)
    job.is_stiff = job.span[abi.IS_STIFF]
