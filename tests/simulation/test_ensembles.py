import math
import pickle
import tracemalloc

import numpy as np
import pytest
from pytest import approx

import lampdsl
from lampdsl.cli import main
from lampdsl.simulation import summary

DEATHS = """
param m = 1
species N = 3
state x = uniform(0, 1)
let twice = 2 * N
flow N -> @ m * N
time 0 to 2
scenario harsh { m = 2 }
"""
EXACT = {"method": "gillespie", "seed": 1, "points": 3}


@pytest.fixture
def deaths():
    return lampdsl.loads(DEATHS)


def test_a_summary_is_that_of_the_same_runs(deaths):
    runs, found = (deaths.simulate(runs=3000, summary=each, **EXACT) for each in (False, True))
    for name in ("N", "x", "twice"):
        assert found[f"mean({name})"] == approx(runs[name].mean(axis=0))
        assert found[f"sd({name})"] == approx(runs[name].std(axis=0, ddof=1))
        assert found[f"q05({name})"] == approx(np.quantile(runs[name], 0.05, axis=0))
    assert found["extinct(N)"] == approx((1 - np.exp(-found.t)) ** 3, abs=0.03)
    assert "extinct(x)" not in found
    assert pickle.loads(pickle.dumps(found))["median(N)"].tolist() == [3, 1, 0]


def test_a_summary_does_not_hold_its_runs(deaths, monkeypatch):
    monkeypatch.setattr(summary, "_BLOCK_VALUES", 1 << 15)
    deaths.simulate(runs=100, summary=True, **EXACT)  # A few runs would compile another stepper.
    tracemalloc.start()
    found = deaths.simulate(runs=400_000, summary=True, **EXACT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400_000 * 9 * 8 / 3
    assert found["mean(N)"][-1] == approx(3 * math.exp(-2), abs=0.004)
    assert found["q25(x)"][0] == approx(0.25, abs=0.003 + found.settings["rank_error"])


def test_a_summary_leaves_out_the_runs_that_have_failed():
    model = lampdsl.loads("species N = randint(0, 3)\nflow N -> @ 0\nat 1 { N -= 1 }")
    with pytest.warns(lampdsl.LampWarning, match="leaves them out"):
        found = model.simulate(until=2, runs=4000, summary=True, **EXACT)
    assert found["runs"] == approx([4000, 3000, 3000], rel=0.04)
    assert found["mean(N)"] == approx([1.5, 1, 1], abs=0.07)


def test_scenarios_and_sweeps_share_their_streams(deaths):
    both = deaths.simulate(scenario=["base", "harsh"], runs=50, **EXACT)["N"]
    assert (both == deaths.sweep({"m": [1, 2]}, runs=50, **EXACT)["N"]).all()
    # Twice the rate makes the same jumps in half the time.
    assert (both[0, :, 2] == both[1, :, 1]).all()


def test_the_axes_of_a_table_and_a_dataset(deaths):
    result = deaths.sweep({"N": [1, 2, 3, 4]}, scenario=["base", "harsh"], runs=5, **EXACT)
    assert list(result.to_pandas())[:5] == ["scenario", "initial(N)", "run", "t", "N"]
    assert result.to_xarray()["N"].shape == result["N"].shape == (2, 4, 5, 3)


def test_the_seed_that_was_drawn_repeats_the_result(tmp_path, capsys):
    (file := tmp_path / "deaths.lamp").write_text(DEATHS)
    call = ["simulate", str(file), "--method", "gillespie", "--runs", "3"]
    assert main(call) == 0
    first = capsys.readouterr()
    assert first.out.startswith("run,t,N,x,twice\n0,0.0,3.0,")
    assert main([*call, "--seed", first.err.split()[1]]) == 0
    assert capsys.readouterr() == (first.out, "")


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        ("flow N -> @ N", {"runs": 2}, "E404"),
        ("flow N -> @ N", {"method": "gillespie", "summary": True}, "E404"),
        ("flow N -> @ N", {"method": "gillespie", "runs": 0}, "E400"),
        ("flow N -> @ N", {"method": "gillespie", "seed": -1}, "E400"),
        ("flow N -> @ N", {"method": "gillespie", "seed": 1.5}, "E400"),
        ("flow N -> @ N", {"method": "gillespie", "dt": 0.1}, "E401"),
        ("flow N -> @ N", {"method": "gillespie", "engine": "scipy"}, "E401"),
        ("flow N -> @ N", {"method": "tau-leap", "atol": 1}, "E401"),
        ("flow N -> @ N", {"method": "gillespie", "runs": 10**9}, "E403"),
        ("flow N -> @ N", {"scenario": ["base", None]}, "E401"),
        ("noise xi; N' = N * xi", {"method": "rk4", "dt": 0.1}, "E401"),
        ("noise xi; N' = N * xi", {"rtol": 1e-3}, "E401"),
        ("next N = N", {"dt": 0.5}, "E401"),
        ("next N = N", {"every": 0.5}, "E405"),
    ],
)
def test_options_that_do_not_suit_the_model(text, options, code):
    with pytest.raises(lampdsl.UsageError, match=code):
        lampdsl.loads(f"species N = 1\n{text}").simulate(until=1, **options)
