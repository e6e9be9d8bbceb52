"""Equilibria of random models."""

from math import log, sqrt

import pytest

HARVEST = """state r = uniform(0.3, 0.7)
species N = 500
N' = r * N * (1 - N / 1000) - 0.2 * N
time 0 to 500"""
NOISY = "noise w\nspecies N = 1\nN' = N * (1 - N) + N * w\ntime 0 to 10"
# N settles at 1000 − 200 / r, and returns there at the rate r − 0.2.
MEAN_OF_INVERSE = log(7 / 3) / 0.4


@pytest.mark.parametrize(
    ("model", "measure", "expected"),
    [
        (HARVEST, "expected(equilibrium(N))", 1000 - 200 * MEAN_OF_INVERSE),
        (HARVEST, "spread(equilibrium(N))", 200 * sqrt(1 / 0.21 - MEAN_OF_INVERSE**2)),
        (HARVEST, "expected(return_time())", log(5) / 0.4),
        (
            "species A = poisson(10), B = 0\nflow A -> B @ A\nflow B -> A @ B",
            "spread(equilibrium(A))",
            sqrt(2.5),
        ),
    ],
)
def test_each_random_start_has_its_own_equilibrium(judge, model, measure, expected):
    (found,) = judge(model, f"{measure} > 0").values
    assert 0 < found.uncertainty < 0.1 * expected
    assert found.value == pytest.approx(expected, abs=3 * found.uncertainty)


def test_it_is_the_one_that_the_same_run_reaches(value):
    assert value(HARVEST, "expected(abs(final(N) - equilibrium(N)))") < 1e-5


def test_outside_a_mean_it_differs_from_run_to_run(judge):
    assert "differs from run to run" in judge(HARVEST, "equilibrium(N) > 590").evidence
    assert judge(HARVEST, "equilibrium(N) ~ 500 within 1e-6 for r in [0.4]").ok


def test_a_start_that_is_forgotten_plays_no_part(judge):
    verdict = judge("species N = uniform(1, 2)\nN' = N * (5 - N)", "equilibrium(N) == 5")
    assert (verdict.ok, verdict.runs, verdict.notes) == (True, None, ())


@pytest.mark.parametrize(
    "model",
    [
        NOISY,
        "species N = 1\nflow -> N @ 5\nflow N -> @ N",
        "species N = 1\nnext N = 1 + N * uniform(0, 1)",
        "state K = 1\nspecies N = 1\nN' = K - N\nat 1 { K = uniform(1, 2) }",
    ],
)
def test_runs_that_stay_random_have_no_equilibria_to_spread(judge, model):
    verdict = judge(model, "spread(equilibrium(N)) < 0.01")
    assert (verdict.holds, verdict.notes[0].code) == (None, "E746")


def test_the_skeleton_is_named_unless_runs_are_set_against_it(judge):
    assert [note.code for note in judge(NOISY, "equilibrium(N) > 0.9").notes] == ["W746"]
    assert not judge(NOISY, "expected(final(N)) < equilibrium(N)").notes
