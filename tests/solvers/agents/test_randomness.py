"""Random individuals against the theory of branching processes, and the promises about seeds."""

import numpy as np
import pytest
from scipy import special, stats

import lampdsl
from benchmarks.lamprey_stages import FOOD, FOUNDERS, SPEC, STEPS, expected_counts

GALTON_WATSON = """
param n = 1, m = 1.3
agents Cell = n { step { spawn poisson(m); die } }
let N = count(Cell)
"""


def is_near(sample, mean):
    return abs(sample.mean() - mean) < 4.5 * sample.std() / np.sqrt(len(sample))


def test_a_galton_watson_process_has_its_mean_variance_and_chance_of_extinction():
    N, m = lampdsl.loads(GALTON_WATSON).simulate(until=8, runs=40_000, seed=1)["N"], 1.3
    extinct = 0
    for n in range(1, 9):
        extinct = np.exp(m * (extinct - 1))
        assert is_near(N[:, n], m**n)
        assert is_near((N[:, n] - m**n) ** 2, m**n * (m**n - 1) / (m - 1))
        assert is_near(N[:, n] == 0, extinct)


def test_the_total_of_a_subcritical_process_has_the_borel_distribution():
    total = (
        lampdsl.loads(GALTON_WATSON).simulate(until=60, runs=20_000, seed=2, set={"m": 0.5})["N"].sum(axis=1)
    )
    k = np.arange(1, 12)
    borel = np.exp(-0.5 * k) * (0.5 * k) ** (k - 1) / special.factorial(k)
    observed = np.bincount(np.minimum(total, 12).astype(int))[1:]
    assert stats.chisquare(observed, 20_000 * np.append(borel, 1 - borel.sum())).pvalue > 1e-4


def test_siblings_share_their_parents_draws_but_not_their_own():
    run = lampdsl.loads(
        """
        agents Fish = 20000 {
          trait family = 0
          trait own = 0
          trait luck = normal(0, 1)
          step { let shared = normal(0, 2); spawn 5 { family = shared; own = normal(shared, 1) }; die }
        }
        let a = mean(Fish.family), aa = mean(Fish.family^2), b = mean(Fish.own - Fish.family)
        let bb = mean((Fish.own - Fish.family)^2), c = mean(Fish.luck)
        let bc = mean((Fish.own - Fish.family) * Fish.luck)
        """
    ).simulate(until=1, runs=200, seed=3)
    a, aa, b, bb, c, bc = (run[name][:, 1] for name in ("a", "aa", "b", "bb", "c", "bc"))
    assert is_near(aa, 4) and is_near(bb, 1) and is_near(bc, 0)
    # A mean over 20,000 families varies five times as much as one over 100,000 individuals.
    assert is_near(a**2, 4 / 20_000) and is_near(b**2, 1 / 100_000) and is_near(c**2, 1 / 100_000)


def test_a_draw_that_is_used_under_several_conditions_is_one_draw():
    run = lampdsl.loads(
        """
        def either(x, c) = x if c else -x
        state weather = 0
        step { weather = uniform(0, 1) }
        agents Fish = poisson(1000) {
          trait side = bernoulli(0.01)
          trait a = 0
          trait b = 0
          step {
            let u = uniform(1, 2)
            a = abs(either(u, side))
            if side { b = u } else { if u > 1.5 or bernoulli(0.5) { b = u } else { b = a } }
          }
        }
        let N = count(Fish), differ = count(Fish where a != b), typical = mean(Fish.a)
        """
    ).simulate(until=2, runs=500, seed=4)
    assert not run["differ"].any()
    assert is_near(run["typical"][:, 2], 1.5) and is_near((run["N"][:, 0] - 1000) ** 2, 1000)
    assert stats.kstest(run["weather"][:, 1:].ravel(), "uniform").pvalue > 1e-4


def test_a_run_is_the_same_whatever_the_runs_threads_and_sweep():
    model = lampdsl.loads(GALTON_WATSON)
    options = {"until": 12, "seed": 5, "set": {"n": 300}}
    many = model.simulate(runs=40, threads=3, **options)["N"]
    assert len(np.unique(many, axis=0)) == 40
    assert np.array_equal(model.simulate(runs=7, threads=1, **options)["N"], many[:7])
    assert np.array_equal(model.simulate(**options)["N"], many[0])
    assert np.array_equal(model.sweep({"m": [0.9, 1.3]}, runs=7, **options)["N"][1], many[:7])
    assert not np.array_equal(model.simulate(**{**options, "seed": 6})["N"], many[0])


def test_each_individual_keeps_its_luck_when_others_are_added_or_born():
    """So a little more of either can only add to the population, in every run."""
    grid = lampdsl.loads(GALTON_WATSON).sweep({"n": [50, 51], "m": [1, 1.01]}, until=20, runs=200, seed=7)[
        "N"
    ]
    assert (np.diff(grid, axis=0) >= 0).all() and (np.diff(grid, axis=1) >= 0).all()
    assert np.diff(grid, axis=1).any()


def test_many_lampreys_follow_the_equations_of_their_stages():
    changes = {"founders": FOUNDERS, "plenty": FOOD}
    runs = lampdsl.load(SPEC).simulate(until=STEPS, set=changes, runs=20, seed=8)
    assert runs["S"].mean(axis=0) == pytest.approx(expected_counts(), rel=0.005)
