"""A param that decides the number of helper states can be set and swept like any other."""

import math

import pytest
from numpy.testing import assert_allclose

import lampdsl

LAGGED = "param k = 1, lag = k\nstate x = 1\nnext x = x + x(t - lag)"
GAMMA = "param n = 1\nstate x = 1\nlet y = integral(s^n * exp(-s) * x(t - s), s, 0, inf)"


def test_the_lag_of_a_map():
    model = lampdsl.loads(LAGGED)
    assert model.simulate(until=3, set={"k": 2})["x"].tolist() == [1, 2, 3, 4]
    assert model.sweep({"k": [2, 0, 1]}, until=3)["x"][:, -1].tolist() == [4, 8, 5]
    assert model.sweep({"k": [2]}, until=3)["x"][:, -1].tolist() == [4]
    with pytest.raises(lampdsl.UsageError, match="E223"):
        model.sweep({"k": [1, 1.5]}, until=3)


def test_the_shape_of_a_kernel():
    model, shapes = lampdsl.loads(GAMMA), [1, 1.5, 3]
    assert_allclose(model.simulate(until=1, set={"n": 3})["y"], 6)
    found = model.sweep({"n": shapes}, until=1, points=2)["y"][:, -1]
    assert_allclose(found, [math.gamma(n + 1) for n in shapes], rtol=1e-6)


def test_a_generated_module_refuses_another_value():
    module = lampdsl.loads(LAGGED)._program.module
    assert module.parameters(k=1)["lag"] == 1
    with pytest.raises(ValueError, match="compile the model again"):
        module.parameters(k=2)
