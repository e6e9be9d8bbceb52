"""Orders of convergence, against closed forms. A state with the rate `xi` gives the Brownian path itself."""

import numpy as np
import pytest
from scipy.linalg import expm

import lampdsl


def order(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def last(model, name, **options):
    run = model.simulate(until=1, points=2, seed=1, **options)
    return [run[each][..., -1] for each in name.split()]


STRONG = {
    "Itô": ("noise xi", "X' = X / 2 + sqrt(1 + X^2) * xi", lambda w, v: np.sinh(w + np.arcsinh(1))),
    "Stratonovich, through a let": (
        "noise xi stratonovich",
        "let b = sqrt(1 + X^2)\nX' = b * xi",
        lambda w, v: np.sinh(w + np.arcsinh(1)),
    ),
    "two noises of both kinds": (
        "noise xi",
        "noise eta stratonovich\nV' = eta\nX' = X * (0.6 * xi + 0.5 * eta)",
        lambda w, v: np.exp(0.6 * w + 0.5 * v - 0.18),
    ),
}


@pytest.mark.parametrize(("method", "expected"), [("euler", 0.5), ("platen", 1)])
@pytest.mark.parametrize("case", STRONG)
def test_strong_order(case, method, expected):
    noise, rate, exact = STRONG[case]
    model = lampdsl.loads(f"{noise}\nstate X = 1; state W = 0; state V = 0\nW' = xi\n{rate}")
    steps, errors = 2.0 ** -np.arange(4, 9), []
    for dt in steps:
        x, w, v = last(model, "X W V", runs=2000, dt=dt, method=method)
        errors.append(abs(x - exact(w, v)).mean())
    assert order(steps, errors) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(("method", "expected"), [("euler", 1), ("platen", 2)])
def test_weak_order_with_noises_that_do_not_commute(method, expected):
    model = lampdsl.loads("""
        noise xi, eta
        state x = 1; state y = 0.5
        x' = x + 0.5 * y * xi
        y' = 0.5 * x + 0.5 * x * eta
    """)
    drift, first, second = np.array([[[1, 0], [0.5, 0]], [[0, 0.5], [0, 0]], [[0, 0], [0.5, 0]]])
    moments = (
        np.kron(drift, np.eye(2))
        + np.kron(np.eye(2), drift)
        + np.kron(first, first)
        + np.kron(second, second)
    )
    exact = (expm(moments) @ [1, 0.5, 0.5, 0.25])[[0, 3]].sum()
    steps, errors = [1 / 3, 1 / 5, 1 / 8], []
    for dt in steps:
        x, y = last(model, "x y", runs=1_500_000, dt=dt, method=method)
        errors.append(abs((x * x + y * y).mean() - exact))
    assert order(steps, errors) == pytest.approx(expected, abs=0.25)


def test_one_step_has_the_variance_that_levy_areas_add():
    """The variance of the integral of W dV is t² / 2. Half of that is the area's."""
    (x,) = last(
        lampdsl.loads("noise xi, eta\nstate W = 0; state x = 0\nW' = xi\nx' = W * eta"), "x", runs=10**5, dt=1
    )
    assert x.var() == pytest.approx(0.5, rel=0.03)


def test_a_logarithm_has_strong_order_one():
    """Gompertz growth: log N is an Ornstein–Uhlenbeck process, which Z follows in plain steps."""
    model = lampdsl.loads(
        "noise xi\nspecies N = 1; state Z = 0\nN' = -N * log(N) + N * xi\nZ' = -Z - 1 / 2 + xi"
    )
    steps, errors = 2.0 ** -np.arange(3, 8), []
    for dt in steps:
        n, z = last(model, "N Z", runs=2000, dt=dt)
        errors.append(abs(np.log(n) - z).mean())
    assert order(steps, errors) > 0.9


@pytest.mark.parametrize(("method", "expected"), [("euler", 1), ("platen", 2)])
@pytest.mark.parametrize("lag", [1, 0])
def test_order_with_delays_when_the_noise_is_off(method, expected, lag):
    model = lampdsl.loads("""
        param s = 0, lag = 1
        noise xi
        state x = 1
        history x = 0
        x' = x(t - lag) + s * xi
    """)
    exact = 1 + 3.5 + 2.5**2 / 2 + 1.5**3 / 6 + 0.5**4 / 24 if lag else np.exp(4.5)
    steps = [0.02, 0.01, 0.005]
    runs = (
        model.simulate(until=4.5, points=2, dt=dt, seed=1, method=method, set={"lag": lag}) for dt in steps
    )
    assert order(steps, [abs(run["x"][-1] - exact) for run in runs]) == pytest.approx(expected, abs=0.1)
