import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import lampdsl
from lampdsl.analysis.continuation.stretching import Stretch


def highest(gain):
    return -minimize_scalar(lambda n: -gain(n) * (1 - n / 100), bounds=(1, 99), options={"xatol": 1e-9}).fun


HOLLING, IVLEV = highest(lambda n: n / (20 + n)), highest(lambda n: 1 - math.exp(-n / 20))
ALLEE = "species N = 50; N' = N * (r * N / (20 + N) * (1 - N / 100) - m)"
MATING = "species N = 50; N' = N * (r * (1 - exp(-N / 20)) * (1 - N / 100) - m)"
STAGES = "species J = 5, A = 5; J' = r * A * {} * (1 - A / 100) - J; A' = J - m * A"

# Each model has equilibria but 0 just where r times this number is above m. Then come r's width, and m.
ISOLAS = {
    "a thermal window": (ALLEE, HOLLING, 3, 0.39),
    "a needle": (ALLEE, HOLLING, 1e-6, 0.39),
    "a speck": (ALLEE, HOLLING, 3, HOLLING * (1 - 1e-8)),
    "not algebraic": (MATING, IVLEV, 0.001, 0.4),
    "far from the initial value": (
        "species N = 1; N' = N * (r * (1 - exp(-N / 2e9)) * (1 - N / 1e10) - m)",
        IVLEV,
        0.5,
        0.4,
    ),
    "stages": (STAGES.format("A / (20 + A)"), HOLLING, 0.5, 0.39),
    "stages, not algebraic": (STAGES.format("(1 - exp(-A / 20))"), IVLEV, 0.5, 0.39),
    "a map": ("species N = 50; next N = N * exp(r * N / (20 + N) * (1 - N / 100) - m)", HOLLING, 0.5, 0.39),
}


def diagram(text, width=1, m=0.39, **options):
    model = lampdsl.loads(f"param T = 20, m = {m:.17g}; let r = exp(-((T - 21) / {width})^2); {text}")
    return model.bifurcate({"T": (0, 40)}, **{"time_limit": 200} | options)


@pytest.mark.parametrize("case", ISOLAS)
def test_an_isola_between_the_samples(case):
    text, top, width, m = ISOLAS[case]
    found, half = diagram(text, width, m), width * math.sqrt(math.log(top / m))
    assert [point.kind for point in found.points] == ["fold", "fold"]
    assert [point.value - 21 for point in found.points] == pytest.approx([-half, half], rel=1e-6)
    assert len(found.branches) == 3 and not found.notes


@pytest.mark.parametrize(("text", "top"), [(ALLEE, HOLLING), (MATING, IVLEV)])
def test_no_alarm_where_an_isola_just_fails_to_exist(text, top):
    found = diagram(text, m=top * (1 + 1e-6))
    assert not found.points and not found.notes


def test_one_too_small_to_follow_is_reported():
    (note,) = diagram(MATING, m=IVLEV * (1 - 1e-14)).notes
    assert "too small to follow" in note and " 21," in note


def test_a_window_of_invasion_that_is_shorter_than_a_step():
    found, half = diagram("species N = 1; N' = N * (2 * r - 1 - N)", 0.01), 0.01 * math.sqrt(math.log(2))
    assert [point.kind for point in found.points] == ["transcritical"] * 2
    assert [point.value for point in found.points] == pytest.approx([21 - half, 21 + half], abs=1e-9)


def test_a_window_in_a_table():
    text = 'input f = table([20.9, 21, 21.1], [0, 1, 0], outside = "hold"); ' + ALLEE.replace("r *", "f(T) *")
    half = 0.1 * (1 - 0.39 / HOLLING)
    assert [point.value for point in diagram(text).points] == pytest.approx([21 - half, 21 + half], abs=1e-9)


def test_a_narrow_isola_with_corners_is_followed_once():
    found = diagram("let peak = exp(-abs(T - 21) / 1e-5); " + MATING.replace("r *", "peak *"), m=0.5)
    half = 1e-5 * math.log(IVLEV / 0.5)
    assert [point.value - 21 for point in found.points] == pytest.approx([-half, half], rel=1e-6)
    assert len(found.branches) == 3 and not found.notes


def test_a_growth_rate_from_0_raises_no_alarm():
    found = diagram("species N = 1; next N = N * exp(T / 10 * (1 - N))")
    assert [(point.kind, point.value) for point in found.points] == [("flip", pytest.approx(20))]
    assert not found.notes


def test_without_a_proof_the_result_says_so():
    text = """index k = 1..9; state x[k] = 1
    x[i]' = (1 + tanh(x[9]) * T / 40 if i == 1 else x[i - 1]) - x[i] - sin(x[i]) / 2 for i in k"""
    assert "(isolas) between the sampled values may have been missed" in diagram(text).notes[-1]


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(-9, 9), st.floats(-7, -1)), min_size=1, max_size=4), st.floats(-5, 5))
def test_a_stretch_can_be_undone(windows, offset):
    centres, powers = np.transpose(windows)
    stretch = Stretch(centres, 10**powers)
    for plain in (centres[0] + offset * 10 ** powers[0], 20 * offset):
        assert stretch.inverse(stretch(plain)) == pytest.approx(plain, abs=1e-13)
    assert stretch(0.0) == 0
