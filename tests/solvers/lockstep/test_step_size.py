"""The step that is chosen for noise, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lampdsl
from lampdsl.errors import LampWarning
from lampdsl.simulation.plan import draft
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.timeline import Timing
from lampdsl.solvers.lockstep import step_size

SEASON = "param a = 1; state x = 0; x' = (1 + a * cos(2 * pi * t)) * w"
INVADER = "x' = 0.02 * x * (1 - x / 100000) + sqrt(2 * x) * w"


def model(text):
    return lampdsl.loads(f"noise w; {text}")


def last(text, until, name="x", runs=4000, **options):
    return model(text).simulate(until=until, points=2, runs=runs, seed=1, **options)[name][:, -1]


@pytest.mark.parametrize(("fine_steps", "splits"), [(11, False), (13, False), (4, True)])
def test_paired_runs_follow_one_brownian_path(fine_steps, splits):
    program = model("state x = 0; x' = w; every 0.7 { x += 0 }")._program
    plan = draft(program, 1, lambda _: {}, Timing(0, 12, 4), Options(dt=1, runs=20_000, seed=1), 1)
    members = plan.members(np.zeros(20_000, int), np.arange(20_000))
    coarse = replace(plan.problem, fine_steps=fine_steps)
    fine = replace(plan.problem.with_settings(dt=4 / fine_steps), splits_cut_steps=splits)
    np.testing.assert_allclose(*(plan.solver.solve(each, members).y for each in (coarse, fine)), atol=1e-9)
    path = plan.solver.solve(replace(coarse, times=np.arange(7.0)), members).y[0]
    np.testing.assert_allclose(np.cov(np.diff(path).T), np.eye(6), atol=0.04)


@pytest.mark.parametrize(
    ("rate", "until", "variance"),
    [
        # The limit of the integral of exp(-u / 10) (1 + cos 2πu)².
        ("-0.05 * x + (1 + cos(2 * pi * t)) * w", 1000, 3.8737**2),
        ("sin(2 * pi * t) * w", 500, 250),
        ("(1 + (t > 900) * cos(2 * pi * t)) * w - (t < 900) * w", 1000, 150),
        ("exp(-((t - 50.33) / 0.05)^2) * w", 100, 0.05 * math.sqrt(math.pi / 2)),
    ],
    ids=["season", "zero at each step", "late season", "pulse"],
)
def test_noise_that_varies_with_time(rate, until, variance):
    assert last(f"state x = 0; x' = {rate}", until).var() == pytest.approx(variance, rel=0.08)


def test_a_season_between_yearly_events():
    text = "state x = 0; x' = sin(2 * pi * t)^2 + 0.001 * w; every 1 { x += 1 }"
    assert last(text, 20_000, runs=1) == pytest.approx(30_000, rel=1e-3)


def test_a_cycle_that_only_noise_excites():
    """Its energy grows by a half in each unit of time, which x and y share."""
    x = last("state x = 0, y = 0; x' = -y + w; y' = x", 1000)
    assert x.var() == pytest.approx(500, rel=0.07)


def test_noise_that_drives_a_nonlinear_rate():
    """The correlation of cos(x) falls as exp(-4.5 t), from a variance of one half."""
    y = last("state x = 0, y = 0; x' = 3 * w; y' = cos(x)", 500, "y")
    assert y.var() == pytest.approx(500 / 4.5, rel=0.08)


@pytest.mark.parametrize(
    "start", ["species x = 1", "species x = 0; at 701 { x = 1 }"], ids=["at the start", "introduced"]
)
def test_the_chance_that_one_invader_establishes(start):
    """Feller's is 1 − exp(−0.02 / (1 − exp(−0.02 t))), after a time t."""
    invaded = model(f"{start}; {INVADER}")
    with pytest.warns(LampWarning, match="W520"):
        dt = invaded.simulate(until=2000, seed=1, runs=32).settings["dt"]
        x = last(f"species x = 1; {INVADER}", 200, runs=40_000, dt=dt)
    assert (x > 0).mean() == pytest.approx(-math.expm1(0.02 / math.expm1(-4)), abs=0.0025)


def test_a_threshold_is_not_missed_between_long_steps():
    runs = model("state x = 0; x' = w; when x > 1 { stop }").simulate(until=1000, every=10, runs=4000, seed=1)
    assert (runs["x"][:, 1] > 1).mean() == pytest.approx(2 * stats.norm.sf(10**-0.5), abs=0.04)


@pytest.mark.parametrize("members", [8, 500])
def test_one_member_of_a_sweep_shortens_the_step(members):
    seasonal = model(SEASON)
    sweep = seasonal.sweep({"a": 1.0 * (np.arange(members) == 3)}, until=1000, points=2, seed=1)
    assert sweep.settings["dt"] == seasonal.simulate(until=1000, seed=1).settings["dt"] < 0.2


@pytest.mark.filterwarnings("ignore:(?s).*W520")
@pytest.mark.parametrize(
    ("text", "until", "dt"),
    [
        ("state x = 0; x' = -x + w", 100, 0.1),
        ("species N = 10; N' = N * (1 - N / 100) + sqrt(N) * w", 50, 0.05),
        ("species N = 0.1; state u = 0; N' = 0.1 - N + sqrt(N) * w; u' = 1 - u", 100, 0.1),
        ("species N = 100; N' = 0.2 * N * w; when N < 10 { stop }", 100, 0.1),
        ("state x = 0; x' = (mod(t, 1) < 0.01) * w", 1000, 1),
        (
            "state x = 1, y = 1, z = 1; x' = 10 * (y - x) + w; y' = x * (28 - z) - y; z' = x * y - 8 / 3 * z",
            50,
            2e-4,
        ),
    ],
    ids=["linear", "demographic", "reflected", "threshold", "pulses", "chaos"],
)
def test_a_step_that_was_right_in_the_first_release_stays(text, until, dt):
    assert model(text).simulate(until=until, seed=1).settings["dt"] == dt


def test_the_step_depends_on_no_seed_threads_outputs_or_memory():
    steps = set()
    for options in ({"seed": 1, "threads": 1}, {"seed": 2, "threads": 3, "points": 7, "runs": 40}):
        step_size._SETTLED.clear()
        steps.add(
            model("state x = 0, y = 0; x' = 3 * w; y' = cos(x)")
            .simulate(until=1000, **options)
            .settings["dt"]
        )
    assert len(steps) == 1 and steps.pop() < 1


def test_a_remembered_step_is_not_that_of_other_params():
    seasonal = model(SEASON)
    steps = [seasonal.simulate(until=1000, seed=1, set={"a": a}).settings["dt"] for a in (0, 1, 0)]
    assert steps[0] == steps[2] == 1 > steps[1]


def test_too_few_steps_get_a_warning():
    with pytest.warns(LampWarning, match="W522.*noise of x changes"):
        model(SEASON).simulate(until=1e6, seed=1)


@pytest.mark.parametrize("rate", ["x' = sin(2 * pi * t) * w; y' = 0", "x' = 3 * w; y' = cos(x)"])
def test_a_given_step_that_is_far_too_long_gets_a_warning(rate):
    with pytest.warns(LampWarning, match="W522"):
        last(f"state x = 0, y = 0; {rate}", 100, runs=500, dt=1)
    last(f"state x = 0, y = 0; {rate}", 100, runs=500, dt=0.1)
