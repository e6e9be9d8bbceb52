"""The Taylor method's quick way through plain steps must miss nothing that the long way finds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lampdsl
from lampdsl import LampWarning
from lampdsl.runtime.compilation import kernel
from lampdsl.solvers.ode.native.solver import describe

CYCLE = """
param a = 1
species N = 1; species P = 0.2
N' = N * (1 - N / 4) - a * N * P / (1 + N)
P' = a * N * P / (1 + N) - 0.4 * P
"""
VARIANTS = {
    "proportional": "",
    "fed": "P' += 0.01 * N",
    "with stops": "N' += 0.3 * N if mod(t, 7 * a) < 1 else 0",
    "drained": "P' += 0.02 * (1.5 - a)",
    "stiff in part": "state s = 0\ns' = 10^(5 * a - 6) * (N - s)",
}


def swept(text, values, **options):
    model = lampdsl.loads(text)
    assert "taylor_series" in kernel(model._program, describe).functions
    return model.sweep({"a": values}, until=60, rtol=1e-7, engine="native", **options)


@pytest.mark.filterwarnings("ignore::lampdsl.LampWarning")
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_member_does_not_depend_on_its_neighbours(variant):
    values, text = np.linspace(0.5, 2.5, 150), CYCLE + VARIANTS[variant]
    order = np.random.default_rng(1).permutation(len(values))
    whole = swept(text, values, threads=1)["N"]
    assert_array_equal(swept(text, values[order], threads=2)["N"], whole[order])
    assert_array_equal(swept(text, values[40:41])["N"], whole[40:41])


@pytest.mark.parametrize("variant", ["proportional", "fed", "with stops"])
def test_an_event_that_never_comes_changes_no_digit(variant):
    """With an event, every step goes the long way."""
    values, text = np.linspace(0.5, 2.5, 40), CYCLE + VARIANTS[variant]
    assert_array_equal(swept(text + "\nwhen N > 99 { N = 1 }", values)["P"], swept(text, values)["P"])


@pytest.mark.parametrize("points", [2, 7, 61, 2000])
def test_full_lanes_that_take_turns_give_the_digits_of_a_few(points):
    """Some members fail midway. No output that was written ahead of its time may be left."""
    values, text = np.linspace(0.5, 2.5, 96), CYCLE + VARIANTS["drained"]
    assert "taylor_overlap" in kernel(lampdsl.loads(text)._program, describe).functions
    with pytest.warns(LampWarning):
        whole = swept(text, values, points=points, threads=1)
        few = [swept(text, values[first::4], points=points)["P"] for first in range(4)]
    assert 0 < np.isfinite(whole.failed_at).sum() < 48
    assert_array_equal(np.isnan(whole["P"]), whole.t > whole.failed_at[:, None])
    assert_array_equal(whole["P"], np.stack(few, axis=1).reshape(96, points))


@pytest.mark.parametrize("power", [2, 4, 6])
def test_a_brief_dip_below_zero_within_a_long_step(power):
    """x = ((t − 33) / 33)ᵖ − a, which the series follows exactly."""
    text = f"param a = 0; state u = -1; species x = 1 - a\nu' = 1 / 33; x' = {power} * u^{power - 1} / 33"
    with pytest.warns(LampWarning, match="1 of 2"):
        found = swept(text, [-1e-4, 1e-4], points=2)
    assert np.isnan(found.failed_at[0])
    assert_allclose(found.failed_at[1], 33 * (1 - 1e-4 ** (1 / power)), rtol=1e-3)


def test_a_brief_crossing_within_a_long_step():
    text = "param a = 0; state x = 0; state v = 1; state seen = 0\nx' = v; v' = -x\nwhen x > a { seen += 1 }"
    assert swept(text, [1 - 1e-5, 1 + 1e-5], points=2)["seen"][:, -1].tolist() == [10, 0]


def test_a_species_that_falls_beyond_doubles_comes_back():
    text = "param a = 1; species N = 1; state r = -60 * a\nN' = r * N; r' = 2 * a"
    assert_allclose(swept(text, [0.01, 1], points=2)["N"][:, -1], 1, rtol=1e-4)
