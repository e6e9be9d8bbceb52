"""Most steps of the Taylor method are accepted and meet nothing. This takes those with little bookkeeping.

It does to each lane exactly what `march` would, so a member's numbers do not depend on which took a step.
"""

import numpy as np

from lampdsl.engine.native.simd.lanes import (
    compiled,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    smaller,
    where,
)
from lampdsl.engine.native.steppers.intrinsics import run
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.native.steppers.members import write_outputs
from lampdsl.engine.native.steppers.negatives import may_sink
from lampdsl.engine.native.steppers.pacing import (
    MOST_GROWTH,
    STEPS_BETWEEN_PACE_CHECKS,
    STIFF_EVIDENCE,
    next_goal,
    next_time,
    stiff_evidence,
    within_longest,
)
from lampdsl.engine.native.steppers.stages import rarest_allowed

_MOST_STEPS = 100


@compiled
def cruise(job: Job, active: int) -> None:
    """Takes the step just attempted, and others, while each is plain. It leaves the next attempt pending."""
    if lanes_in(job.attempts - job.checked_attempts >= STEPS_BETWEEN_PACE_CHECKS - _MOST_STEPS) & active:
        return
    job.chosen = where(mask_of(active), 1.0, 0.0)
    steps = 0
    while steps < _MOST_STEPS and _is_plain(job, active):
        write_outputs(job, job.t_new, active, np.True_)
        _advance(job)
        run(job.attempt, job)
        steps += 1
    job.attempts += steps


@inlined
def _is_plain(job: Job, active: int) -> bool:
    """Each condition is a margin, since without AVX-512 masks are dear to combine."""
    margin = smaller(next_goal(job) - job.t_new, job.step)
    margin = smaller(STIFF_EVIDENCE - 1.0 - job.stiff_steps, margin)
    for i in range(job.n):
        if job.rarity[i] > 0:
            y = job.y_new[i]
            margin = smaller(where(y == 0.0, 1.0, y - rarest_allowed(job, i)), margin)
        elif job.is_species[i] and may_sink(job, i, active):
            return False
    return lanes_in(smaller(margin, 1.0 - job.error) > 0.0) & active == active


@inlined
def _advance(job: Job) -> None:
    for i in range(job.n):
        y = where(job.chosen > 0.0, job.y_new[i], job.y[i])
        job.y[i], job.peak[i] = y, larger(magnitude(y), job.peak[i])
    job.t = where(job.chosen > 0.0, job.t_new, job.t)
    job.h = within_longest(job, MOST_GROWTH * job.h)
    if job.stiff_step_cost > 0:
        job.stiff_steps = stiff_evidence(job)
    job.t_new = next_time(job)
    job.step = job.t_new - job.t
