"""Each method's error falls with the step at its order, at the ends of steps and between them."""

import numpy as np
import pytest

import lampdsl
from lampdsl.solvers.dispatch import solver_for
from lampdsl.solvers.members import Members
from lampdsl.solvers.problem import Problem, Settings

# Nonlinear, coupled and not autonomous, with the solution x = 2 + sin t, y = exp(-t).
MODEL = """
state x = 2; state y = 1
x' = cos(t) + (x - 2 - sin(t)) * y + x * (y - exp(-t))
y' = -y + (x^2 - (2 + sin(t))^2) / 4
"""


def solved(text, initial, method, dt, times, engine="native"):
    """Goes below the public interface, which gives fixed steps to no adaptive method."""
    problem = Problem(lampdsl.loads(text)._program, 0.0, times, Settings(engine, method, dt, 0.9, None, 1))
    members = Members({}, np.array(initial, float)[:, None])
    return solver_for(problem).solve(problem, members).y[:, 0]


def error(method, dt, times, engine="native"):
    return abs(solved(MODEL, [2, 1], method, dt, times, engine) - [2 + np.sin(times), np.exp(-times)]).max()


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2), ("rk4", 4)])
def test_fixed_step_methods(method, order, engine):
    coarse, fine = (error(method, dt, np.linspace(0, 1, 38), engine) for dt in (1 / 64, 1 / 128))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("method", "order", "dt"), [("dop853", 8, 1 / 4), ("rodas5p", 5, 1 / 32)])
@pytest.mark.parametrize("times", [np.array([1.0]), np.linspace(0, 1, 301)], ids=["ends", "between"])
def test_adaptive_methods_at_a_fixed_step(method, order, dt, times):
    assert np.log2(error(method, dt, times) / error(method, dt / 2, times)) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize("times", [np.array([6.0]), np.linspace(0, 6, 301)], ids=["ends", "between"])
def test_the_taylor_method_at_a_fixed_step(times):
    """On `MODEL`, its error reaches rounding before it shows its order. Here x = cos t and y = sin t."""
    circle = "state x = 1; state y = 0\nx' = -y + x * (y - sin(t)) / 4\ny' = x + y * (x - cos(t)) / 4"
    coarse, fine = (
        np.hypot(*(solved(circle, [1, 0], "taylor", dt, times) - [np.cos(times), np.sin(times)])).max()
        for dt in (1.5, 0.75)
    )
    assert np.log2(coarse / fine) == pytest.approx(13, abs=0.4)


@pytest.mark.parametrize("points", [2, 11, 201])
def test_euler_is_the_textbook_method_whatever_the_outputs(points, engine):
    run = lampdsl.loads("species N = 1\nN' = N").simulate(
        until=1, method="euler", dt=0.1, points=points, engine=engine
    )
    assert run["N"][-1] == pytest.approx(1.1**10, rel=1e-14)


def test_the_last_fixed_step_is_cut_to_the_end(engine):
    run = lampdsl.loads("species N = 1\nN' = N").simulate(until=1, method="heun", dt=0.75, engine=engine)
    assert run["N"][-1] == pytest.approx((1 + 0.75 + 0.75**2 / 2) * (1 + 0.25 + 0.25**2 / 2), rel=1e-14)
