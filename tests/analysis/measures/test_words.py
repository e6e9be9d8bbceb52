"""The words `first`, `probability`, `quantile`, `max`, `min`, `argmin`, `root` and `derivative`."""

import math

import numpy as np
import pytest
from scipy import stats

import lampdsl
from lampdsl import LampWarning, UsageError

LOGISTIC = lampdsl.loads("""
param r = 0.8, K = 500, E = 0
species N = 5
let Y = E * N
N' = r * N * (1 - N / K) - Y
time 0 to 30
scenario slow { r = 0.4 }
scenario early { r = 0.4; N = 50 }
""")
HALF = math.log(99) / 0.8
DEATHS = lampdsl.loads("param d = 1\nspecies N = 1\nflow N -> @ d * N\ntime 0 to 1")


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("first(N >= K / 2)", HALF),
        ("first(N == 250)", HALF),
        ("first(N > equilibrium(N) / 2)", HALF),
        ("first(slow.N > 250)", 2 * HALF),
        ("first(N > early.N)", math.log(11) / 0.4),
        ("first(abs(N - 250) < 1e-4)", HALF - 1e-6),
        ("first(N > 250, from = 20)", 20),
        ("first(N > 250, 0, 2)", math.inf),
        ("first(N > 0)", 0),
        ("N(first(N > 250))", 250),
        ("max(equilibrium(Y), E in 0..0.7)", 100),
        ("min(-equilibrium(Y), E in 0..0.7)", -100),
        ("argmin(-equilibrium(Y), E in 0..0.7)", 0.4),
        ("max(min(r, 0.5), r in 0..1)", 0.5),
        ("root(first(N > 250) - 10, r in 0.1..2)", math.log(99) / 10),
        ("root((r - 0.33)^2, r in 0.1..1)", 0.33),
        ("root((r - 0.3) / (r - 0.77), r in 0.1..1)", 0.3),
        ("derivative(first(N > 250), r)", -HALF / 0.8),
        ("derivative(first(slow.N > 250), r)", -2 * HALF / 0.4),
        ("derivative(first(N > 250), N)", -500 / (0.8 * 5 * 495)),
        ("root(derivative(equilibrium(Y), E), E in 0.1..0.7)", 0.4),
    ],
)
def test_closed_forms(measure, expected):
    assert LOGISTIC.measure(measure) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("measure", "reason"),
    [
        ("root(r + 1, r in 0..1)", "nowhere 0"),
        ("root((r - 0.33)^2 - 1e-8, r in 0..1)", "several places"),
        ("root(max(r - 0.5, 0), r in 0..1)", "several places"),
        ("root(1 / (r - 0.33), r in 0..1)", "pole or a jump"),
        ("root(r - 0.5 + 0.01 * floor(2 * r + 0.001) - 0.005, r in 0..0.9)", "pole or a jump"),
        ("derivative(abs(r - 0.8), r)", "corner"),
        ("N(first(N > 1000))", "must be finite"),
    ],
)
def test_no_value(measure, reason):
    with pytest.warns(LampWarning, match=reason):
        assert math.isnan(LOGISTIC.measure(measure))


@pytest.mark.parametrize(
    ("measure", "code"),
    [
        ("first(N)", "E744"),
        ("root(N, t in 0..1)", "E743"),
        ("derivative(final(N), Y)", "E743"),
        ("max(N, r in 0..1)", "E741"),
        ("quantile(final(N), 95)", "E743"),
        ("probability(final(N) > 1)", "E742"),
    ],
)
def test_refusals(measure, code):
    with pytest.raises(UsageError, match=code):
        LOGISTIC.measure(measure)


def test_the_models_own_names_hide_the_words():
    model = lampdsl.loads("state root = 1\nroot' = 1\ndef first(x) = 2 * x\ntime 0 to 9")
    found = model.measure("a=root(1 + 1)", "b=first(4)", "c=math.first(root > 5)")
    assert [found[name] for name in "abc"] == pytest.approx([3, 8, 4])


def test_a_passage_in_the_block_that_stops():
    model = lampdsl.loads("species N = 5\nN' = 0\nat 3 { N = 0; stop }\ntime 0 to 9")
    assert model.measure("first(N == 0)") == 3


def test_a_passage_of_a_map():
    model = lampdsl.loads("species N = 1\nnext N = 2 * N\ntime 0 to 20")
    assert model.measure("first(N > 100)") == 7


def test_estimates_with_infinite_times():
    found = DEATHS.measure(
        "p=probability(first(N == 0) < inf)",
        "early=quantile(first(N == 0), 0.25)",
        "late=quantile(first(N == 0), 0.9)",
        runs=40_000,
        seed=1,
    )
    risk = 1 - math.exp(-1)
    errors = math.sqrt(risk * (1 - risk) / 40_000), math.sqrt(0.25 / 0.75 / 40_000)
    assert found["p"] == pytest.approx(risk, abs=4 * errors[0])
    assert found["early"] == pytest.approx(-math.log(0.75), abs=4 * errors[1])
    assert (found["error(p)"], found["error(early)"]) == pytest.approx(errors, rel=0.3)
    assert found["late"] == math.inf
    with pytest.warns(LampWarning, match="W748"):
        assert DEATHS.measure("expected(first(N == 0))", seed=1) == math.inf


def test_a_threshold_from_the_runs_own_start():
    options = {"runs": 20, "seed": 2, "method": "gillespie"}
    found = DEATHS.measure("a=first(N < N(0) / 2)", "b=first(N == 0)", **options)
    assert (found["a"] == found["b"]).all()


def test_a_quantile_is_numpys():
    options = {"runs": 50, "seed": 2, "until": 100, "method": "gillespie"}
    times = DEATHS.measure("x=first(N == 0)", **options)["x"]
    assert DEATHS.measure("quantile(first(N == 0), 0.3)", **options) == pytest.approx(np.quantile(times, 0.3))


def test_the_root_of_an_estimate():
    found = DEATHS.measure(["d=root(probability(final(N) == 0) - 0.5, d in 0.1..3)"], runs=4000, seed=1)
    assert 0.005 < found["error(d)"] < 0.03
    assert found["d"] == pytest.approx(math.log(2), abs=4 * found["error(d)"])


def test_brownian_motion_between_outputs():
    model = lampdsl.loads("noise w\nstate x = 0\nx' = w\ntime 0 to 1")
    with pytest.warns(LampWarning, match="W763"):
        found = model.measure("p=probability(first(x > 1) < inf)", "top=expected(peak(x))", runs=8000, seed=1)
    assert found["p"] == pytest.approx(2 * stats.norm.sf(1), abs=4 * found["error(p)"])
    # Steps of 0.001 at most leave it 0.02 low.
    assert found["top"] == pytest.approx(math.sqrt(2 / math.pi) - 0.01, abs=0.01 + 4 * found["error(top)"])
