import time

import numpy as np
import pytest

import lampdsl
from lampdsl.solvers.agents import capacity

DOUBLING = "param n = 1\nagents Cell = n { step { spawn } }\nlet N = count(Cell)"
FAULTY = """
param founders = 40, young = 1, chance = 0, divisor = 1, root = 1, sd = 1, loss = 0, harvest = 0
species food = 1
agents Fish = founders {
  trait mass = 1
  step {
    if t == 2 {
      spawn young { mass = normal(1, sd) }
      if mass > 0 and bernoulli(chance) { die }
      if (mass - 1) / divisor > 1 { die }
      mass = sqrt(root * mass)
    }
    if mass > 100 and bernoulli(-1) { spawn -mass }
  }
}
step { food -= loss }
at 3 { food -= harvest }
"""


def failure(text, **options):
    with pytest.raises(lampdsl.LampError) as caught:
        lampdsl.loads(text).simulate(**options)
    return caught.value.diagnostics[0]


@pytest.mark.parametrize(
    ("change", "code", "words", "line"),
    [
        ({"founders": 2.5}, "E561", "there would be 2.5 ", 4),
        ({"founders": 1e300}, "E560", "limit of 10,000,000 individuals at the start", 4),
        ({"young": -1}, "E561", "would spawn -1 in the step from t = 2", 8),
        ({"young": 1e30}, "E560", "in the step from t = 2", 4),
        ({"sd": -2}, "E562", "normal(1, -2)", 8),
        ({"chance": 1.25}, "E562", "bernoulli(1.25)", 9),
        ({"divisor": 0}, "E563", "condition", 10),
        ({"root": -1}, "E563", "Fish.mass", 11),
        ({"loss": 0.75}, "E503", "to -0.5, in the step from t = 1", 16),
        ({"harvest": 2}, "E503", "at 3", 17),
        ({"food": -1}, "E506", "food", 3),
    ],
)
def test_a_fault_has_its_cause_and_place(change, code, words, line):
    found = failure(FAULTY, until=3, seed=1, set=change)
    assert (found.code, found.span.line) == (code, line)
    assert words in found.message


def test_rounding_and_branches_not_taken_are_no_faults():
    changes = {"founders": 0.1 * 3 * 10, "young": 0.1 * 3 * 10, "food": 0.3, "loss": 0.1}
    assert lampdsl.loads(FAULTY).simulate(until=3, seed=1, set=changes)["food"][-1] == pytest.approx(0)


def test_the_limit_is_exact_and_other_members_go_on(monkeypatch):
    monkeypatch.setenv(capacity.LIMIT_VARIABLE, "4096")
    with pytest.warns(lampdsl.LampWarning, match="2 of 4 .*E560"):
        grid = lampdsl.loads(DOUBLING).sweep({"n": [4097, 1025, 1024, 3]}, until=2, threads=1)
    expected = [[np.nan] * 3, [1025, 2050, np.nan], [1024, 2048, 4096], [3, 6, 12]]
    assert np.array_equal(grid["N"], expected, equal_nan=True)


@pytest.mark.parametrize("text", ["many", "0", "1.5", "nan", "1e30"])
def test_a_limit_that_is_no_count_is_refused(text, monkeypatch):
    monkeypatch.setenv(capacity.LIMIT_VARIABLE, text)
    assert capacity.LIMIT_VARIABLE in failure(DOUBLING, until=1).message


def test_threads_share_the_memory_and_a_run_that_outgrows_its_share_still_ends(monkeypatch):
    monkeypatch.setattr(capacity, "_MAX_BYTES", 16 * 100_000)
    held, arena = [], capacity.arena
    monkeypatch.setattr(capacity, "arena", lambda size, limit: held.append(limit) or arena(size, limit))
    founders = np.array([1, 2, 3, 20, 40, 90, 97, 98])
    with pytest.warns(lampdsl.LampWarning, match="limit of 100,000"):
        grid = lampdsl.loads(DOUBLING).sweep({"n": founders}, until=10, threads=8)
    assert np.array_equal(grid["N"][:, -1], [*founders[:-1] * 1024, np.nan], equal_nan=True)
    assert held == [12_500] * 8 + [50_000] * 2 + [100_000]


def test_an_interrupt_ends_an_endless_run_at_once():
    shares = []

    def interrupt(share):
        if 0 < share < 1:
            shares.append(time.monotonic())
            raise KeyboardInterrupt

    model = lampdsl.loads("agents Fish = 1000000 { trait x = 0; step { x += 1 } }\nlet total = sum(Fish.x)")
    with pytest.raises(KeyboardInterrupt):
        model.simulate(until=1e9, points=2, progress=interrupt)
    assert time.monotonic() - shares[0] < 10


def test_a_summary_says_how_many_of_its_means_are_over_nobody():
    model = lampdsl.loads("""
        agents Fish = 3 { trait mass = 5; step { if bernoulli(0.5) { die } } }
        let N = count(Fish), size = mean(Fish.mass), giants = mean(Fish.mass where mass > 9)
    """)
    extinct = (model.simulate(until=2, runs=200, seed=1)["N"][:, -1] == 0).sum()
    with pytest.warns(
        lampdsl.LampWarning, match=f"W560: size is a mean over nobody in {extinct} of 200 runs"
    ):
        model.simulate(until=2, runs=200, seed=1, summary=True)
