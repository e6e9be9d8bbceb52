"""A run that cannot go on names the state and the time."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lampdsl

FAILURES = {
    "state x = 1\nx' = sqrt(x - 2)": ("E501", 0),
    "state x = 1\nx' = sqrt(1.5 - t)": ("E501", 1.5),
    "state x = 0; state y = 1\ny' = -1\nx' = sqrt(y)": ("E501", 1),
    "state x = 0\nx' = 1 / x": ("E501", 0),
    "param a = 1, b = log(a - 2 * a^2 + t0), t0 = 0\nstate x = 0\nx' = b": ("E501", 0),
    "state x = 1\nx' = x^2": ("E502", 1),
    "species x = 1\nx' = x^3": ("E502", 0.5),
    "state x = -1\nx' = -x^2": ("E502", 1),
    "state x = 0\nx' = exp(x)": ("E502", 1),
    "state x = 1\nx' = -1 / x": ("E502", 0.5),
    "state x = 0\nx' = 1 / (t - 1.25)^2": ("E502", 1.25),
    "species x = 1\nx' = -1": ("E503", 1),
    "species x = 1\nx' = -sqrt(x) - 1": ("E503", 2 - 2 * np.log(2)),
    "species x = 1\nx' = x * (1 - 2 / x)": ("E503", np.log(2)),
    "species x = 1e-12\nx' = -1e-12": ("E503", 1),
    "species x = 0\nx' = -1": ("E503", 0),
    "species x = 0.9999\nx' = 2 * (t - 1)": ("E503", 0.99),
}


@pytest.mark.parametrize("text", FAILURES)
def test_cause_state_and_time(text, engine):
    code, time = FAILURES[text]
    with pytest.raises(lampdsl.RunError) as caught:
        lampdsl.loads(f"species bystander = 1\nbystander' = -bystander\n{text}").simulate(
            until=3, points=2, engine=engine
        )
    (found,) = caught.value.diagnostics
    assert found.code == code
    assert (
        re.search(r"\bx\b", found.message) and "x'" in found.span.source.text.split("\n")[found.span.line - 1]
    )
    assert float(re.search(r"t = ([-+.e\d]*\d)", found.message)[1]) == pytest.approx(time, abs=1e-5)
    assert found.hint


def test_overflow_is_a_blow_up(engine):
    with pytest.raises(lampdsl.RunError, match=r"N grows without bound near t = 70\d"):
        lampdsl.loads("species N = 1\nN' = N").simulate(until=1000, engine=engine)


def test_the_hint_names_the_let_at_fault(engine):
    with pytest.raises(lampdsl.RunError, match="share is nan"):
        lampdsl.loads("species F = 0\nlet share = F / (F + t)\nF' = share + 1").simulate(
            until=1, engine=engine
        )


def test_a_fixed_step_that_is_too_long_says_so(engine):
    with pytest.raises(lampdsl.RunError, match=r"(?s)N goes below zero.*smaller --dt"):
        lampdsl.loads("species N = 1\nN' = -3 * N").simulate(until=5, method="euler", dt=1, engine=engine)


def test_a_species_may_touch_zero(engine):
    run = lampdsl.loads("species N = 1\nN' = cos(t)").simulate(until=4 * np.pi, points=9, engine=engine)
    assert_allclose(run["N"], 1 + np.sin(run.t), atol=1e-8)
    assert run["N"].min() >= 0


def test_failed_members_leave_the_others_whole(engine):
    model = lampdsl.loads("param a = 1, x0 = 1\nspecies x = x0\nlet two = 2\nx' = a * x^2")
    with pytest.warns(lampdsl.LampWarning) as caught:
        grid = model.sweep({"x0": [1, -1], "a": [0.25, 2, -1]}, until=1, points=5, engine=engine)
    messages = "\n".join(str(warning.message) for warning in caught)
    assert "4 of 6 members failed, 1 in this way (E502)" in messages and "x0 = 1, a = 2" in messages
    assert_allclose(grid["x"][0, [0, 2]], 1 / (1 - np.array([[0.25], [-1]]) * grid.t), rtol=1e-7)
    assert_allclose(grid["x"][0, 1], [1, 2, np.nan, np.nan, np.nan], rtol=1e-7)
    assert_allclose(grid["two"][0, 1], [2, 2, np.nan, np.nan, np.nan])
    assert np.isnan(grid["x"][1]).all()
    assert_allclose(grid.failed_at, [[np.nan, 0.5, np.nan], [0, 0, 0]], rtol=1e-6)


def test_a_sweep_fails_if_all_members_do():
    with pytest.raises(lampdsl.RunError, match="all 100 members failed"):
        lampdsl.loads("param a = 1\nspecies x = 1\nx' = -a").sweep({"a": np.linspace(1, 2, 100)}, until=2)
