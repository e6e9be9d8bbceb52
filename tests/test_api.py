import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lampdsl

GROWTH = """
param K = 10, half = K / 2, r = 1
species x = half / 5
species y = 2 * x + crowding
let crowding = x / K
x' = r * x * (1 - crowding)
scenario large { K = 40 }
scenario free { crowding = 0 }
time 0 to 1
"""


@pytest.mark.parametrize(
    ("options", "x", "y"),
    [
        ({}, 1, 2.1),
        ({"set": {"K": 40}}, 4, 8.1),
        ({"set": {"K": "4 * 10 * r"}}, 4, 8.1),
        ({"scenario": "large", "set": {"half": 5}}, 1, 2.025),
        ({"scenario": "large", "set": {"K": 20}}, 2, 4.1),
        ({"set": {"x": 3}}, 3, 6.3),
        ({"scenario": "free"}, 1, 2),
        ({"scenario": "free", "set": {"crowding": 0.5}}, 1, 2.5),
    ],
)
def test_whatever_depends_on_a_change_follows_it(options, x, y, engine):
    run = lampdsl.loads(GROWTH).simulate(engine=engine, **options)
    assert_allclose([run["x"][0], run["y"][0]], [x, y], rtol=1e-15)


def test_a_let_can_be_swept():
    grid = lampdsl.loads(GROWTH).sweep({"crowding": [0, 0.5, 1]}, last_only=True)
    assert_allclose(grid["x"][:, 0], np.exp([1, 0.5, 0]), rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"until": 0.3, "every": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"until": 0.7, "points": 8}, [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ({"until": 1, "every": 0.4}, [0, 0.4, 0.8, 1]),
        ({"until": 1, "every": 1 / 3}, [0, 1 / 3, 2 / 3, 1]),
        ({"until": 1, "every": 5}, [0, 1]),
        ({"start": -0.2, "until": 0.1, "every": 0.1}, [-0.2, -0.1, 0, 0.1]),
        ({"start": 1990.1, "until": 1990.4, "points": 4}, [1990.1, 1990.2, 1990.3, 1990.4]),
        ({"until": 2, "points": 1}, [2]),
        ({"until": 0}, [0]),
    ],
)
def test_output_times(options, times, engine):
    run = lampdsl.loads("state x = t\nx' = 1").simulate(engine=engine, **options)
    assert run.t.tolist() == times
    assert_allclose(run["x"], times, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        *({"until": value} for value in (-1, np.nan, np.inf, "ten", 10**400)),
        *({"points": value} for value in (0, 2.5, 10**12)),
        *({"every": value} for value in (0, -1, 1e-300)),
        *({"rtol": value} for value in (0, 1, 1e-20)),
        *(
            {"set": value}
            for value in ({"k": 1}, {"K": np.nan}, {"K": [1, 2]}, {"K": "2 +"}, {"K": "x"}, [1])
        ),
        {"points": 3, "every": 1},
        {"atol": -1},
        {"threads": 0},
        {"dt": 0.1},
        {"method": "euler"},
        {"method": "euler", "dt": 1e-15},
        {"method": "lsoda", "engine": "native"},
        {"engine": "gpu"},
        {"scenario": "larg"},
    ],
)
def test_a_wrong_call_is_refused(options):
    with pytest.raises(lampdsl.UsageError):
        lampdsl.loads(GROWTH).simulate(**options)


@pytest.mark.parametrize(
    "vary",
    [
        {},
        {"k": [1]},
        {"K": []},
        {"K": ["a"]},
        {"K": [[1, 2]]},
        {"K": [np.nan]},
        dict.fromkeys("Kxr", range(9999)),
    ],
)
def test_a_wrong_sweep_is_refused(vary):
    with pytest.raises(lampdsl.UsageError):
        lampdsl.loads(GROWTH).sweep(vary)


def test_a_model_without_states(engine):
    assert lampdsl.loads("let x = 2 * t").simulate(until=1, points=3, engine=engine)["x"].tolist() == [
        0,
        1,
        2,
    ]


def test_a_model_keeps_its_text_and_pickles(tmp_path):
    path = tmp_path / "growth.lamp"
    path.write_text(GROWTH)
    model = lampdsl.load(path)
    path.unlink()
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.name, copy.states, copy.lets) == ("growth", ("x", "y"), ("crowding",))
    grid = copy.sweep({"r": [1, 2]}, scenario="large")
    assert_array_equal(pickle.loads(pickle.dumps(grid))["crowding"], grid["x"] / 40)
