"""The polynomial that spans a step, which `dense` holds for each state: its values, and bounds on it."""

from lampdsl.runtime.simd.kinds import Lanes, Rows
from lampdsl.runtime.simd.lanes import every, inlined, magnitude
from lampdsl.solvers.ode.native.steppers.workspace import Workspace


@inlined
def horner(coefficients: Rows, degree: int, theta: Lanes) -> Lanes:
    """Computes θ(F₀ + (1 − θ)(F₁ + θ(F₂ + …))). The degree is odd."""
    rest = 1.0 - theta
    total = coefficients[degree - 1]
    d = degree - 2
    while d > 0:
        total = coefficients[d - 1] + rest * (coefficients[d] + theta * total)
        d -= 2
    return theta * total


@inlined
def interpolate(ws: Workspace, i: int, theta: Lanes) -> Lanes:
    """Gives state i at the share `theta` of the step."""
    return ws.y[i] + horner(ws.dense + i * ws.degree, ws.degree, theta)


@inlined
def curvature_bound(ws: Workspace, i: int) -> Lanes:
    """Gives an eighth of a bound on the curvature: over a width w of θ, the chord errs by at most this w².

    Over the whole step, it errs by at most half of this.
    """
    total = every(0.0)
    for d in range(1, ws.degree):
        total += magnitude(ws.dense[i * ws.degree + d])
    return 0.5 * total
