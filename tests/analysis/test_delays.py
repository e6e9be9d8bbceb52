import math

import numpy as np
import pytest
from scipy.special import erf, lambertw

import lampdsl


@pytest.mark.parametrize(("tau", "verdict"), [(0, "stable"), (4.708195, "stable"), (4.708197, "unstable")])
def test_mackey_glass_loses_stability_at_its_critical_delay(specs, tau, verdict):
    found = lampdsl.load(specs / "classics/mackey_glass.lamp").equilibria(set={"tau": tau})
    assert [one.stability for one in found] == ["unstable", verdict]


@pytest.mark.parametrize(("a", "b", "tau"), [(0, -1, 1), (-0.1, -0.4, 17), (-5, 4.9, 30), (1, -1000, 0.001)])
def test_the_roots_of_a_linear_equation_are_lamberts(solve, a, b, tau):
    (point,) = solve(f"state x = 1; x' = {a} * x + {b} * x(t - {tau})")
    exact = [a + lambertw(b * tau * math.exp(-a * tau), k) / tau for k in range(-20, 20)]
    exact.sort(key=lambda z: (-round(z.real, 9), -z.imag))
    assert point.eigenvalues == pytest.approx(exact[: len(point.eigenvalues)], rel=1e-8)


def test_a_delay_can_also_steady(solve):
    # x'' - x' / 10 + x = x(t - tau) / 2 grows with no delay.
    text = "param tau = 1; state x = 1, v = 0; x' = v; v' = v / 10 - x + x(t - tau) / 2"
    assert [solve(text, set={"tau": tau})[0].stability for tau in (0, 1)] == ["unstable", "stable"]


@pytest.mark.parametrize(("r", "verdict"), [(1.9, "stable"), (2, "marginal"), (2.1, "unstable")])
def test_a_gamma_kernel(solve, r, verdict):
    point = solve(f"species N = 1; N' = {r} * N * (1 - integral(s * exp(-s) * N(t - s), s, 0, inf))")[1]
    assert (dict(point.state), point.stability) == ({"N": 1}, verdict)
    assert np.polyval([1, 2, 1, r], point.eigenvalues) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("share", "verdict"), [(0.999, "stable"), (1.001, "unstable")])
def test_a_uniform_kernel_loses_stability_at_half_pi_squared(solve, share, verdict):
    point = solve(f"species N = 1; N' = {share * math.pi**2 / 2} * N * (1 - integral(N(t - s), s, 0, 1))")[1]
    assert (point.stability, point.period) == (verdict, pytest.approx(2, rel=1e-3))


def test_a_kernel_with_no_chain(solve):
    point = solve("species N = 1; N' = N * (1 - integral(exp(-s^2) * N(t - s), s, 0, inf))")[1]
    z = point.eigenvalues[0]
    assert point["N"] == pytest.approx(2 / math.sqrt(math.pi))
    assert z + np.exp(z**2 / 4) * (1 - erf(z / 2)) == pytest.approx(0, abs=1e-8)


def test_a_delay_that_depends_on_the_state_takes_its_value_at_rest(solve):
    (point,) = solve("species x = 1; x' = 2 - x(t - x)")
    assert point.eigenvalues[0] == pytest.approx(lambertw(-2) / 2)


def test_no_condition_is_given_that_ignores_the_delay(specs):
    absent, present = lampdsl.load(specs / "classics/blowflies.lamp").equilibria(symbolic=True).formulas
    assert str(absent.stable) == "(delta > P,)"
    assert present.stable is None


def test_an_invader_with_a_delay():
    (one,) = lampdsl.loads("species N = 1; N' = 3 * N(t - 2) - N - N^2").invade()
    assert one.growth_rate == pytest.approx(lambertw(6 * math.exp(2)).real / 2 - 1)
    assert one.formula is None
