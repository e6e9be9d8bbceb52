"""When runs stop, and the share that has."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pyarrow.parquet
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lampdsl
from lampdsl.results.result import Result, data_of
from lampdsl.simulation.stops import StopCounts, wilson_interval
from lampdsl.views.figures.bands import risk_of

DECAY = "param k = 1\nspecies N = 1\nN' = -k * N\nwhen N < 0.5 { stop }\ntime 0 to 2"
# Each run stops with a chance of 0.2 at each step.
COIN = "param p = 0.2\nstate n = 0\nstep { n += 1; if bernoulli(p) { stop } }\ntime 0 to 6"


def test_the_times_of_stops(engine):
    model = lampdsl.loads(DECAY)
    swept = model.sweep({"k": [0.1, 1, 2]}, engine=engine)
    assert_allclose(swept.stopped_at, [np.nan, np.log(2), np.log(2) / 2], rtol=1e-6)
    assert np.isnan(swept.failed_at).all()
    assert model.simulate(engine=engine).stopped_at == pytest.approx(np.log(2))


def test_a_stop_at_the_very_end_counts():
    assert lampdsl.loads("state x = 0\nx' = 1\nat 2 { stop }").simulate(until=2).stopped_at == 2


def test_the_share_stopped_is_geometric_and_comes_last():
    model = lampdsl.loads(COIN)
    summary, runs = (model.simulate(runs=100_000, seed=1, summary=each) for each in (True, False))
    assert summary.columns[-1] == summary.to_pandas().columns[-1] == "stopped"
    assert_allclose(summary["stopped"], stats.geom.cdf(summary.t, 0.2), atol=0.006)
    assert_array_equal(summary["stopped"], (runs.stopped_at[:, None] <= runs.t).mean(axis=0))
    assert summary.stopped_at == 1


def test_failed_runs_are_left_out_of_the_share():
    model = lampdsl.loads("state u = uniform(0, 1)\nstep { if u < 0.25 { stop }; u = sqrt(u - 0.5) }")
    with pytest.warns(lampdsl.LampWarning):
        summary = model.simulate(until=1, runs=20_000, seed=1, summary=True)
    assert summary["stopped"][-1] == pytest.approx(1 / 3, abs=0.015)


def test_only_a_model_with_a_stop_has_the_column_and_its_own_name_wins():
    options = {"until": 1, "runs": 10, "seed": 1, "summary": True}
    assert "stopped" not in lampdsl.loads("state n = 0\nnext n = normal(0, 1)").simulate(**options)
    assert lampdsl.loads(COIN + "\nlet stopped = n").simulate(**options).columns[-1] == "(stopped)"


@pytest.mark.parametrize("summary", [False, True])
def test_files_pickles_and_checkpoints_keep_them(tmp_path, summary):
    model, vary = lampdsl.loads(COIN), {"p": [0, 0.1, 0.5]}
    options = {"runs": 300, "seed": 2, "summary": summary}
    whole = model.sweep(vary, **options)
    for _ in range(2):
        resumed = model.sweep(vary, checkpoint=tmp_path / "chunks", **options)
        assert_array_equal(resumed.stopped_at, whole.stopped_at)
    assert_array_equal(pickle.loads(pickle.dumps(whole)).stopped_at, whole.stopped_at)
    for write in (whole.save, lambda path: model.stream(path, vary, **options)):
        write(tmp_path / "out.nc")
        write(tmp_path / "out.parquet")
        with xarray.open_dataset(tmp_path / "out.nc") as stored:
            xarray.testing.assert_equal(stored, whole.to_xarray())
            assert_array_equal(stored.coords["stopped_at"], whole.stopped_at)
        record = json.loads(pyarrow.parquet.read_metadata(tmp_path / "out.parquet").metadata[b"lampdsl"])
        assert_array_equal(np.array(record["stopped_at"], float), whole.stopped_at.ravel())


def test_an_older_result_does_not_claim_that_nothing_stopped():
    older = Result(replace(data_of(lampdsl.loads(DECAY).simulate()), stopped_at=None))
    with pytest.raises(lampdsl.UsageError, match="E415"):
        _ = older.stopped_at


@pytest.mark.parametrize("stopped", [0, 3, 50])
def test_the_interval_is_wilsons(stopped):
    expected = stats.binomtest(stopped, 50).proportion_ci(method="wilson")
    assert_allclose(wilson_interval(np.float64(stopped / 50), np.float64(50)), expected, atol=1e-12)


def test_the_runs_of_a_draw_count_as_a_cluster():
    # The runs of a draw are correlated by 1 / (a + b + 1), so the design effect is 1 + (runs − 1) / 4.
    model = lampdsl.loads("param p ~ beta(1, 2)\nstate n = 0\nstep { n += 1; if bernoulli(p) { stop } }")
    options = {"until": 1, "draws": 10_000, "runs": 9, "seed": 1}
    risks = [risk_of(data_of(model.simulate(summary=each, **options))) for each in (True, False)]
    assert_allclose(risks[0].extent, risks[1].extent)
    share, low, high = risks[0].extent[:, 0, -1]
    assert share == pytest.approx(1 / 3, abs=0.01)
    assert (high - low) / 2 == pytest.approx(1.96 * np.sqrt(2 / 9 * 3 / 90_000), rel=0.03)


@pytest.mark.parametrize("summary", [False, True])
def test_the_figure_of_risk(summary):
    model, options = lampdsl.loads(COIN), {"runs": 400, "seed": 1, "summary": summary}
    result = model.simulate(**options)
    share = result["stopped"] if summary else result["stopped"].mean(axis=0)
    risk, times = result.plot("stopped").axes
    assert_allclose(risk.lines[0].get_ydata(), share)
    assert_allclose(times.patches[0].get_data().values, np.diff(share))
    top = stats.binomtest(round(400 * share[-1]), 400).proportion_ci(method="wilson").high
    assert risk.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(top)
    assert_allclose(result.plot().axes[-1].lines[0].get_ydata(), share)
    (swept,) = model.sweep({"p": [0.2, 0]}, last_only=True, **options).plot("stopped").axes
    assert_allclose(swept.lines[0].get_xydata(), [[0, 0], [0.2, share[-1]]])


@pytest.mark.parametrize(("draws", "runs", "a", "b"), [(30, 20, 0.05, 2), (5, 100, 2, 3), (100, 10, 2, 3)])
def test_the_band_covers_the_risk_however_it_is_spread_among_draws(draws, runs, a, b):
    rng, trials = np.random.default_rng(1), 2000
    stops = rng.random((trials, draws, runs)) < rng.beta(a, b, (trials, draws, 1))
    counts = StopCounts(trials, np.array([1.0]), draws, runs)
    counts.add(np.where(stops, 0.5, np.nan).reshape(trials, -1))
    valid = np.full((trials, 1), draws * runs)
    low, high = wilson_interval(counts.stopped / valid, counts.effective_runs(valid))
    assert 0.935 < np.mean((low <= a / (a + b)) & (a / (a + b) <= high)) < 0.998
