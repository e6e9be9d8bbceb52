"""The rows, columns, warnings and files of `measure`."""

import json
import math
import pickle

import numpy as np
import pytest

import lampdsl
from lampdsl import LampWarning, UsageError
from lampdsl.analysis.measures import request
from lampdsl.cli import main

TEXT = "param r = 1 ~ uniform(0.5, 1.5)\nspecies N = 1\nN' = r * N\ntime 0 to 1\nscenario fast { r = 2 }\n"
GROWTH = lampdsl.loads(TEXT)
NOISY = lampdsl.loads("param s = 1 ~ uniform(1, 1.000001)\nnoise w\nstate x = 0\nx' = s * w\ntime 0 to 1")


def test_one_expression_of_one_member_is_a_float():
    assert type(found := GROWTH.measure("final(N)")) is float
    assert found == pytest.approx(math.e)
    assert GROWTH.measure({"n": "final(N)"})["n"] == found


def test_rows_of_scenarios_values_and_draws():
    found = GROWTH.measure(
        "n=final(N)", "m=fast.final(N)", vary={"N": [1, 2]}, scenario=["base", "fast"], draws=3, seed=1
    )
    rows = found.to_pandas()
    assert list(rows) == ["scenario", "initial(N)", "draw", "r", "n", "m"]
    assert found["n"].shape == (2, 2, 3)
    assert rows["n"].to_numpy() == pytest.approx((rows["initial(N)"] * np.exp(rows["r"])).to_numpy())
    assert rows["m"].to_numpy() == pytest.approx(rows["initial(N)"].to_numpy() * math.exp(2))
    assert (found["r"][0, 0] == GROWTH.simulate(draws=3, seed=1).draws["r"]).all()
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_runs_of_draws_are_those_of_a_simulation(monkeypatch):
    monkeypatch.setattr(request, "_MEMBERS_AT_ONCE", 4)
    options = {"draws": 3, "runs": 2, "seed": 5, "dt": 0.1}
    found = NOISY.measure("x=final(x)", **options)["x"]
    assert found == pytest.approx(NOISY.simulate(points=2, **options)["x"][..., -1])
    assert len(np.unique(found.round(3))) == 6


def test_a_summary():
    found = GROWTH.measure("n=log(final(N))", params={"r": [1, 2, 6]}, summary=True)
    assert [found[name] for name in ("runs", "mean(n)", "median(n)")] == pytest.approx([3, 3, 2])


def test_members_without_a_value_are_counted():
    model = lampdsl.loads("param a = 1\nstate x = 1\nx' = a * x^2\ntime 0 to 1")
    with pytest.warns(LampWarning, match=r"no value in 2 of 3 members \(E\d+\). The first: with a = 2"):
        found = model.measure("y=final(x)", vary={"a": [0.5, 2, 3]})
    assert found["y"] == pytest.approx([2, math.nan, math.nan], nan_ok=True)


def test_chaos_is_flagged():
    lorenz = "state x = 1, y = 1, z = 1\nx' = 10 * (y - x)\ny' = x * (28 - z) - y\nz' = x * y - 8 / 3 * z"
    with pytest.warns(LampWarning, match="W761"):
        lampdsl.loads(lorenz).measure("final(x)", until=60)


def test_runs_that_stop_are_flagged():
    model = lampdsl.loads("species N = 9\nflow N -> @ N\nwhen N < 5 { stop }\ntime 0 to 20")
    with pytest.warns(LampWarning, match="every run stops"):
        assert model.measure("probability(final(N) == 0)", seed=1) == 0
    assert model.measure("probability(first(N < 5) < inf)", seed=1) == 1


@pytest.mark.parametrize(
    ("expressions", "options", "code"),
    [
        ((), {}, "E760"),
        ((3,), {}, "E760"),
        (("r=final(N)",), {"vary": {"r": [1]}}, "E760"),
        (("final(N)",), {"runs": 10}, "E404"),
        (("final(N)",), {"summary": True}, "E404"),
        (("final(N)",), {"method": "rk4"}, "E401"),
    ],
)
def test_wrong_calls(expressions, options, code):
    with pytest.raises(UsageError, match=code):
        GROWTH.measure(*expressions, **options)


def test_a_checkpoint_is_resumed(tmp_path, monkeypatch):
    options = {"draws": 4, "checkpoint": tmp_path}
    first = GROWTH.measure("n=final(N)", **options)
    monkeypatch.delattr(request, "take_column")
    assert GROWTH.measure("n=final(N)", **options).to_dict() == first.to_dict()
    with pytest.raises(UsageError, match="the measures"):
        GROWTH.measure("n=peak(N)", **options)


def test_the_command_writes_files(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    (model := tmp_path / "model.lamp").write_text(TEXT)
    call = ["measure", str(model), "n=final(N)", "--vary", "r=0,1", "--out"]
    assert main([*call, str(tmp_path / "n.json"), "--plot", str(tmp_path / "n.png")]) == 0
    assert main([*call, str(tmp_path / "n.parquet")]) == 0
    expected = {"r": [0, 1], "n": pytest.approx([1, math.e])}
    assert json.loads((tmp_path / "n.json").read_text()) == expected
    assert parquet.read_table(tmp_path / "n.parquet").to_pydict() == expected
    assert (tmp_path / "n.png").read_bytes().startswith(b"\x89PNG")
