"""Each sum is evaluated on a known path, and compared with a closed form or with QUADPACK."""

from itertools import pairwise
from math import cos, erf, exp, gamma, inf, log, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import quad

from lampdsl.model.system import START, TIME, in_dependency_order, symbol
from lampdsl.model.transforms.quadrature import with_quadrature
from lampdsl.model.transforms.quadrature.shapes import value_of

NOW = 3.0


def path(t):
    """It jumps at the start, as a state may from its history."""
    return 2 + cos(t / 2) if t >= 0 else 0.5


def summed(system, nodes, **params):
    system = with_quadrature(system, nodes)
    values = {TIME: np.float64(NOW), START: np.float64(0)}
    for param in in_dependency_order(system.params):
        values[param.symbol] = np.float64(params.get(param.name, value_of(param.value, values)))
    lags = {symbol(delay.name): delay.lag for delay in system.delays}
    lets = {let.symbol: let.value for let in system.lets}

    def evaluated(expr):
        for name in expr.free_symbols - values.keys():
            values[name] = path(NOW - evaluated(lags[name])) if name in lags else evaluated(lets[name])
        return value_of(expr, values)

    return float(evaluated(symbol("y")))


def model(build, kernel, lower="0", upper="inf"):
    return build(
        f"param a = 2, b = 0.5; state x = 3; let y = integral(({kernel}) * x(t - s), s, {lower}, {upper})"
    )


def reference(kernel, *points):
    pieces = pairwise(points)
    return sum(
        quad(lambda s: kernel(s) * path(NOW - s), *ends, epsabs=1e-13, limit=200)[0] for ends in pieces
    )


@pytest.mark.parametrize(
    ("text", "lower", "upper", "kernel", "points"),
    [
        ("1 / 5", "0", "5", lambda s: 0.2, (0, 3, 5)),
        ("exp(-s)", "1", "2 * a", lambda s: exp(-s), (1, 3, 4)),
        ("s^1.5 * exp(-s / b)", "0", "inf", lambda s: s**1.5 * exp(-2 * s), (0, 3, inf)),
        ("s^(b - 1) * exp(-s)", "0", "inf", lambda s: s**-0.5 * exp(-s), (0, 3, inf)),
        ("exp(-(s - a)) / sqrt(s - a)", "a", "inf", lambda s: exp(2 - s) / sqrt(s - 2), (2, 3, 9, inf)),
        ("exp(-(log(s) - b)^2) / s", "0", "inf", lambda s: exp(-((log(s) - 0.5) ** 2)) / s, (0, 3, inf)),
        ("s * exp(-(s / a)^2.5)", "0", "inf", lambda s: s * exp(-((s / 2) ** 2.5)), (0, 3, 20)),
        ("1 / (1 + s)^2", "0", "inf", lambda s: (1 + s) ** -2, (0, 3, inf)),
        ("max(0, 1 - abs(s - a) / b)", "0", "inf", lambda s: 1 - 2 * abs(s - 2), (1.5, 2, 2.5)),
        ("1 if a < s < a + 0.001 else 0", "0", "inf", lambda s: 1, (2, 2.001)),
        ("abs(s - a) < 0.001", "0", "50", lambda s: 1, (1.999, 2.001)),
        ("exp(50 - s) * (s > 50)", "0", "inf", lambda s: exp(50 - s), (50, inf)),
        ("exp(-s) * cos(s)", "0", "inf", lambda s: exp(-s) * cos(s), (0, 3, 60)),
        ("exp(-s * t)", "0", "4", lambda s: exp(-3 * s), (0, 3, 4)),
        ("exp(-a * s)", "0", "t", lambda s: exp(-2 * s), (0, 3)),
        ("1 / cosh(100 * (s - a))^2", "0", "inf", lambda s: np.cosh(100 * (s - 2)) ** -2, (1.5, 2, 2.5)),
    ],
)
def test_kernels(build, text, lower, upper, kernel, points):
    found = summed(model(build, text, lower, upper), 96)
    assert found == pytest.approx(reference(kernel, *points), rel=1e-8)


@pytest.mark.parametrize("upper", ["inf", "1000"])
def test_the_nodes_follow_a_narrow_peak_when_a_sweep_moves_it(build, upper):
    system = model(build, "exp(-(s - a)^2 / (2 * b^2)) / (b * sqrt(2 * pi))", upper=upper)
    assert summed(system, 48, a=1, b=1e-4) == pytest.approx(path(2), rel=1e-8)
    assert summed(system, 48, a=700, b=1e-3) == pytest.approx(0.5, rel=1e-8)


def test_two_narrow_peaks(build):
    system = model(build, "exp(-((s - 1) / 1e-4)^2) + 3 * exp(-((s - 40) / 1e-4)^2)")
    assert summed(system, 48) == pytest.approx(1e-4 * sqrt(pi) * (path(2) + 1.5), rel=1e-7)


def test_a_steep_pole_and_a_plain_area(build):
    assert summed(build("let y = integral(s^-0.9 * exp(-s), s, 0, inf)"), 96) == pytest.approx(
        gamma(0.1), 1e-8
    )
    assert summed(build("let y = integral(exp(-u^2), u, -1, 2)"), 48) == pytest.approx(
        sqrt(pi) / 2 * (erf(2) + erf(1)), 1e-10
    )


@pytest.mark.parametrize(
    ("kernel", "upper", "cause"),
    [
        ("1 / (1 + s)", "inf", "decays"),
        ("exp(-s * x)", "inf", "decays"),
        ("cos(s)", "inf", "decays"),
        ("1 / s", "1", "steep"),
        ("1e-7 / (1e-14 + (s - 2)^2)", "10", "spike"),
    ],
)
def test_refusals(faults, kernel, upper, cause):
    (fault,) = faults(f"state x = 1; x' = integral({kernel} * x(t - s), s, 0, {upper})")
    assert fault.code == "E225"
    assert cause in fault.message
