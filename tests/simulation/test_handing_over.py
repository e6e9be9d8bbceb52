"""A run that starts on SciPy, as an analysis may prefer, moves to the native engine if it has far to go."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lampdsl
from lampdsl.simulation import run_options

OSCILLATOR = lampdsl.loads("state x = 1; state v = 0\nx' = v; v' = -x")
DOSED = lampdsl.loads("species N = 0\nN' = -N\nevery 0.01 { N += 1 }")
PULSED = lampdsl.loads("state x = 0\nx' = 1 if mod(t, 1) < 0.25 else 0")


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(run_options, "_NATIVE_FROM_STEPS", 1000)
    monkeypatch.setattr(run_options, "_is_native_quicker", lambda *_: False)


@pytest.mark.parametrize("rtol", [None, 1e-10])
@pytest.mark.parametrize(
    ("model", "name", "short", "long", "exact"),
    [
        (OSCILLATOR, "x", 5, 1000, np.cos),
        (DOSED, "N", 0.1, 100, lambda t: np.expm1(-t) / np.expm1(-0.01)),
        (PULSED, "x", 3, 1000, lambda t: t / 4),
    ],
    ids=["steps", "events", "stops"],
)
def test_by_the_count_of_steps(model, name, short, long, exact, rtol):
    for until, engine in ((short, "scipy"), (long, "native")):
        run = model.simulate(until=until, points=2, rtol=rtol)
        assert run.settings["engine"] == engine
        assert_allclose(run[name][-1], exact(until), rtol=5e-7)
        assert_array_equal(run[name], model.simulate(until=until, points=2, rtol=rtol, engine=engine)[name])


@pytest.mark.parametrize("choice", [{"engine": "scipy"}, {"method": "lsoda"}])
def test_a_choice_of_scipy_holds(choice):
    assert OSCILLATOR.simulate(until=300, rtol=1e-8, **choice).settings["engine"] == "scipy"
