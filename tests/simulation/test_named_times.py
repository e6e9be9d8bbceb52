"""`times=`: output at just the times that a call names."""

import numpy as np
import pytest

import lampdsl

TIMES = np.array([0.013, 0.5, 0.5000001, np.sqrt(2)])
DEATHS = "species N = 1000; flow N -> @ N; time 0 to 100"


@pytest.mark.parametrize(
    "options", [{"engine": "scipy"}, {"engine": "native"}, {"method": "rk4", "dt": 0.03}]
)
def test_equations_are_read_at_each_time_after_its_events(options):
    run = lampdsl.loads(DEATHS + "; at 0.5 { N *= 2 }").simulate(times=TIMES, **options)
    assert run.t.tolist() == TIMES.tolist()
    assert run["N"] == pytest.approx(1000 * np.exp(-TIMES) * [1, 2, 2, 2])


@pytest.mark.parametrize("method", ["gillespie", "tau-leap"])
def test_jumps_have_their_distribution_at_each_time(method):
    runs = lampdsl.loads(DEATHS).simulate(times=TIMES, method=method, runs=2000, seed=1)["N"]
    alive = np.exp(-TIMES)
    assert runs.mean(axis=0) == pytest.approx(1000 * alive, rel=0.03)
    assert runs.var(axis=0) == pytest.approx(1000 * alive * (1 - alive), rel=0.15)


@pytest.mark.parametrize("dt", [None, 0.3])
def test_noise_has_its_variance_between_the_steps(dt):
    runs = lampdsl.loads("noise w; state x = 0; x' = w").simulate(times=TIMES, dt=dt, runs=4000, seed=1)["x"]
    assert np.diff(runs, prepend=0).var(axis=0) == pytest.approx(np.diff(TIMES, prepend=0), rel=0.1)


@pytest.mark.parametrize(
    "text", ["species N = 1; next N = 2 * N", "agents A = 1 { step { spawn } }; let N = count(A)"]
)
def test_discrete_time_has_whole_steps_only(text):
    model = lampdsl.loads(text)
    assert model.simulate(start=0.1, times=[1.1, 4.1], seed=1)["N"].tolist() == [2, 16]
    with pytest.raises(lampdsl.UsageError, match=r"to 1\.5 is not a whole number of steps"):
        model.simulate(times=[1.5, 4])


def test_a_repeated_call_follows_its_times():
    model, times = lampdsl.loads(DEATHS), np.array([1.0, 3])
    for first in (1, 1, 2):
        times[0] = first
        assert model.simulate(times=times)["N"] == pytest.approx(1000 * np.exp(-times))


def test_a_checkpoint_belongs_to_its_times(tmp_path):
    model, vary = lampdsl.loads(DEATHS), {"N": [1, 2]}
    for _ in range(2):
        grid = model.sweep(vary, times=TIMES, checkpoint=tmp_path)
        assert grid["N"] == pytest.approx(np.outer([1, 2], np.exp(-TIMES)))
    with pytest.raises(lampdsl.UsageError, match="output times"):
        model.sweep(vary, times=TIMES[1:], checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [2, 1]}, "1 follows 2"),
        ({"times": [1, 1]}, "must rise"),
        ({"times": []}, "one or more"),
        ({"times": [1, np.inf]}, "finite"),
        ({"times": "1,2"}, "list"),
        ({"times": [-1, 1]}, "before the start"),
        ({"times": [1, 5], "until": 4}, "after the end"),
        ({"times": [1], "points": 3}, "both"),
    ],
)
def test_times_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(lampdsl.UsageError, match=message):
        lampdsl.loads(DEATHS).simulate(**options)
