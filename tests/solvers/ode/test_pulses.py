"""No solver steps over a pulse: each of these has a known area."""

from math import acos, comb, pi, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lampdsl

AREAS = {
    "1000 if 50 <= t < 50.001 else 0": 1,
    "1000 if 50 < t and t <= 50.001 else 0": 1,
    "0 if t < 37.5 or t > 37.501 else 1000": 1,
    "1000 * (t > 12) * (t < 12.001)": 1,
    "1e6 if t < 1e-6 else 0": 1,
    "1e6 if t > 100 - 1e-6 else 0": 1,
    "1000 if mod(t, 10) < 0.001 else 0": 10,
    "1000 if 3 <= mod(t - 1, 10) < 3.001 else 0": 10,
    "1000 if 2 * t - 9 > 0 and t / 3 < 1.501 else 0": 3,
    "1000 if t / 10 - floor(t / 10) > 0.9999 else 0": 10,
    "500 if abs(t - 33) < 0.001 else 0": 1,
    "500 if (t - 33)^2 < 1e-6 else 0": 1,
    "50 if t^2 - 66 * t + 1089 < 1e-4 else 0": 1,
    "1 if sin(t) > 0.999999 else 0": 16 * 2 * acos(0.999999),
    "1000 if floor(1000 * t) == 4321 else 0": 1,
    "1000 * max(0, 1 - 1000 * abs(t - 61))": 1,
    "500 * (sign(t - 7) - sign(t - 7.001))": 1,
    "1e6 * (t - 20) if 20 < t < 20.002 else 0": 2,
    "1e6 * (t - 20) * exp(-1000 * (t - 20)) if t > 20 else 0": 1,
    "sqrt(1 - (t - 50)^2) if 49 < t < 51 else 0": pi / 2,
    "1000 * exp(-((t - 43) / 0.001)^2)": sqrt(pi),
    "1000 * exp(-1000 * abs(t - 43))": 2,
    "100 * (sigmoid(1e4 * (t - 20)) - sigmoid(1e4 * (t - 20.01)))": 1,
    "sin(pi * t / 50)^20000": 100 * (comb(20000, 10000) / 2**20000),
}


@pytest.mark.parametrize("rate", AREAS)
@pytest.mark.parametrize("kind", ["state", "species"])
def test_area(rate, kind, engine):
    run = lampdsl.loads(f"{kind} x = 0\nx' = {rate}").simulate(until=100, points=2, engine=engine)
    assert run["x"][-1] == pytest.approx(AREAS[rate], rel=5e-7)


@pytest.mark.parametrize("method", ["euler", "heun", "rk4"])
def test_fixed_steps_stop_at_a_pulse(method, engine):
    model = lampdsl.loads("state x = 0\nlet on = 3.3 <= t < 3.301\nx' = 1000 * on")
    assert model.simulate(until=10, method=method, dt=1, engine=engine)["x"][-1] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("method", ["rodas5p", "radau", "bdf", "rk45"])
def test_every_method_stops_at_a_pulse(method):
    model = lampdsl.loads("species x = 1\nx' = -x * (1000 if mod(t, 4) > 3.999 else 0)")
    assert model.simulate(until=10, method=method)["x"][-1] == pytest.approx(np.exp(-2), rel=5e-7)


def test_each_member_has_its_own_pulses():
    model = lampdsl.loads("""
        param period = 1, width = 0.001, height = 1
        state x = 0
        x' = height if mod(t, period) < width else 0
    """)
    periods, widths = np.array([0.7, 3.1, 9.9, 200]), np.linspace(1e-4, 1e-3, 20)
    grid = model.sweep({"period": periods, "width": widths, "height": [1, 2]}, until=100, last_only=True)
    assert_allclose(
        grid["x"][..., 0], np.ceil(100 / periods)[:, None, None] * widths[:, None] * [1, 2], rtol=1e-7
    )
