"""The series of each operation, against mpmath's integral of the same text."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lampdsl
from lampdsl.codegen.kernels.ode.dynamics import Dynamics
from lampdsl.codegen.kernels.ode.taylor.kernel import taylor_functions
from lampdsl.runtime.compilation import kernel
from lampdsl.runtime.machine_code import target
from lampdsl.solvers.dispatch import solver_for
from lampdsl.solvers.members import Members
from lampdsl.solvers.ode.native.solver import describe
from lampdsl.solvers.problem import Problem, Settings

FUNCTIONS = {
    **{
        name: getattr(mpmath, name)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan", "erf", "floor")
    },
    **{
        name: getattr(mpmath, name) for name in ("sinh", "cosh", "tanh", "log10", "expm1", "log1p", "sigmoid")
    },
    "log2": lambda x: mpmath.log(x, 2),
    "mod": lambda a, b: a % b,
}
RATES = [
    *(f"{name}(x / 2)" for name in FUNCTIONS if name not in ("mod", "floor")),
    "x * t / (1 + x^2) - 3 / (x + t)",
    "x^7 / 9 - x^0.3 + x^-2",
    "x^t + 2^x",
    "abs(x - 5) * min(x, t + 4) + max(x^2, 0.1)",
    "mod(x^2, 7) + floor(t + 0.1) * x",
    "(x^2 if t < 9 else sqrt(-x)) + (x + t + x * t + x^2 + t^2 + x^3)^2 / 99",
]


@pytest.mark.parametrize("rate", RATES)
def test_the_method_integrates_each_operation(rate):
    """With x = 1 + t − t²/3 the answer is a plain integral."""
    model = lampdsl.loads(f"state x = 1; state y = 0\nx' = 1 - 2 * t / 3\ny' = {rate}")
    code = compile(rate.replace("^", "**"), "rate", "eval")
    exact = mpmath.quad(lambda t: eval(code, {**FUNCTIONS, "t": t, "x": 1 + t - t**2 / 3}), [0, 0.05])
    one_step = step_of(model._program, 0.05)
    assert one_step[1] == pytest.approx(float(exact), rel=1e-13)


def step_of(program, dt):
    assert "taylor_series" in kernel(program, describe).functions
    problem = Problem(program, 0.0, np.array([dt]), Settings("native", "taylor", dt, 0.9, None, 1))
    outcome = solver_for(problem).solve(problem, Members({}, np.array([[1.0], [0.0]])))
    assert outcome.step_counts[0] <= 2
    return outcome.y[:, 0, 0]


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("exp(-((x - 57) / 0.01)^2)", 0.01 * np.sqrt(np.pi)),
        ("sigmoid(1000 * (x - 57)) - sigmoid(1000 * (x - 57.01))", 0.01),
        ("1 / (1 + ((x - 57) / 0.01)^20)", 0.02 * (np.pi / 20) / np.sin(np.pi / 20)),
        ("(x / 100)^16", 100 / 17),
        ("sqrt(x)", 2000 / 3),
        ("1 if x == 0 else sin(x) / x", float(mpmath.si(100))),
    ],
)
def test_what_a_series_at_the_start_cannot_see(rate, total):
    model = lampdsl.loads(f"state x = 0; state y = 1\nx' = 1\ny' = {rate}")
    assert_allclose(model.simulate(until=100, engine="native")["y"][-1] - 1, total, rtol=1e-6)


@pytest.mark.parametrize("text", ["state x = 1\nx' = x(t - 1)", "state x = 0.3\nx' = probit(x)"])
def test_models_that_have_no_series(text):
    program = lampdsl.loads(text)._program
    assert not taylor_functions(Dynamics(program.equations), program.outline, target())
