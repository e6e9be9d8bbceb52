"""Delay equations against the method of steps, closed forms, and SciPy on equivalent ODEs."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import lampdsl
from lampdsl.solvers.dispatch import solver_for
from lampdsl.solvers.members import Members
from lampdsl.solvers.ode.native import solver
from lampdsl.solvers.problem import Problem, Settings

DECAY = "param tau = 1\nstate x = 1\nx' = -x(t - tau)"
METHODS = pytest.mark.parametrize("method", ["dop853", "rodas5p"])


def decay(t, tau):
    """By the method of steps, in exact arithmetic."""
    t, tau = Fraction(t), Fraction(tau)
    terms = range(min(math.floor(t / tau) + 2, 60))
    return float(sum((-(t - (k - 1) * tau)) ** k / math.factorial(k) for k in terms))


@METHODS
def test_a_swept_lag_from_zero_and_far_below_the_step(method):
    lags = [0, 1e-14, 1e-9, 1e-3, 0.03, 0.3, 1, 1.5, 20]
    grid = lampdsl.loads(DECAY).sweep({"tau": lags}, until=6, every=0.5, method=method)
    exact = [[decay(t, tau) if tau else math.exp(-t) for t in grid.t] for tau in lags]
    assert_allclose(grid["x"], exact, rtol=2e-7, atol=1e-10)


def test_a_member_does_not_depend_on_its_neighbours():
    lags, model = np.geomspace(1e-3, 2, 50), lampdsl.loads(DECAY)
    together = model.sweep({"tau": lags}, until=6, rtol=1e-7)["x"]
    assert together[7].tolist() == model.simulate(set={"tau": lags[7]}, until=6, rtol=1e-7)["x"].tolist()


@METHODS
@pytest.mark.parametrize(
    ("text", "start", "until", "exact"),
    [
        ("state x = 0\nhistory x = sin(t)\nx' = -x(t - pi / 2)", 0, 20, np.sin),
        (
            "state x = 1\nhistory x = 0\nx' = x(t - 1) + 2 * x(t - 1.5)",
            0,
            2.5,
            lambda t: 1 + (t - 1).clip(0) + 2 * (t - 1.5).clip(0) + (t - 2).clip(0) ** 2 / 2,
        ),
        (
            "state x = 0\nhistory x = 1000 if -0.501 < t < -0.5 else 0\nx' = x(t - 1)",
            0,
            1,
            lambda t: 1000 * (t - 0.499).clip(0, 0.001),
        ),
        ("state x = 1\nx' = exp(t / 2) * x(t - t / 2)", 0, 5, np.exp),
        # Neves (1975): the lag depends on the state, and carries the start's break to e and e².
        (
            "state x = 1\nx' = x * x(t - (t - log(x))) / t",
            1,
            np.e**2,
            lambda t: np.where(t < np.e, t, np.exp(t / np.e)),
        ),
        (
            "state x = 0; state y = 0\nat 1 { y = 1 }\nat 1.001 { y = 0 }\nx' = 1000 * y(t - 50)",
            0,
            100,
            lambda t: 1000 * (t - 51).clip(0, 0.001),
        ),
    ],
    ids=["history", "two lags", "pulse in the history", "lag of time", "lag of the state", "pulse by events"],
)
def test_closed_forms(text, start, until, exact, method):
    model = lampdsl.loads(f"{text}\ntime {start} to {until}")
    run = model.simulate(points=41, method=method)
    assert_allclose(run["x"], exact(run.t), rtol=2e-7, atol=2e-9)


def by_steps(rate, initial, lag, until):
    """x' = rate(x, x(t − lag)) by SciPy, one lag at a time."""
    pieces = [lambda _: [initial]]
    for first in np.arange(0, until, lag):
        past = pieces[-1]
        options = {"dense_output": True, "rtol": 1e-13, "atol": 1e-15, "max_step": lag / 40, "args": (past,)}
        span = first, first + lag
        pieces.append(
            solve_ivp(
                lambda t, x, past: rate(x, past(t - lag)[0]), span, past(first), "DOP853", **options
            ).sol
        )
    return np.vectorize(lambda t: pieces[math.ceil(t / lag)](t)[0])


def test_mackey_glass():
    exact = by_steps(lambda x, old: 0.2 * old / (1 + old**10) - 0.1 * x, 1.2, 17, 100)
    run = lampdsl.loads("species x = 1.2\nx' = 0.2 * x(t - 17) / (1 + x(t - 17)^10) - 0.1 * x").simulate(
        until=100
    )
    assert_allclose(run["x"], exact(run.t), rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "order", "dt"),
    [
        ("euler", 1, 1 / 64),
        ("heun", 2, 1 / 64),
        ("rk4", 4, 1 / 16),
        ("rodas5p", 5, 1 / 8),
        ("dop853", 8, 1 / 2),
    ],
)
def test_order_of_convergence_past_the_breaks(method, order, dt):
    """The lag is no multiple of the step, and the history does not fit the equation."""
    program = lampdsl.loads("state x = 1\nx' = -x - 2 * x(t - 0.93)")._program
    times = np.linspace(0, 4.5, 200)
    exact = by_steps(lambda x, old: -x - 2 * old, 1.0, 0.93, 4.5)(times)

    def error(step):
        problem = Problem(program, 0.0, times, Settings("native", method, step, 0.9, None, 1))
        y = solver_for(problem).solve(problem, Members({}, np.ones((1, 1)))).y
        return abs(y[0, 0] - exact).max()

    assert np.log2(error(dt) / error(dt / 4)) / 2 == pytest.approx(order, abs=0.4)


def test_delayed_values_in_lets_conditions_and_blocks():
    run = lampdsl.loads("""
        state x = 0; state seen = 0; state when_seen = 0
        history x = -1
        x' = 1
        let before = x(t - 2)
        when abs(before - 3) < 0.01 { seen = x(t - 1); when_seen = t }
        at 6 { stop }""").simulate(until=8, every=1)
    assert_allclose(run["before"], [-1, -1, 0, 1, 2, 3, 4], atol=1e-9)
    assert_allclose([run["seen"][-1], run["when_seen"][-1]], [3.99, 4.99])


def test_a_lag_that_is_itself_a_delayed_value():
    model = lampdsl.loads("state x = 0, area = 0\nx' = 1\nlet y = x(t - x(t - 1))\narea' = y")
    run = model.simulate(until=2, points=11)
    assert_allclose(run["y"], np.minimum(run.t, 1), atol=1e-9)
    assert_allclose(run["area"][-1], 1.5, rtol=1e-7)


def test_a_stiff_model():
    model = lampdsl.loads("state x = 0\nhistory x = sin(t)\nx' = -1e7 * (x - sin(t)) - x(t - pi / 2)")
    run = model.simulate(until=50)
    assert_allclose(run["x"], np.sin(run.t), atol=1e-8)


def test_a_delayed_species_too_rare_for_doubles():
    model = lampdsl.loads(
        "species N = 1\nN' = N * (-100 if t < 10 else 100 + 0 * N(t - 1))\nlet old = N(t - 1)"
    )
    run = model.simulate(until=20, every=1)
    assert_allclose([run["N"][-1], run["old"][-1], run["old"][0]], [1, np.exp(-100), 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "upper", "exact"),
    [
        ("exp(-s)", "inf", lambda t: t - 1 + np.exp(-t)),
        ("1 / 2", 2, lambda t: t**2 / 4 - (t - 2).clip(0) ** 2 / 4),
    ],
)
def test_distributed_delays(kernel, upper, exact):
    text = f"state x = 1; state y = 0\nhistory x = 0\ny' = integral({kernel} * x(t - s), s, 0, {upper})"
    run = lampdsl.loads(text).simulate(until=5, points=11)
    assert_allclose(run["y"], exact(run.t), rtol=1e-6)


def test_memory_follows_the_lag_and_not_the_run(monkeypatch):
    monkeypatch.setattr(solver, "MAX_HISTORY_BYTES", 2**20)
    model = lampdsl.loads("param k = 0\nstate x = 0\nhistory x = sin(t)\nx' = -x(t - (2 * k + 1 / 2) * pi)")
    run = model.simulate(until=1000, points=2, method="rk4", dt=0.001)
    assert run["x"][-1] == pytest.approx(np.sin(1000))
    with pytest.raises(lampdsl.RunError, match="E512"):
        model.simulate(until=100, set={"k": 5}, method="rk4", dt=0.001)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x' = x(t - (2 - t))", "E511.*the delay of x falls below zero at t = 2"),
        ("param tau = 1\nx' = x(t - (tau - 3 + 0 * t))", "E.*(is -2|negative)"),
        ("history x = sqrt(t + 1)\nx' = x(t - 2)", "E501.*the history of x is nan at t = -2"),
        ("x' = x^2 + x(t - 1)", "E502.*x grows without bound"),
    ],
)
def test_failures_name_their_cause(text, words):
    with pytest.raises(lampdsl.LampError, match=words):
        lampdsl.loads(f"state x = 1\n{text}").simulate(until=5)


def test_an_integral_back_to_the_start():
    run = lampdsl.loads("state x = 1\nx' = -integral(x(t - s), s, 0, t)").simulate(until=10, points=11)
    assert_allclose(run["x"], np.cos(run.t), rtol=1e-6)


@pytest.mark.parametrize("start", [0, 1])
def test_an_integral_whose_end_moves_and_then_stays(start):
    text = "state x = 0, y = 0\nx' = 1\ny' = integral(x(t - s), s, 0, min(t, 3))"
    run = lampdsl.loads(text).simulate(start=start, until=start + 5, points=11)
    age = run.t - start
    assert_allclose(run["y"], (age**3 - np.maximum(age - 3, 0) ** 3) / 6, rtol=1e-6)


def test_the_quadrature_of_an_output_converges():
    text = "state x = 0\nhistory x = sin(4 * t)\nx' = 4 * cos(4 * t)\nlet y = integral(x(t - s), s, 0, 10)"
    run = lampdsl.loads(text).simulate(until=12, points=5)
    assert_allclose(run["y"], (np.cos(4 * run.t - 40) - np.cos(4 * run.t)) / 4, rtol=1e-6)
