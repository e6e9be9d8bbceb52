"""Most steps of the Taylor method are accepted and meet nothing. This takes those with little bookkeeping.

It does to each lane exactly what `march` would, so a member's numbers do not depend on which took a step.
"""

from lampdsl.codegen.kernels.ode.taylor import abi
from lampdsl.runtime.simd.groups import call_on_group, call_on_groups, copy_group, lanes_of, positive_in
from lampdsl.runtime.simd.kinds import GROUP, LANES
from lampdsl.runtime.simd.lanes import compiled, inlined, lanes_in, mask_of, where
from lampdsl.solvers.ode.native.steppers.outputs import write_group, write_series
from lampdsl.solvers.ode.native.steppers.step_control import STEPS_BETWEEN_PACE_CHECKS
from lampdsl.solvers.ode.native.steppers.taylor import on_groups, report
from lampdsl.solvers.ode.native.steppers.workspace import Job

_MOST_STEPS = 1000


@compiled
def cruise(job: Job, active: int) -> int:
    """Takes the step just attempted, and others, while each is plain, and counts them.

    It leaves the next attempt pending.
    """
    most = _MOST_STEPS
    while most and lanes_in(job.attempts - job.checked_attempts >= STEPS_BETWEEN_PACE_CHECKS - most) & active:
        most //= 10
    takes_turns = job.can_overlap and active == 2**LANES - 1
    steps = _in_turns(job, most) if takes_turns else _together(job, active, most)
    job.t, job.h = job.course[abi.NOW], job.course[abi.BOUND]
    job.stiff_steps = job.course[abi.EVIDENCE]
    report(job)
    return steps


@inlined
def _together(job: Job, active: int, most: int) -> int:
    steps = 0
    while steps < most and lanes_in(job.verdict[abi.MARGIN] > 0.0) & active == active:
        for group in range(0, LANES, GROUP):
            write_series(job, job.next_course + abi.NOW, active, group)
            _take(job, group)
        on_groups(job, job.taylor_series, active)
        on_groups(job, job.taylor_conclusion, active)
        steps += 1
    job.attempts += steps
    return steps


@inlined
def _in_turns(job: Job, most: int) -> int:
    """Each group's series is computed beside the conclusion of the group before it."""
    done = group = before = 0  # `done` counts the steps of all lanes.
    while done < most * LANES and positive_in(job.verdict + abi.MARGIN, group) == lanes_of(group):
        write_group(job, job.next_course + abi.NOW, group)
        if done:
            call_on_groups(job.taylor_overlap, job.clock, job.y, job.p, group, before)
        else:
            _take(job, group)
            call_on_group(job.taylor_series, job.clock, job.y, job.p, group)
        done += GROUP
        before, group = group, done % LANES
    if done:
        call_on_group(job.taylor_conclusion, job.clock, job.y, job.p, before)
    job.attempts += done // LANES + where(mask_of((1 << group) - 1), 1.0, 0.0)
    return done // LANES


@inlined
def _take(job: Job, group: int) -> None:
    for row in range(2 * job.n + abi.COURSE_ROWS):
        copy_group(job.y + row, job.y_new + row, group)
