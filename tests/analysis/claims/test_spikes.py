"""What is over between any two samples, against closed forms."""

from math import erf, exp, log, pi, sqrt

import numpy as np
import pytest

from lampdsl.solvers.ode import dense_output

CLOCK = "param c = 500.1, w = 0.001\nstate x = 0\nx' = 1\nlet z = exp(-((x - c) / w)^2)\ntime 0 to 1000"
LOGISTIC = "param c = 1.5\nspecies N = 1\nN' = N * (1 - N / 2)\ntime 0 to 1000"
KICK = "param c = 123.456\nspecies X = 0\nX' = -5000 * X\nat c { X += 7 }\ntime 0 to 1000"
RESET = "param c = 0.7\nstate x = 0\nx' = 1\nwhen x > c { x = 0 }\ntime 0 to 10"
SPRING = "state x = 0, v = 1\nx' = v\nv' = -x\ntime 0 to 30"
TABLE = f"input f = table([0, 500, 500.001, 500.002, 1000], [0, 0, 5, 0, 0])\nlet y = f(x)\n{CLOCK}"
RARE = "param c = 800\nspecies a = 1\na' = (t / c - 1) * a\ntime 0 to 1600"
STOP = "param c = 3\nstate x = 0\nx' = 1\nwhen x > c { stop }\nlet y = 2 * t\ntime 0 to 10"


@pytest.mark.parametrize(
    ("model", "measure", "expected"),
    [
        (CLOCK, "peak(z)", 1),
        (CLOCK, "argmax(z, t)", 500.1),
        (CLOCK, "z(argmax(z, t))", 1),
        (CLOCK, "average(z)", sqrt(pi) * 1e-6),
        (CLOCK, "peak(x / 1000 + 2 * exp(-((x - 5.1) / 1e-4)^2))", 2.0051),
        (CLOCK, "average(1 / (1 + ((x - c) / 1e-5)^2))", pi * 1e-8),
        (CLOCK, "trough(1 - 0.5 / cosh((x - c) * 1e4))", 0.5),
        (CLOCK, "peak(erf(1e3 * (x - 5)) - erf(1e3 * (x - 5.001)))", 2 * erf(0.5)),
        (CLOCK, "peak(max(0, 1 - abs(x - c) / w))", 1),
        (CLOCK, "peak(2^(-abs(x - c) * 1e5))", 1),
        (CLOCK, "average(c < x < c + w)", 1e-6),
        (CLOCK, "trough(abs(x - c) > 1e-6)", 0),
        (CLOCK, "peak(x ~ c within 1e-6)", 1),
        (CLOCK, "peak(t - floor(t))", 1),
        (CLOCK, "average(floor(floor(t) / 49) == 1)", 0.049),
        (CLOCK, "average(log(x))", log(1000) - 1),
        (CLOCK, "peak(sin(x) / x if x > 0 else 0)", 1),
        (CLOCK, "period(exp(-(sin(pi * x / 37) / 1e-4)^2))", 37),
        (CLOCK, "peak(z(t - 1 - x / 1000))", 1),
        (LOGISTIC, "argmax(exp(-((N - c) / 1e-6)^2), t)", log(3)),
        (KICK, "average(X(t - 10.5), 130, 1000)", 7 / 5000 / 870),
        (RESET, "x(argmax(x * exp(-(t - 3.4)^2), t))", 0.7),
        (SPRING, "trough(x^2 + v^2)", 1),
        (SPRING, "average(atan2(x, v), 0, 4 * pi + 1)", 0.5 / (4 * pi + 1)),
        (TABLE, "peak(f)", 5),
        (TABLE, "average(y)", 5e-6),
        (RARE, "average(log(a))", -800 / 3),
        (STOP, "average(y)", 5.1),
        (STOP, "peak(x + t)", 13),
        ("state x = 0\nx' = 1\nat 10 { x = 50 }\ntime 0 to 10", "peak(x)", 50),
        ("state x = 0\nx' = 1\nevery 0.1 { x = 0 }\ntime 0 to 1", "peak(x, 0.3, 0.35)", 0.05),
    ],
)
def test_in_a_claim(judge, model, measure, expected):
    verdict = judge(model, f"{measure} < inf")
    assert verdict.values[0].value == pytest.approx(expected, rel=1e-6, abs=0)
    assert not verdict.notes


@pytest.mark.parametrize(
    ("model", "measure", "low", "high", "expected"),
    [
        (CLOCK, "peak(z)", 1, 999, lambda c: 1 + 0 * c),
        (CLOCK, "argmax(z, t)", 1, 999, lambda c: c),
        (CLOCK, "average(z)", 1, 999, lambda c: sqrt(pi) * 1e-6 + 0 * c),
        (LOGISTIC, "peak(N * (1 + exp(-((t - 300 * c) / 0.01)^2)))", 1, 2, lambda c: 4 + 0 * c),
        (LOGISTIC, "peak(c * exp(-((N - c) / 1e-6)^2))", 1.1, 1.9, lambda c: c),
        (KICK, "peak(X, 0, 200)", 1, 199, lambda c: 7 + 0 * c),
        (RESET, "peak(x)", 0.01, 3, lambda c: c),
        (STOP, "peak(x)", 1, 20, lambda c: np.minimum(c, 10)),
        (RARE, "log(trough(a))", 10, 1200, lambda c: -c / 2),
    ],
)
def test_in_each_member_of_a_sweep(sweep, model, measure, low, high, expected):
    c = np.linspace(low, high, 41)
    model = model.replace("0 to 1600", "0 to 1.5 * c") if model == RARE else model
    assert sweep(model, measure, c=c) == pytest.approx(expected(c), rel=1e-6, abs=0)


def test_a_state_that_shoots_up_and_is_gone(sweep):
    model = (
        "param c = 1\nspecies S = 999, I = 0\nflow S -> I @ 3 * S * I\nflow I -> @ 1000 * I\nat c { I = 1 }"
    )
    peaks = sweep(f"{model}\ntime 0 to 1000", "peak(I)", c=[1.1, 333.3, 777.7])
    assert peaks == pytest.approx(1000 - (1 + log(2.997)) / 0.003, rel=1e-7)


DIP = "species a = 1\na' = (t / 25 - 2) * a\nlet f = 1 - (1 + a / 2)^-2\ntime 0 to 100"


@pytest.mark.parametrize(
    "measure", ["trough(f)", "trough(1 - exp(-a))", "f(50)", "trough(1 - (1 + a / 2)^-2)"]
)
def test_a_difference_of_nearly_equal_terms_keeps_its_digits(value, measure):
    assert value(DIP, measure) == pytest.approx(exp(-50), rel=1e-6, abs=0)


def test_members_that_are_solved_again_keep_their_own_paths(sweep):
    model = """param c = 0.01
state x = 0.1, y = 0
x' = (c * t - 1) * x - y
y' = x + (c * t - 1) * y
time 0 to 200"""
    c = np.array([0.02, 0.007, 0.015, 0.01, 0.006])
    expected = 0.01 * np.exp(40_000 * c - 400)
    assert sweep(model, "peak(x^2 + y^2, 190, 200)", c=c) == pytest.approx(expected, rel=1e-5, abs=0)


def test_a_slow_leak_beside_a_fast_balance(sweep):
    model = """species A = 1, B = 0, C = 0
flow A -> B @ 1e9 * A
flow B -> A @ 1e7 * B
flow B -> C @ 1e-9 * B
time 0 to 1e9"""
    a = np.array([1, 2, 3])
    assert sweep(model, "peak(C)", A=a) == pytest.approx(a * (1 - exp(-100 / 101)), rel=1e-6)


def test_a_false_claim_about_a_narrow_peak_fails(judge):
    assert judge(CLOCK, "peak(z) < 0.5").holds is False


@pytest.mark.parametrize("condition", ["peak(tan(x)) < 1e30", "average(1 / abs(x - c - pi)) < 1"])
def test_what_cannot_be_bounded_is_undecided_and_says_why(judge, condition):
    verdict = judge(CLOCK, condition)
    assert (verdict.holds, verdict.notes[-1].code) == (None, "W745")


@pytest.mark.filterwarnings("ignore:.*W745")
@pytest.mark.parametrize("subject", ["t", "1e6 * (x - 1)"])
def test_a_sample_on_an_integrable_pole_leaves_the_mean_finite(sweep, subject):
    model, c = "param c = 1\nstate x = 1\nx' = 1e-6\ntime 0 to 1000", np.array([777.7, 250])
    found = sweep(model, f"average(1 / sqrt(abs({subject} - c)))", c=c)
    assert found == pytest.approx((c**0.5 + (1000 - c) ** 0.5) / 500, rel=1e-5)


def test_a_brief_gap_in_the_values_is_found(judge):
    assert "not a number" in judge(SPRING, "peak(sqrt(x + 0.999)) > 0").evidence


def test_equal_peaks_have_no_one_time(judge):
    assert "reached twice" in judge(SPRING, "argmax(x, t) > 0").evidence


def test_a_sweep_with_too_many_steps_goes_in_parts_and_one_such_run_is_refused(sweep, judge, monkeypatch):
    monkeypatch.setattr(dense_output, "_MAX_BYTES", 20_000)
    c = np.linspace(0.2, 3, 40)
    assert sweep(RESET, "peak(x)", c=c) == pytest.approx(c)
    assert judge(SPRING, "peak(x, 0, 1000) > 0").notes[0].code == "E403"


NICHE = """param T = 20
species N = 1
let r = 0.5 + T / 100 + exp(-((T - 21.1) / 0.001)^2)
N' = N * (r - N)
time 0 to 20"""


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("r", 21.1),
        ("final(N)", 21.1),
        ("equilibrium(N)", 21.1),
        ("log(T) - T / 7", 7),
        ("-1 / (T - 5.1)^2 - 2 * abs(T - 5.1) - (T < 5.1)", 6.1),
        ("T * (3 < T < 3.001)", 3.001),
        # The grid sees only the tail of this hill, and no formula in T alone has it.
        (
            "final(N) + 1 / (1 + ((T * N(0) - 7.77) / 0.02)^2) + 1 / (1 + ((T * N(0) - 33.3) / 0.1)^2) * 2",
            33.3,
        ),
    ],
)
def test_a_narrow_hill_in_a_param(value, measure, expected):
    assert value(NICHE, f"argmax({measure}, T in 0..40)") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("action", ["at T { y = z }", "y' = z * (T <= t < T + 0.001)"])
def test_a_time_that_must_meet_a_brief_chance(value, action):
    model = f"param T = 1\nstate y = 0\nlet z = exp(-((t - 21.1) / 0.01)^2)\n{action}\ntime 0 to 41"
    assert value(model, "argmax(final(y) + T / 1e6, T in 0..40)") == pytest.approx(21.1, abs=1e-3)


def test_more_hills_than_a_search_can_try_are_flagged(judge):
    assert [note.code for note in judge(NICHE, "argmax(T * sin(1000 * T), T in 0..40) > 0").notes] == ["W745"]


VISITS = "species N = 0\nflow -> N @ 0.01\nflow N -> @ 1000 * N\ntime 0 to 100"
WALK = "noise w\nstate x = 0\nx' = w\nlet z = 100 * exp(-((t - 0.30011) / 1e-6)^2)\ntime 0 to 1"
PULSE = "species N = 0\nflow N -> @ 1000 * N\nat 12.345 { N += 100 }\ntime 0 to 100"
GROWTH = "species N = 0\nflow -> N @ 1e5 * (5 < t < 5.001)\nat 5.001 { N = 0 }\ntime 0 to 100"


@pytest.mark.parametrize(
    ("model", "measure", "expected", "error"),
    [
        (VISITS, "expected(peak(N))", 1 - exp(-1), 0.05),
        (VISITS, "expected(trough(-N, 50, 100))", exp(-0.5) - 1, 0.05),
        (PULSE, "expected(average(N))", 1e-3, 3e-5),
        (GROWTH, "expected(peak(N))", 100, 1),
        (WALK, "expected(peak(x))", sqrt(2 / pi), 0.07),
        (WALK, "expected(peak(x + z))", 100, 0.1),
        (WALK, "expected(average(z))", sqrt(pi) * 1e-4, 1e-6),
        (WALK, "peak(expected(x + z))", 100, 0.1),
    ],
)
def test_in_random_runs(judge, model, measure, expected, error):
    verdict = judge(model, f"{measure} < inf", runs=1000)
    assert verdict.values[0].value == pytest.approx(expected, abs=error)
    assert not verdict.notes


def test_keeping_a_maximum_changes_no_draw(judge):
    model = "species N = 0\nflow -> N @ 5\nevery 3 { N += 1 }\ntime 0 to 10"
    (same,) = judge(model, "expected(peak(N, 2, 10) == final(N)) > 0").values
    assert same.value == 1


def test_a_random_path_that_is_only_sampled_says_so(judge):
    assert [note.code for note in judge(WALK, "expected(argmax(x, t)) > 0").notes] == ["W745"]


def test_a_spike_in_the_mean_of_smooth_runs(judge):
    model = "state r = uniform(0, 1), x = 0\nx' = 1\ntime 0 to 1000"
    peak, mean = judge(
        model, "peak(expected(r * exp(-((x - 500.1) / 0.001)^2))) > expected(final(r)) / 2"
    ).values
    assert peak.value == pytest.approx(2 * mean.value, rel=1e-6)


@pytest.mark.parametrize(
    ("dynamics", "measure"),
    [
        ("N' = 1 if N / (N + P) < 0.5 else 2", "peak(N)"),
        ("flow -> N @ 1 if N / (N + P) < 0.5 else 2", "expected(peak(N))"),
        ("noise w\nN' = 1 + 0.1 * N * w + (N / (N + P) < 0.5)", "expected(peak(N))"),
    ],
)
def test_the_warnings_of_its_runs_reach_a_peak(judge, dynamics, measure):
    verdict = judge(
        f"species N = 0, P = 0\n{dynamics}\nat 0 {{ if P / P < 1 {{ N = 1 }} }}\ntime 0 to 1",
        f"{measure} > 0.1",
    )
    assert verdict.ok
    assert "W505" in [note.code for note in verdict.notes]
