import math
import pickle
import sys

import numpy as np
import pandas
import pytest
from pytest import approx

import lampdsl

MODEL = 'param k = 1 "decay rate"\nspecies N = 8 "survivors"\nlet loss = k * N\nN\' = -loss\ntime 0 to 2'


@pytest.fixture(scope="module")
def run():
    return lampdsl.loads(MODEL).simulate(points=3)


@pytest.fixture(scope="module")
def grid():
    return lampdsl.loads(MODEL).sweep({"k": [1, 2], "N": [1, 2, 3, 4]}, points=3)


def test_names_give_values_over_time(run, grid):
    assert run["t"].tolist() == run.t.tolist() == [0, 1, 2]
    assert run["N"] == approx(8 * np.exp(-run.t))
    assert grid["k"].shape == grid["loss"].shape == grid["t"].shape == (2, 4, 3)
    assert list(run) == ["N", "loss"]
    assert "k" in run
    assert "q" not in run
    with pytest.raises(lampdsl.LampError, match="loss"):
        run["los"]


def test_results_are_immutable_also_after_pickling(grid):
    copy = pickle.loads(pickle.dumps(grid))
    assert np.array_equal(copy["loss"], grid["loss"])
    for array in (copy.t, copy["N"], copy["loss"], copy.axes["k"], copy.failed_at):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        copy.t = None


def test_pandas_gets_its_own_copy_of_the_csv_rows(grid, tmp_path):
    frame = grid.to_pandas()
    grid.save(tmp_path / "grid.csv")
    pandas.testing.assert_frame_equal(frame, pandas.read_csv(tmp_path / "grid.csv"), rtol=1e-13, atol=0)
    assert frame.iloc[-1].to_dict() == approx(
        {"k": 2, "initial(N)": 4, "t": 2, "N": 4 * math.exp(-4), "loss": 8 * math.exp(-4)}
    )
    frame.loc[0, "N"] = 99
    assert grid["N"][0, 0, 0] == 1


def test_xarray(run, grid):
    data = grid.to_xarray()
    assert data["N"].dims == ("k", "initial(N)", "t")
    assert data["N"].sel({"k": 2, "initial(N)": 3, "t": 1}).item() == approx(3 * math.exp(-2))
    assert data["k"].long_name == "decay rate"
    assert run.to_xarray()["loss"].dims == ("t",)


@pytest.mark.parametrize("package", ["pandas", "xarray"])
def test_a_missing_package_is_named(run, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"pip install {package}") as caught:
        getattr(run, f"to_{package}")()
    assert isinstance(caught.value, lampdsl.LampError)


def test_display_is_short_and_escaped(grid, tmp_path):
    assert "over k and N, 8 members, t = 0 to 2" in repr(grid)
    (file := tmp_path / "<b>.lamp").write_text(MODEL)
    page = lampdsl.load(file).simulate()._repr_html_()
    assert "<b>" not in page
    assert page.count("<tr>") < 20
