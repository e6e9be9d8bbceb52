"""The share of an SDE's runs that a threshold stops, against the inverse Gaussian law of first passage."""

import numpy as np
import pytest
from scipy import stats

import lampdsl

GROWTH = "noise w stratonovich\nspecies N = 100\nN' = -0.02 * N + 0.2 * N * w\n"
RUNS = 30_000


def passed(t, distance, drift, sd):
    """Gives the chance that Brownian motion has fallen so far by then."""
    if not drift:
        return 2 * stats.norm.sf(distance / (sd * np.sqrt(t)))
    shape = (distance / sd) ** 2
    return stats.invgauss.cdf(t, distance / -drift / shape, scale=shape)


# Tested at the ends of steps alone, each of these shares would be too low by over 6 standard errors.
@pytest.mark.parametrize(
    ("text", "law"),
    [
        (GROWTH + "when N < 80 { stop }", (np.log(1.25), -0.02, 0.2)),
        (GROWTH + "when log(N) <= log(80) { stop }\nwhen N < 80 { stop }", (np.log(1.25), -0.02, 0.2)),
        (
            "noise a, b\nstate x = 2, y = 2\nx' = a\ny' = a + b\nwhen x + y < 0 or x > 999 { stop }",
            (4, 0, 5**0.5),
        ),
        ("noise w\nspecies N = 9\nN' = 0.25 + sqrt(N) * w\nwhen N < 4 { stop }", (1, 0, 0.5)),
        (
            GROWTH + "when N < 90 { if t < 0 { stop } }\nwhen N < 80 { if N > 999 { } else { stop } }",
            (np.log(1.25), -0.02, 0.2),
        ),
    ],
    ids=["geometric", "twice", "two noises", "demographic", "within an if"],
)
@pytest.mark.filterwarnings("ignore:(?s).*W520")
def test_no_crossing_within_a_step_is_missed(text, law):
    result = lampdsl.loads(text).simulate(until=100, points=11, runs=RUNS, seed=1, summary=True)
    expected = passed(result.t[1:], *law)
    assert result.settings["dt"] == 0.1
    assert (abs(result["stopped"][1:] - expected) < 3.5 * np.sqrt(expected * (1 - expected) / RUNS)).all()


def test_a_threshold_that_empties_a_species_misses_no_crossing():
    model = lampdsl.loads(GROWTH + "when N < 80 { N = 0 }")
    result = model.simulate(times=[1, 10, 100], runs=RUNS, seed=1, summary=True)
    np.testing.assert_allclose(result["extinct(N)"], passed(result.t, np.log(1.25), -0.02, 0.2), atol=0.008)
    with pytest.warns(lampdsl.LampWarning, match="W522.*share that has died out"):
        model.simulate(until=5, dt=0.25, runs=100, seed=1)


def test_a_path_is_mirrored_only_if_it_stops():
    options = {"until": 20, "points": 2, "runs": 200, "seed": 1}
    plain = lampdsl.loads(GROWTH).simulate(**options)
    guarded = lampdsl.loads(GROWTH + "when N < 80 { if t > 50 { stop } }").simulate(**options)
    np.testing.assert_allclose(guarded["N"], plain["N"])


def test_a_run_that_stops_meets_the_condition_and_keeps_its_total():
    text = "noise w\nspecies A = 50, B = 50\nflow A -> B @ 3 * w\nwhen A < 40 and t > 2 { stop }"
    result = lampdsl.loads(text).simulate(until=10, points=2, runs=2000, seed=1)
    has_stopped = ~np.isnan(result.stopped_at)
    assert has_stopped.sum() > 400 and np.nanmin(result.stopped_at) >= 2
    assert (result["A"][has_stopped, -1] < 40).all()
    np.testing.assert_allclose(result["A"] + result["B"], 100)


@pytest.mark.filterwarnings("ignore:(?s).*W522")
def test_a_given_step_keeps_the_paths_of_a_seed():
    options = {"until": 20, "every": 0.1, "dt": 0.1, "runs": 400, "seed": 1}
    is_below = lampdsl.loads(GROWTH).simulate(**options)["N"] < 80
    stopped_at = lampdsl.loads(GROWTH + "when N < 80 { stop }").simulate(**options).stopped_at
    np.testing.assert_allclose(stopped_at, np.where(is_below.any(1), 0.1 * is_below.argmax(1), np.nan))


@pytest.mark.parametrize(("runs", "dt"), [(2000, 0.05), (50, 0.25)])
def test_a_given_step_that_misses_many_stops_is_flagged(runs, dt):
    model, options = lampdsl.loads(GROWTH + "when N < 80 { stop }"), {"until": 5, "runs": runs, "seed": 1}
    with pytest.warns(lampdsl.LampWarning, match="W522.*misses thresholds"):
        model.simulate(dt=dt, **options)
    assert not model.simulate(dt=0.002, **options).warnings


def test_a_census_sees_the_state_of_its_instant_alone():
    model = lampdsl.loads("noise w\nstate x = 1\nx' = w\nwhen x < 0 and t == 1 or x == 2 { stop }")
    result = model.simulate(until=100, points=2, runs=RUNS, seed=1, summary=True)
    assert result["stopped"][-1] == pytest.approx(stats.norm.cdf(-1), abs=0.007)


def test_measures_see_the_same_crossings():
    risk = lampdsl.loads(GROWTH + "time 0 to 100").measure(
        "probability(first(N < 80) <= 10)", runs=RUNS, seed=1
    )
    assert risk == pytest.approx(passed(10, np.log(1.25), -0.02, 0.2), abs=0.008)
