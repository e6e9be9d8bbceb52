"""Each word against a closed form."""

from math import atan, cos, e, exp, log, pi, sin, sqrt

import numpy as np
import pytest
from scipy.special import ellipk

import lampdsl
from lampdsl.analysis.claims.measurer import Measurer
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.model.study.claims import read_measure

LOGISTIC = """param r = 1, K = 5, T = 4
species N = 1
N' = r * N * (1 - N / K)
let share = N / K
private let gap = K - N
time 0 to T
scenario rich { K = 10; T = 6 }"""
SPRING = "state x = 0, v = 1\nx' = v\nv' = -x\ntime 0 to 130"
DAMPED = "state x = 0, v = 1\nx' = v\nv' = -x - 0.2 * v\ntime 0 to 40"
PENDULUM = "state x = 2, v = 0\nx' = v\nv' = -sin(x)\ntime 0 to 30"
SIR = "species S = 999, I = 1\nS' = -0.003 * S * I\nI' = 0.003 * S * I - I\ntime 0 to 1e6"
HARVEST = "species N = 1\nN' = 0.1 * N\nevery 3.7 { N *= exp(-0.37) }\ntime 0 to 37"
SPIKE = "species X = 0\nX' = -500 * X\nat 123.456 { X += 7 }\ntime 0 to 1000"
RESET = "state x = 0\nx' = 1\nwhen x > 0.7 { x = 0 }\ntime 0 to 7"
DELAY = "state x = 1\nx' = -pi / 2 * x(t - 1)\nhistory x = cos(pi / 2 * t)\ntime 0 to 24"
FLIP = "param r = 3.2\nspecies x = 0.3\nnext x = r * x * (1 - x)\ntime 0 to 400\nscenario four { r = 3.5 }"
DOUBLING = "species N = 1\nnext N = 2 * N\nwhen N > 100 { stop }\ntime 0 to 20"
OMEGA = sqrt(0.99)
TOP = atan(OMEGA / 0.1) / OMEGA


def logistic(t, k=5, r=1):
    return k / (1 + (k - 1) * np.exp(-r * t))


@pytest.mark.parametrize(
    ("model", "measure", "expected"),
    [
        (LOGISTIC, "final(N)", logistic(4)),
        (LOGISTIC, "N(1.2345)", logistic(1.2345)),
        (LOGISTIC, "N(0)", 1),
        (LOGISTIC, "N(T + 1)", logistic(5)),
        (LOGISTIC, "final(gap)", 5 - logistic(4)),
        (LOGISTIC, "final(rich.N)", logistic(6, 10)),
        (LOGISTIC, "rich.final(N / K)", logistic(6, 10) / 10),
        (f"{LOGISTIC}\ndef gain(X) = X(2) - trough(X)", "gain(rich.N)", logistic(2, 10) - 1),
        (LOGISTIC, "rich.N(2) - base.N(2)", logistic(2, 10) - logistic(2)),
        (LOGISTIC, "peak(rich.N - N, 0, 3)", logistic(3, 10) - logistic(3)),
        (LOGISTIC, "average(N)", 5 * log((exp(4) + 4) / 5) / 4),
        (LOGISTIC, "peak(N * (1 - share))", 1.25),
        (LOGISTIC, "average(N > 2.5)", 1 - log(4) / 4),
        (LOGISTIC, "equilibrium(rich.N + share)", 11),
        (LOGISTIC, "return_time()", 1),
        (LOGISTIC, "argmax(r * exp(-r * K), r in 0..3)", 0.2),
        (LOGISTIC, "argmax(-abs(K - 1.234), K in 0..3)", 1.234),
        (LOGISTIC, "argmax(equilibrium(N * (7 - K)), K in 1..7)", 3.5),
        (LOGISTIC, "argmax(final(N), N in 1..2)", 2),
        (SPRING, "peak(x)", 1),
        (SPRING, "period(x)", 2 * pi),
        (SPRING, "average(x^2, 0, 100)", 0.5 - sin(200) / 400),
        (SPRING, "period(x + 2 * x * v)", 2 * pi),
        (DAMPED, "peak(x)", exp(-0.1 * TOP) * sin(OMEGA * TOP) / OMEGA),
        (DAMPED, "trough(x, from = 3)", -exp(-0.1 * (TOP + pi / OMEGA)) * sin(OMEGA * TOP) / OMEGA),
        (PENDULUM, "period(x)", 4 * ellipk(sin(1) ** 2)),
        (SIR, "peak(I)", 1000 - (1 + log(2.997)) / 0.003),
        (HARVEST, "peak(N)", exp(0.37)),
        (HARVEST, "average(N)", (exp(0.37) - 1) / 0.37),
        (HARVEST, "period(N)", 3.7),
        (SPIKE, "peak(X)", 7),
        (SPIKE, "average(X)", 7 / 500 / 1000),
        (RESET, "peak(x)", 0.7),
        (RESET, "period(x)", 0.7),
        (DELAY, "period(x)", 4),
        (DELAY, "x(2.5)", cos(1.25 * pi)),
        (DELAY, "peak(x - x(t - 2))", 2),
        (FLIP, "period(x)", 2),
        (FLIP, "period(four.x)", 4),
        (FLIP, "peak(x, 300, 400)", (4.2 + sqrt(0.2 * 4.2)) / 6.4),
        (FLIP, "average(x, 301, 400)", 4.2 / 6.4),
        (DOUBLING, "final(t)", 7),
        (DOUBLING, "final(N)", 128),
        (DOUBLING, "average(N, 0, 3)", 15 / 4),
        (DOUBLING, "trough(N - N(t - 1), 1, 5)", 1),
        ("state x = 0\nx' = (1 - t) * exp(-t)\ntime 0 to 9", "peak(x)", 1 / e),
        ("param period = 3\nlet y = sin(2 * pi * t / period)\ntime 0 to 20", "period(y)", 3),
    ],
)
def test_a_measure_has_seven_right_digits(value, model, measure, expected):
    assert value(model, measure) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "measure", "expected"),
    [
        (DAMPED, "argmax(x, t)", TOP),
        ("let y = cos(t)\ntime 0 to 20", "period(y, 5, 20)", 2 * pi),
        (DAMPED, "period(x)", 2 * pi / OMEGA),
        (LOGISTIC, "argmax(final(N * (1 - share)), r in 0.1..2)", log(4) / 4),
    ],
)
def test_the_place_of_a_top_has_five(value, model, measure, expected):
    assert value(model, measure) == pytest.approx(expected, rel=1e-5)


def test_individuals_are_counted_in_a_claim(value):
    model = "agents Fish = 3 { trait age = 0\nstep { age += 1; spawn 1 } }\ntime 0 to 4"
    assert value(model, "final(count(Fish where age >= 1))") == 24


def test_a_measure_from_text_is_taken_for_a_batch():
    program = lampdsl.loads(LOGISTIC)._program
    rates, capacities = np.linspace(0.5, 2, 70), np.linspace(3, 9, 70)
    measure = read_measure(program.system, "peak(N) / K")
    (found,) = Measurer(Runs(program, until=2)).batch(measure.value, {"r": rates, "K": capacities})
    assert found == pytest.approx(logistic(2, capacities, rates) / capacities, rel=1e-8)


def test_a_member_that_fails_leaves_the_rest_of_a_batch():
    program = lampdsl.loads("param a = 0\nstate x = 1\nx' = a * x^2\ntime 0 to 1")._program
    measurer = Measurer(Runs(program))
    (found,) = measurer.batch(read_measure(program.system, "peak(x)").value, {"a": [0.5, 2]})
    assert found == pytest.approx([2, np.nan], nan_ok=True)
    assert "a = 2" in measurer.faults[0].message


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        ("let y = exp(-((t - 371.234) / 0.001)^2)", "peak(y)"),
        ("state x = 0, clock = 0\nclock' = 1\nx' = -1e5 * x\nwhen clock > 371.234 { x = 1 }", "peak(x)"),
    ],
)
def test_a_spike_between_the_even_samples(value, model, measure):
    assert value(f"{model}\ntime 0 to 1000", measure) == pytest.approx(1, rel=1e-3)


def test_a_flip_that_fades_takes_two_steps(value):
    assert value(FLIP.replace("3.2", "2.99"), "period(x)") == 2


def test_ripples_on_a_plateau_are_no_optimum(judge):
    assert "flat" in judge(LOGISTIC.replace("T = 4", "T = 50"), "argmax(final(N), r in 0.1..3) > 0").evidence


def test_an_optimum_over_a_range_that_ends_at_a_bifurcation(value):
    model = "param h = 0.1\nspecies N = 1\nN' = N * (1 - N) - h * N"
    assert value(model, "argmax(equilibrium(h * N), h in 0..1)") == pytest.approx(0.5, abs=1e-6)
