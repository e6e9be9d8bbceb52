import pickle

import numpy as np
import pytest

import lampdsl

PREDATOR = """param K = 2, m = 0.5; species N = 1, P = 1
N' = N * (1 - N / K) - N * P / (1 + N); P' = N * P / (1 + N) - m * P"""


def test_the_regimes_of_a_predator_and_its_prey():
    found = lampdsl.loads(PREDATOR).bifurcate({"K": (0.2, 6, 13), "m": (0.2, 0.9, 11)})
    capacity, death = np.meshgrid(*found.axes.values(), indexing="ij")
    decided = found.behaviour != "undecided"
    assert decided.mean() > 0.97
    assert (found.persists["P"] == (capacity > death / (1 - death)))[decided].all()
    assert ((found.behaviour == "cycles") == (capacity > (1 + death) / (1 - death)))[decided].all()
    assert found.persists["N"][decided].all()
    assert len(found.plot().axes[0].get_legend().get_texts()) == len(found.to_dict()["regimes"])


def test_a_map_dies_out_settles_cycles_or_fails():
    model = lampdsl.loads("param r = 2, K = 1; species x = 0.1; next x = r * x * (1 - x / K)")
    found = model.bifurcate({"r": (0, 5, 5), "K": (1, 2, 2)})
    assert found.behaviour[:, 0].tolist() == ["settles", "settles", "settles", "cycles", "fails"]
    assert found.persists["x"][:, 0].tolist() == [False, True, True, True, False]


def test_growth_without_bound_and_a_stop():
    model = lampdsl.loads("param r = 1, top = 1; species N = 1; N' = r * N; when N > 5 and top > 1 { stop }")
    found = model.bifurcate({"r": (-1, 1, 2), "top": (0, 2, 2)})
    assert found.behaviour.tolist() == [["settles", "settles"], ["grows", "stops"]]


def test_the_range_of_a_cycle_and_its_figure():
    text = "param p = 1; state x = 1, y = 0; let g = p - x^2 - y^2; x' = g * x - y; y' = x + g * y"
    found = pickle.loads(pickle.dumps(lampdsl.loads(text).bifurcate({"p": (-1, 1, 10)})))
    runs = found.attractors
    assert runs.behaviour.tolist() == ["settles"] * 5 + ["cycles"] * 5
    assert runs["x"].max(axis=1) == pytest.approx(np.sqrt(runs.values.clip(0)), abs=1e-3)
    (axes,) = found.plot("y").axes
    stable, unstable = axes.lines[:2]
    assert (stable.is_dashed(), unstable.is_dashed()) == (False, True)
    assert stable.get_xdata().max() == pytest.approx(0, abs=1e-9)


def test_the_orbit_of_period_two():
    model = lampdsl.loads("param r = 2; species x = 0.1; next x = r * x * (1 - x)")
    runs = model.bifurcate({"r": (3, 3.4, 4)}).attractors
    r = runs.values
    both = [(r + 1 + sign * np.sqrt((r - 3) * (r + 1))) / (2 * r) for sign in (-1, 1)]
    assert pytest.approx(np.array(both)) == np.sort(runs["x"][:, -2:]).T
