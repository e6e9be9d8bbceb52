"""Measured series, and terms in time, in every solver: the right values, whatever is shared among lanes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lampdsl
from lampdsl.codegen.passes.time_terms import time_terms
from lampdsl.simulation.plan import draft
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.timeline import Timing
from lampdsl.solvers import discontinuities
from lampdsl.solvers.discontinuities import find_tstops
from lampdsl.solvers.lockstep import setup
from lampdsl.solvers.members import Members

_draw = np.random.default_rng(1)
# Uneven, with a crowd of rows in one place, and some on the grid of the steps.
TIMES = np.unique([0, 3, 6, 12, *_draw.uniform(0, 12, 30).round(3), *(5.01 + np.arange(20) * 1e-4).round(4)])
A, B = _draw.uniform(0.5, 1.5, (2, len(TIMES))).round(3)
INPUTS = f"""
input a = table({TIMES.tolist()}, {A.tolist()})
input b = table({TIMES.tolist()}, {B.tolist()}, between = "steps")
input c = table([1, 4, 9], [2, 5, 3], outside = "hold")
param k = 0.9
"""
NOISE = f"{INPUTS}noise w\nspecies N = 5\nN' = exp(k * a - b) * N - N^2 / 10 + t / 50 + 0.1 * c * N * w\n"


def a(t):
    return np.interp(t, TIMES, A)


def b(t):
    return B[np.searchsorted(TIMES, t, side="right") - 1]


def c(t):
    return np.interp(t, [1, 4, 9], [2, 5, 3])


def test_each_lane_finds_its_own_row():
    model = lampdsl.loads(f"{INPUTS}state x = 0, y = 0, z = 0\nnext x = a(k)\nnext y = b(k)\nnext z = c(k)")
    at = np.clip(
        [*TIMES, *np.nextafter(TIMES, -1), *np.nextafter(TIMES, 13), *_draw.uniform(0, 12, 99)], 0, 12
    )
    found = model.sweep({"k": at}, until=1, points=2)
    for name, series in zip("xyz", (a, b, c), strict=True):
        np.testing.assert_allclose(found[name][:, -1], series(at), rtol=1e-12)


@pytest.mark.parametrize("members", [1, 100])
@pytest.mark.parametrize("varied", ["k", "x"])
def test_a_map_reads_its_terms_in_steps_and_in_events(members, varied, monkeypatch):
    monkeypatch.setattr(setup, "_MAX_CACHED_TERMS", 400)  # The run outlasts the cache.
    text = """
        state x = 0, y = 0
        next x = x + a(t / 50)^k + sin(t)
        when c(t / 50) > 4 { y += log(a(t / 50)) }
    """
    values = np.linspace(0.5, 2, members)
    found = lampdsl.loads(INPUTS + text).sweep({varied: values}, until=600, points=2)
    start, k = (0, values[:, None]) if varied == "k" else (values, 0.9)
    t = np.arange(600)
    np.testing.assert_allclose(found["x"][:, -1], start + (a(t / 50) ** k + np.sin(t)).sum(axis=-1))
    np.testing.assert_allclose(found["y"][:, -1], math.log(a(t[c(t / 50) > 4][0] / 50)))


@pytest.mark.parametrize("method", ["euler", "platen"])
@pytest.mark.parametrize("dt", [0.3, 0.01])
def test_an_sde_steps_to_each_row(method, dt):
    model = lampdsl.loads(f"{INPUTS}noise w\nstate x = 0, y = 0\nx' = a * b + t\ny' = w")
    found = model.simulate(until=12, points=2, runs=70, seed=1, method=method, dt=dt)["x"][:, -1]
    ends = np.unique([*TIMES, *np.arange(0, 12, dt).round(9)])
    early, late = ends[:-1], ends[1:]
    seen = early if method == "euler" else (early + late) / 2
    np.testing.assert_allclose(found, np.sum((late - early) * (a(seen) * b(early) + seen)), rtol=1e-10)


@pytest.mark.parametrize("method", ["euler", "platen"])
@pytest.mark.parametrize("event", ["", "when N > 8 * a { N *= c / 6 }", "at 7 * k { N += a }"])
def test_a_member_has_the_same_path_whatever_its_neighbours(method, event):
    """Neighbours with their own params share no terms, tstops or events with it."""
    model = lampdsl.loads(f"{NOISE}N' += max(a - k, 0)\n{event}")
    options = {"until": 12, "points": 6, "seed": 1, "method": method, "dt": 0.02}
    alone = model.simulate(runs=3, **options)["N"]
    among_others = model.sweep({"k": [0.7, 0.9, 1.1]}, runs=3, **options)["N"][1]
    np.testing.assert_array_equal(alone, among_others)


@pytest.mark.parametrize("k", [{}, {"k": np.linspace(0.7, 1.1, 40)}], ids=["shared", "varied"])
def test_a_paused_run_keeps_its_path_and_searches_only_its_part(k, monkeypatch):
    program = lampdsl.loads(f"{NOISE}N' += max(a - k, 0)")._program
    options = Options(runs=1, seed=7, method="euler", dt=0.125)
    plan = draft(program, 40, lambda points: {n: k[n][points] for n in k}, Timing(0, 12, every=1), options, 1)
    members = plan.members(np.arange(40), np.arange(40))
    whole = plan.solver.solve(plan.problem, members).y

    searched, search = [], discontinuities._search
    monkeypatch.setattr(
        discontinuities, "_search", lambda *given: searched.append(given[-1]) or search(*given)
    )
    for index, time in enumerate(plan.problem.times):
        outcome = plan.solver.solve(plan.problem.paused_after(np.array([time])), members)
        members = members.resumed(outcome.state)
        np.testing.assert_array_equal(outcome.y[..., 0], whole[..., index])
    assert bool(searched) == bool(k)
    assert all(span.high - span.low < 1.001 for span in searched)


CORNERS = lampdsl.loads(f"{INPUTS}state x = 0\nx' = max(a - k, 0)")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 20).map(lambda n: n / 10 + 1e-5), min_size=1, max_size=5))
def test_tstops_are_the_rows_and_each_members_own_crossings(levels):
    members = Members({"k": np.array(levels)}, np.zeros((1, len(levels))))
    found = find_tstops(CORNERS._program, members, 0.0, 12.0, with_landmarks=False)
    for k, first in zip(levels, found.first, strict=True):
        shares = (k - A[:-1]) / np.diff(A)
        crossings = (TIMES[:-1] + shares * np.diff(TIMES))[(shares > 0) & (shares < 1)]
        expected = np.sort([*TIMES[1:], *crossings])
        np.testing.assert_allclose(found.times[first:][: len(expected)], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("rate", "varied", "expected"),
    [
        ("k * a * x + t / 2", [], ["where"]),
        ("exp(k * a) * c^2.5 + x", [], ["*"]),
        ("exp(k * a) * x", ["k"], ["where"]),
        ("exp(k * t) * x + exp(t * x)", [], ["exp"]),
        ("x if t < k else t^2", [], []),
    ],
)
def test_only_costly_terms_of_time_and_shared_params_are_taken_out(rate, varied, expected):
    equations = lampdsl.loads(f"{INPUTS}state x = 0\nx' = {rate}")._program.equations
    terms = time_terms(equations.rates, equations.time, equations.params[: len(varied)])
    assert [term.args[0].op if term.op == "named" else term.op for term in terms] == expected


@pytest.mark.parametrize("members", [1, 40])
@pytest.mark.parametrize("method", ["auto", "dop853"])
def test_an_ode_integrates_its_inputs(members, method):
    k = np.linspace(1, 2, members)
    model = lampdsl.loads(f"{INPUTS}state x = 0\nx' = k * a * b")
    found = model.sweep({"k": k}, until=12, points=2, method=method, engine="native")["x"][:, -1]
    np.testing.assert_allclose(found, k * np.sum(np.diff(TIMES) * (A[1:] + A[:-1]) / 2 * B[:-1]), rtol=1e-9)
