"""The sensitivity equations, against closed forms and against differences of the plain model's runs."""

from dataclasses import replace

import numpy as np
import pytest

import lampdsl
from lampdsl.model.transforms.sensitivity_equations import obstacle
from lampdsl.runtime.program import program_of
from lampdsl.syntax.names import derivative_name


def extended(model, names):
    return lampdsl.Model(program_of(replace(model._program.recipe, sensitivities=tuple(names))))


def test_the_logistic_has_its_closed_form(engine):
    model = lampdsl.loads("param r = 0.8, K = 50\nspecies N = 2\nN' = r * N * (1 - N / K)")
    run = extended(model, ["r", "K", "N"]).simulate(until=10, points=11, engine=engine)
    fading = np.exp(-0.8 * run.t)
    share = 1 / (1 + 24 * fading)
    expected = {"r": 1200 * run.t * fading, "K": 1 - fading, "N": 625 * fading}
    for by, factor in expected.items():
        assert run[derivative_name("N", by)] == pytest.approx(factor * share**2, rel=1e-6, abs=1e-9)


def test_a_delay_has_its_closed_form():
    model = lampdsl.loads("param a = 2, h = 3\nstate x = 1\nx' = -a * x(t - 1)\nhistory x = h")
    run = extended(model, ["a", "h", "x"]).simulate(until=2, points=2)
    # x(2) = x(0) - a·h - a·x(0) + a²·h/2
    assert [run[derivative_name("x", by)][-1] for by in "ahx"] == pytest.approx([2, 0, -1], abs=1e-7)


MODELS = {
    "params and initial values that follow others": (
        """
        param a = 0.7, b = a^2 + 0.1, K = 4 * b
        species N = K / 2, P = 0.3 * N + share
        let share = N / (N + K)
        let constant = 3
        N' = a * N * (1 - N / K) - share * P
        P' = b * share * P - 0.2 * P
        """,
        {"a": 0.7, "b": 0.59, "N": 1.18},
    ),
    "corners, powers, pulses and inputs": (
        """
        param h = 1.5, cap = 0.8, lag = 0.3
        input T = table([-2, 2.5, 9], [1, 3, 0])
        state x = 0.2
        x' = min(x^h + 0.1, cap) - 0.3 * x * abs(x - 1) * T(t - lag) + (h if 1 < t < 2 else 0)
        """,
        {"h": 1.5, "cap": 0.8, "lag": 0.3},
    ),
    "events at known times": (
        """
        param r = 0.5, cull = 0.3
        species N = 1
        state bag = 0
        N' = r * N
        every 1.5 { let taken = cull * N; if N > 1.7 { N -= taken; bag += taken^2 } else { N *= 2 } }
        """,
        {"r": 0.5, "cull": 0.3, "N": 1},
    ),
    "a step in turn, with a memory": (
        """
        param r = 1.2, K = 10, c = 0.05
        species N = 3, P = 1
        let crowding = exp(-N / K)
        step { N *= r * crowding + 0.3; P = P * crowding + c * N(t - 2) * N }
        when N > 3.5 { P *= c }
        """,
        {"r": 1.2, "K": 10, "c": 0.05, "N": 3},
    ),
    "delays and a chain": (
        """
        param r = 0.9, theta = 0.7
        species N = 0.4
        let earlier = r * N(t - 1.25)
        N' = N * (r - earlier) - 0.1 * integral(exp(-s / theta) * N(t - s), s, 0, inf)
        """,
        {"r": 0.9, "theta": 0.7, "N": 0.4},
    ),
}


@pytest.mark.parametrize(("text", "point"), MODELS.values(), ids=MODELS)
def test_derivatives_agree_with_differences(text, point):
    model = lampdsl.loads(text)
    assert obstacle(model._program.runnable, list(point)) is None
    options = {"until": 5, "points": 6} | ({} if "step" in text else {"rtol": 1e-12, "engine": "native"})
    exact = extended(model, point).simulate(**options)
    for by, value in point.items():
        runs = model.sweep({by: [value - 1e-5, value + 1e-5]}, **options)
        for name in (*model.states, *(let for let in model.lets if let != "T")):
            difference = (runs[name][1] - runs[name][0]) / 2e-5
            assert exact[derivative_name(name, by)] == pytest.approx(difference, rel=1e-5, abs=1e-6), (
                name,
                by,
            )


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("N' = -N(t - b)", "delay"),
        ("N' = -N(t - N)", "delay"),
        ("N' = a; when N > 2 { N = 1 }", "event"),
        ("N' = 1; at b { N = 1 }", "event"),
        ("N' = 1; every 1 from a { N = 1 }", "event"),
        ("N' = a if N < 2 else 0", "switches"),
        ("let on = t > b; N' = on", "switches"),
        ("N' = mod(t, a)", "switches"),
        ("N' = floor(N)", "switches"),
        ('input T = table([0, 9], [1, 2], between = "steps"); N\' = T(t + a)', "switches"),
        ("N' = N(t - 1); history N = 1 if t > -a else 0", "switches"),
        ("next N = N(t - a)", "number of states"),
        ("next N = poisson(a * N)", "random"),
        ("N' = a * N(t - c)", None),
        ("N' = a if t > c else 0", None),
        ("N' = N if a > 1 else 0", None),
        ("N' = a; when t > c { N *= a }", None),
        ("N' = a; let crowded = N > 2", None),
    ],
)
def test_jumps_that_move_are_obstacles(line, word):
    model = lampdsl.loads(f"param a = 1, b = 2 * a, c = 1\nspecies N = 1\n{line}")
    found = obstacle(model._program.runnable, ["a"])
    assert word in found if word else found is None
