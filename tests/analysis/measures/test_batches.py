"""Batches are measured as they run, and agree with closed forms or with one member at a time."""

import math
from pathlib import Path

import numpy as np
import pytest

import lampdsl
from lampdsl import LampWarning
from lampdsl.analysis.claims import without_paths
from lampdsl.analysis.claims.run_cache import Runs

WAVE = lampdsl.loads("param w = 1\nstate x = 0, v = 1\nx' = w * v\nv' = -w * x\ntime 0 to 7")
SPEEDS = np.linspace(1, 3, 300)


@pytest.fixture
def no_paths(monkeypatch):
    monkeypatch.delattr(Runs, "paths")


@pytest.mark.parametrize("method", ["auto", "dop853", "rodas5p"])
def test_extremes_and_brief_passages(no_paths, method):
    measures = {
        "peak(x)": 1,
        "trough(2 * x + v + 1)": 1 - math.sqrt(5),
        "peak(-x / w, 0.1, 0.5)": -np.sin(0.1 * SPEEDS) / SPEEDS,
        "first(x > 0.99999)": math.asin(0.99999) / SPEEDS,
        "first(x <= -0.5)": 7 * math.pi / 6 / SPEEDS,
        "first(x > 1.0001)": math.inf,
    }
    found = WAVE.measure(list(measures), vary={"w": SPEEDS}, method=method, rtol=1e-11)
    for name, expected in measures.items():
        assert found[name] == pytest.approx(expected, rel=1e-6), name


def test_products_and_averages(no_paths):
    found = WAVE.measure("a=peak(x * v)", "b=average(x^2 + v^2 + t, 1, 3)", vary={"w": SPEEDS})
    assert found["a"] == pytest.approx(0.5, rel=1e-6)
    assert found["b"] == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("spike", ["exp(-1e8 * (x - 0.3)^2)", "1 / (1 + 1e8 * (x - 0.3)^2)"])
def test_a_spike_cannot_hide(spike):
    found = WAVE.measure(f"y=peak({spike})", vary={"w": SPEEDS}, until=1)
    assert found["y"] == pytest.approx(1, rel=1e-6)


def test_in_log_space(no_paths):
    model = lampdsl.loads("param a = 1\nspecies N = 1\nN' = -a * N * cos(t)\ntime 0 to 3")
    depths = np.linspace(200, 400, 300)
    found = model.measure("low=trough(N)", "when=first(N < 1e-80)", vary={"a": depths}, rtol=1e-11)
    assert np.log(found["low"]) == pytest.approx(-depths, abs=1e-6)
    assert found["when"] == pytest.approx(np.arcsin(80 * math.log(10) / depths), rel=1e-6)


def test_just_before_an_event(no_paths):
    model = lampdsl.loads("param a = 1\nspecies N = 0\nN' = a\nevery 2 { N = 0 }\ntime 0 to 5")
    assert model.measure("x=peak(N)", vary={"a": SPEEDS})["x"] == pytest.approx(2 * SPEEDS)


def test_a_passage_before_a_failure():
    model = lampdsl.loads("param a = 1\nstate x = 1\nx' = a * x^2\ntime 0 to 2")
    assert model.measure("y=first(x > 2)", vary={"a": SPEEDS})["y"] == pytest.approx(0.5 / SPEEDS)


def test_a_map(monkeypatch):
    monkeypatch.setattr(without_paths, "_MANY_STEPS", 1)
    model = lampdsl.loads("param r = 1\nspecies N = 10\nnext N = N * exp(r * (1 - N / 100))\ntime 0 to 30")
    vary = {"r": [0.5, 1.9, 2.3]}
    found, steps = (
        model.measure("a=peak(N)", "b=trough(N, 5, 9)", "c=average(N, 2, 7)", vary=vary),
        model.sweep(vary)["N"],
    )
    assert found["a"] == pytest.approx(steps.max(axis=1))
    assert found["b"] == pytest.approx(steps[:, 5:10].min(axis=1))
    assert found["c"] == pytest.approx(steps[:, 2:8].mean(axis=1))


def test_jumps_between_outputs():
    model = lampdsl.loads("species N = 0\nflow -> N @ 1\nflow N -> @ 20 * N\ntime 0 to 4")
    options = {"method": "gillespie", "runs": 20, "seed": 3}
    found = model.measure("top=peak(N)", "when=first(N > 0)", "mean=average(N, 1, 4)", **options)
    run = model.simulate(points=40_001, **options)
    counts = run["N"]
    assert (found["top"] == counts.max(axis=1)).all()
    first = np.where(counts.any(axis=1), run.t[(counts > 0).argmax(axis=1)], np.inf)
    assert found["when"] == pytest.approx(first, abs=1e-4)
    assert found["mean"] == pytest.approx(counts[:, 10_000:].mean(axis=1), abs=3e-4)


def test_a_path_with_noise_at_every_step():
    model = lampdsl.loads("noise w\nspecies N = 1\nN' = N * w\ntime 0 to 1")
    options = {"dt": 0.01, "runs": 3, "seed": 3}
    found, steps = model.measure("x=peak(N)", **options), model.simulate(points=101, **options)["N"]
    assert found["x"] == pytest.approx(steps.max(axis=1), rel=1e-9)


def test_equilibria_of_the_web_are_those_of_one_at_a_time(monkeypatch):
    model = lampdsl.load(Path(__file__).parents[3] / "specs" / "food_web" / "web.lamp")
    measures, options = (
        [*(f"equilibrium({name})" for name in "PHLCS"), "return_time()"],
        {"draws": 12, "seed": 1},
    )
    with monkeypatch.context() as patched:
        patched.delattr(Runs, "equilibria")
        together = model.measure(measures, **options)
    monkeypatch.setattr(Runs, "solves_rests_together", False)
    alone = model.measure(measures, **options)
    for name in measures:
        assert together[name] == pytest.approx(alone[name], rel=1e-9, abs=0)


def test_equilibria_at_special_values():
    model = lampdsl.loads(
        "param a = 1, b = 1\nspecies x = 1, y = 1\nx' = x * (1 - x - a * y)\ny' = y * (1 - y - b * x)"
    )
    a = np.array([-0.5, 0, 0.25, 0.5, 0.75, 1, 1.25, 2, 4, 8])
    with pytest.warns(LampWarning, match="no value in 5 of 20 members"):
        found = model.measure("n=equilibrium(x)", vary={"b": [0.5, 2], "a": a})["n"]
    # At a = 1 the equilibria trade their stability, and beyond it either species wins if b > 1.
    assert found[0, :5] == pytest.approx((1 - a[:5]) / (1 - a[:5] / 2))
    assert (found[0, 6:] == 0).all()
    assert np.isnan(found[0, 5]) and np.isnan(found[1, 6:]).all()
    assert found[1, :6] == pytest.approx(1)


def test_equilibria_follow_a_conserved_total():
    model = lampdsl.loads("species A = 1, B = 0\nflow A -> B @ A\nflow B -> A @ 3 * B")
    found = model.measure("b=equilibrium(B)", "time=return_time()", vary={"A": SPEEDS})
    assert found["b"] == pytest.approx(SPEEDS / 4)
    assert found["time"] == pytest.approx(1 / 4)
