import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lampdsl

DEATHS = "species N = 41\nflow N -> @ N\n"


def test_a_cull_with_a_draw(runs_of, follows):
    run = runs_of(DEATHS + "at 0.5 { N = binomial(N, 0.5) }", points=3)
    assert follows(run["N"][:, 1], stats.binom(41, 0.5 * math.exp(-0.5)).cdf)
    assert follows(run["N"][:, 2], stats.binom(41, 0.5 / math.e).cdf)


def test_what_an_event_leaves_is_rounded_with_its_mean(runs_of, follows):
    counts = runs_of(DEATHS + "at 0 { N *= 0.25 }")["N"][:, 0]
    assert follows(counts - 10, stats.bernoulli(0.25).cdf)


def test_outputs_show_the_events_of_their_instant(runs_of):
    run = runs_of(DEATHS + "state k = 0\nevery 0.1 { k += 1 }", until=0.7, points=8, runs=40)
    assert (run["k"] == np.arange(8)).all()


def test_the_time_to_extinction(runs_of):
    run = runs_of(DEATHS + "state end = 0\nwhen N == 0 { end = t; stop }", until=50, runs=5000)
    assert stats.kstest(run["end"][:, -1], lambda t: (1 - np.exp(-t)) ** 41).pvalue > 1e-4


def test_a_single_run_ends_where_it_stops(method):
    model = lampdsl.loads(DEATHS + "state end = 0\nwhen N < 10 { end = t; stop }")
    run = model.simulate(until=50, method=method, seed=1)
    assert (run["N"][-1], run["end"][-1]) == (9, run.t[-1]) and run["N"][-2] > 9


def test_a_brief_condition_on_time_is_found_between_jumps(runs_of):
    text = "species N = 0\nflow -> N @ 0.01\nstate seen = 0\nwhen abs(t - 7) < 1e-6 and N >= 0 { seen = t }"
    assert runs_of(text, until=100, runs=50)["seen"][:, -1] == approx(7 - 1e-6, abs=1e-12)


def test_leaps_do_not_overshoot_a_threshold():
    model = lampdsl.loads("species N = 1e6\nflow -> N @ N\nwhen N >= 5e6 { stop }")
    run = model.simulate(until=10, method="tau-leap", seed=1)
    assert (run["N"][-1], run.t[-1]) == (5e6, approx(math.log(5), abs=0.005))


def test_each_member_of_a_sweep_has_its_own_event_time(method):
    model = lampdsl.loads("param s = 1\nspecies N = 0\nflow N -> @ 0\nat s { N += 5 }")
    assert model.sweep({"s": [1, 2]}, until=2, every=1, method=method)["N"].tolist() == [[0, 5, 5], [0, 0, 5]]


@pytest.mark.parametrize(
    ("events", "code"),
    [
        ("at 0.5 { N -= 100 }", "E503"),
        ("at 0.5 { N = sqrt(-N - 1) }", "E510"),
        ("state x = 1\nwhen x > 0 { x = -1 }\nwhen x < 0 { x = 1 }", "E509"),
    ],
)
def test_a_faulty_event_is_named(runs_of, events, code):
    with pytest.raises(lampdsl.RunError, match=f"{code}.*the event"):
        runs_of(DEATHS + events, runs=2)
