import numpy as np
import pytest
from pytest import approx

import lampdsl

MODEL = "param m = 1\nspecies N = 6\nflow N -> @ m * N\ntime 0 to 3\nscenario harsh { m = 2 }"
EXACT = {"method": "gillespie", "seed": 1, "points": 31}
BOTH = ["base", "harsh"]


@pytest.fixture
def model():
    return lampdsl.loads(MODEL)


def drawn(result):
    figure = result.plot()
    figure.draw_without_rendering()
    return figure.axes


@pytest.mark.parametrize("summary", [False, True])
def test_an_ensemble_has_bands_paths_a_mean_and_its_share_extinct(model, summary):
    runs = model.simulate(runs=200, **EXACT)["N"]
    counts, extinct = drawn(model.simulate(runs=200, summary=summary, **EXACT))
    assert [line.get_ydata() for line in counts.lines] == [approx(y) for y in (*runs[:3], runs.mean(axis=0))]
    edges = counts.collections[0].get_paths()[0].vertices
    assert sorted(edges[edges[:, 0] == 1, 1]) == approx(np.quantile(runs[:, 10], [0.05, 0.95]))
    assert extinct.lines[0].get_ydata() == approx((runs == 0).mean(axis=0))


def test_scenarios_with_runs_stand_side_by_side_on_one_scale(model):
    left, right, *_ = drawn(model.simulate(runs=20, scenario=BOTH, **EXACT))
    assert [left.get_title(), right.get_title()] == BOTH
    assert left.get_ylim() == right.get_ylim()


def test_scenarios_without_runs_share_a_panel(model):
    (axes,) = drawn(model.simulate(scenario=BOTH))
    assert [line.get_ydata()[-1] for line in axes.lines] == approx(6 * np.exp([-3, -6]), rel=1e-5)


def test_a_sweep_shows_the_mean_of_its_runs(model):
    result = model.sweep({"N": [9, 3, 6]}, last_only=True, runs=20, scenario=BOTH, **EXACT)
    (axes,) = drawn(result)
    assert axes.lines[1].get_ydata() == approx(result["N"][1, [1, 2, 0], :, 0].mean(axis=1))
    assert len(drawn(model.sweep({"N": [3, 6]}, runs=5, scenario=BOTH, summary=True, **EXACT))) == 2


def test_jumps_are_steps_and_maps_are_points(model):
    assert drawn(model.simulate(**EXACT))[0].lines[0].get_drawstyle() == "steps-post"
    doubling = lampdsl.loads("species N = 1\nnext N = 1.1 * N").simulate(until=50)
    assert drawn(doubling)[0].lines[0].get_marker() == "o"
