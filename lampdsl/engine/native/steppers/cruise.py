"""Most steps of the Taylor method are accepted and meet nothing. This takes those with little bookkeeping.

It does to each lane exactly what `march` would, so a member's numbers do not depend on which took a step.
"""

from lampdsl.engine.native.simd.lanes import compiled, lanes_in
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.native.steppers.outputs import write_series
from lampdsl.engine.native.steppers.pacing import STEPS_BETWEEN_PACE_CHECKS
from lampdsl.engine.native.steppers.taylor import compute, report
from lampdsl.engine.native.taylor import rows

_MOST_STEPS = 1000


@compiled
def cruise(job: Job, active: int) -> None:
    """Takes the step just attempted, and others, while each is plain. It leaves the next attempt pending."""
    most = _MOST_STEPS
    while most and lanes_in(job.attempts - job.checked_attempts >= STEPS_BETWEEN_PACE_CHECKS - most) & active:
        most //= 10
    steps = 0
    while steps < most and lanes_in(job.verdict[rows.MARGIN] > 0.0) & active == active:
        write_series(job, job.next_course[rows.NOW], active)
        for row in range(2 * job.n + rows.COURSE_ROWS):
            job.y[row] = job.y_new[row]
        compute(job)
        steps += 1
    if steps:
        job.t, job.h = job.course[rows.NOW], job.course[rows.BOUND]
        job.stiff_steps = job.course[rows.EVIDENCE]
        job.attempts += steps
        report(job)
