"""What the methods share: sums over stages, error scales, and the polynomial that spans a step."""

from lampdsl.engine.native.simd.kinds import Lanes, Rows
from lampdsl.engine.native.simd.lanes import call, every, inlined, larger, magnitude, smaller
from lampdsl.engine.native.steppers.layout import Job


@inlined
def combine(job: Job, combination: int, i: int) -> Lanes:
    total = every(0.0)
    stages = job.stages + i
    for term in range(job.starts[combination], job.starts[combination + 1]):
        total += job.weights[term] * stages[job.sources[term]]
    return total


@inlined
def set_clock(job: Job, t: Lanes) -> None:
    job.clock[0] = smaller(larger(t, job.earliest), job.latest)


@inlined
def evaluate(job: Job, t: Lanes, y: Rows, out: Rows) -> None:
    set_clock(job, t)
    call(job.rates, job.clock, y, job.p, out)


@inlined
def tolerance(job: Job, i: int) -> Lanes:
    size = larger(larger(magnitude(job.y[i]), job.memory[i] * job.peak[i]), magnitude(job.y_new[i]))
    return job.atol[i] + (job.rtol * job.relative[i]) * size


@inlined
def interpolate(job: Job, i: int, theta: Lanes) -> Lanes:
    """State i at the share `theta` of the step: y + θ(F₀ + (1 − θ)(F₁ + θ(F₂ + …)))."""
    rest = 1.0 - theta
    coefficients = job.dense + i * job.degree
    total = coefficients[job.degree - 1]
    for d in range(job.degree - 2, 0, -2):  # The degree is odd.
        total = coefficients[d - 1] + rest * (coefficients[d] + theta * total)
    return job.y[i] + theta * total
