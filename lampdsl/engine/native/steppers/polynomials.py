"""The polynomial that spans a step: its values, and bounds on its shape.

`dense` holds it in one of two forms. Most methods give each state the F of `nested`. The Taylor method gives
the factors of τ, τ², … of all states in turn, where τ = θ · step, and last those of θ to the next power.
"""

from lampdsl.engine.native.simd.kinds import Lanes, Rows
from lampdsl.engine.native.simd.lanes import every, inlined, larger, magnitude
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.tableaus import TAYLOR

_TERMS = TAYLOR.degree - 1


@inlined
def nested(coefficients: Rows, degree: int, theta: Lanes) -> Lanes:
    """θ(F₀ + (1 − θ)(F₁ + θ(F₂ + …))). The degree is odd."""
    rest = 1.0 - theta
    total = coefficients[degree - 1]
    d = degree - 2
    while d > 0:
        total = coefficients[d - 1] + rest * (coefficients[d] + theta * total)
        d -= 2
    return theta * total


@inlined
def _term(job: Job, i: int, k: int) -> Lanes:
    return job.dense[(k - 1) * job.n + i]


@inlined
def _last_power(theta: Lanes) -> Lanes:
    cube = theta * theta * theta
    sixth = cube * cube
    return sixth * sixth * theta


@inlined
def interpolate(job: Job, i: int, theta: Lanes) -> Lanes:
    """State i at the share `theta` of the step."""
    if not job.is_series:
        return job.y[i] + nested(job.dense + i * job.degree, job.degree, theta)
    tau, total = theta * job.step, _term(job, i, _TERMS)
    k = _TERMS - 1
    while k > 0:
        total = _term(job, i, k) + tau * total
        k -= 1
    return (job.y[i] + tau * total) + _last_power(theta) * _term(job, i, _TERMS + 1)


@inlined
def _nested_size(job: Job, i: int) -> Lanes:
    total = every(0.0)
    for d in range(1, job.degree):
        total += magnitude(job.dense[i * job.degree + d])
    return total


@inlined
def bend(job: Job, i: int) -> Lanes:
    """An eighth of a bound on the curvature: over a width w of θ, the chord errs by at most this times w²."""
    if not job.is_series:
        return 0.5 * _nested_size(job, i)
    total = every(0.0)
    for k in range(_TERMS, 1, -1):
        total = (total + k * (k - 1) * magnitude(_term(job, i, k))) * job.step
    return (total * job.step + _TERMS * (_TERMS + 1) * magnitude(_term(job, i, _TERMS + 1))) * 0.125


@inlined
def sag(job: Job, i: int) -> Lanes:
    """A bound on how far the state lies below the chord of the whole step."""
    if not job.is_series:
        return 0.25 * _nested_size(job, i)
    total = every(0.0)
    for k in range(_TERMS, 1, -1):  # θ − θᵏ is at most (k − 1) / (k + 2).
        total = (total + (k - 1) / (k + 2) * larger(_term(job, i, k), 0.0)) * job.step
    return total * job.step + magnitude(_term(job, i, _TERMS + 1))
