"""A member's whole state can come out at a pause, be copied, and go back in."""

from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from scipy import stats

import lampdsl
from lampdsl.codegen.abi import Status
from lampdsl.simulation.plan import draft
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.timeline import Timing

EVENTS = "state z = 0\nevery 3 { z += normal(0, 1) }\nwhen N > 22 { z += 1 }\nat 5 { N += 2 }\n"
FLOWS = "species N = 20\nflow -> N @ 8 + 4 * sin(t)\nflow N -> @ 0.4 * N\n"
NOISE = "species N = 20\nnoise w\nN' = 0.5 * N * (1 - N / 22) + 0.2 * N * w\n"
DELAY = "species N = 10\nlet before = N(t - 1.5)\nN' = 0.9 * N * (1 - before / 20)"
FISH = """
species N = 20
agents Fish = 20 {
  trait size = uniform(0, 1)
  step {
    size += normal(0.1, 0.1)
    if bernoulli(0.2) { die }
    if bernoulli(0.3 * (1 - count(Fish) / 80)) { spawn 1 }
  }
}
agents Snail = 3 {
  trait age = 0
  step { age += count(Fish) }
}
let sizes = sum(Fish.size) + sum(Snail.age)
next N = 0.5 * N + 0.5 * count(Fish)
"""
RANDOM = {
    "map": ("species N = 20\nnext N = poisson(10 + 0.5 * N)\n" + EVENTS, {}),
    "sde": (NOISE + EVENTS, {"dt": 0.1}),
    "sde, paused within steps": (NOISE + EVENTS, {"dt": 0.37}),
    "sde with a switch": (NOISE + "state q = 0\nq' = w if 2.2 < t and t < 7 else 0\n", {"dt": 0.3}),
    "sde with a delay": (DELAY + " + 0.1 * N * w\nnoise w\n" + EVENTS, {"dt": 0.07}),
    "sde with a varying delay": (NOISE + "state q = 0\nq' = N(t - t / 2) - q\n", {"dt": 0.07}),
    "gillespie": (FLOWS + EVENTS, {"method": "gillespie"}),
    "tau-leap": (FLOWS + EVENTS, {"method": "tau-leap"}),
    "agents": (FISH + EVENTS, {}),
    "ode with draws": (
        "species N = 20\nN' = 0.1 * N + z\n" + EVENTS.replace("22", "1"),
        {"method": "rk4", "dt": 0.125},
    ),
    "delay with draws": (DELAY + " + 0.1 * z\n" + EVENTS.replace("22", "1"), {"method": "rk4", "dt": 0.125}),
}
CUTS = {"at every output": range(1, 13), "now and then": [1, 4, 6], "at the start and the end": [1, 12]}


def planned(text, runs=40, **options):
    program = lampdsl.loads(text)._program
    plan = draft(program, 1, lambda _: {}, Timing(0, 12, every=1), Options(runs=runs, seed=7, **options), 1)
    return plan.solver, plan.problem, plan.members(np.zeros(runs, int), np.arange(runs))


def in_parts(solver, problem, members, cuts):
    outcomes = []
    for times in np.split(problem.times, cuts):
        outcomes.append(solver.solve(problem.paused_after(times), members))
        members = members.resumed(outcomes[-1].state)
    return np.concatenate([outcome.y for outcome in outcomes], axis=2), outcomes[-1]


@pytest.mark.parametrize("cuts", CUTS)
@pytest.mark.parametrize("name", RANDOM)
def test_a_run_that_is_cut_and_resumed_equals_the_uncut_run(name, cuts):
    text, options = RANDOM[name]
    solver, problem, members = planned(text, **options)
    whole = solver.solve(problem, members)
    assert whole.is_all_done
    assert np.ptp(whole.y[:, :, -1], axis=1).any()
    np.testing.assert_array_equal(in_parts(solver, problem, members, CUTS[cuts])[0], whole.y)


@pytest.mark.parametrize("name", RANDOM)
def test_a_copy_goes_on_as_its_original_until_it_gets_a_new_stream(name):
    text, options = RANDOM[name]
    solver, problem, members = planned(text, **options)
    whole, paused = (
        solver.solve(problem, members),
        solver.solve(problem.paused_after(problem.times[:5]), members),
    )
    chosen, rest = np.array([39, 3] * 20), replace(problem, times=problem.times[4:])
    copies = members.resumed(paused.state).take(chosen)
    np.testing.assert_array_equal(solver.solve(rest, copies).y, whole.y[:, chosen, 4:])

    parted = solver.solve(rest, replace(copies, runs=100 + np.arange(40))).y
    np.testing.assert_array_equal(parted[:, :, 0], whole.y[:, chosen, 4])
    assert len(np.unique(parted, axis=1)[0]) == 40


@pytest.mark.parametrize("name", RANDOM)
@pytest.mark.parametrize(("action", "status"), [("stop", Status.STOPPED), ("N = -1", Status.BAD_EVENT)])
def test_a_member_that_has_ended_stays_so(name, action, status):
    text, options = RANDOM[name]
    solver, problem, members = planned(f"{text}every 2 {{ if bernoulli(0.2) {{ {action} }} }}", **options)
    whole, (y, last) = solver.solve(problem, members), in_parts(solver, problem, members, [3, 4, 7])
    assert {*whole.status} == {Status.DONE, status}
    np.testing.assert_array_equal(y, whole.y)
    np.testing.assert_array_equal([last.status, last.end_times], [whole.status, whole.end_times])


def copies_after_a_pause(text, **options):
    """Gives the first state at t = 1, and at t = 2 that of 4,000 copies on new streams."""
    solver, problem, members = planned(text, runs=1, **options)
    paused = solver.solve(problem.paused_after(np.array([1.0])), members)
    copies = members.resumed(paused.state).take(np.zeros(4000, int))
    later = solver.solve(problem.paused_after(np.array([2.0])), replace(copies, runs=1 + np.arange(4000)))
    return paused.y[0, 0, 0], later.y[0, :, 0]


def test_copies_share_none_of_the_rest_of_a_step():
    before, after = copies_after_a_pause("state x = 0\nnoise w\nx' = w", dt=3)
    assert stats.kstest(after - before, "norm").pvalue > 1e-3


def test_copies_wait_for_their_next_jump_from_the_pause():
    before, after = copies_after_a_pause("species N = 0\nflow -> N @ 0.5", method="gillespie")
    assert stats.binomtest(int((after == before).sum()), 4000, np.exp(-0.5)).pvalue > 1e-3


def test_a_jump_that_was_drawn_ahead_is_void_once_a_param_changes():
    solver, problem, members = planned(
        "param r = 0.01\nspecies N = 0\nflow -> N @ r", 4000, method="gillespie"
    )
    paused = solver.solve(problem.paused_after(np.array([5.0])), members)
    faster = replace(members, params={"r": np.float64(2)}).resumed(paused.state)
    gains = solver.solve(problem.paused_after(np.array([6.0])), faster).y - paused.y
    assert gains.mean() == pytest.approx(2, abs=4 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("engine", ["scipy", "native"])
def test_adaptive_steps_resume_with_their_events_and_with_species_too_rare_for_doubles(engine):
    text = "species N = 1\nstate z = 0\nN' = N * (-200 if t < 6 else 200)\n"
    text += "when N < 0.5 { z += 1 }\nat 2 { z += 10 }"
    y, _ = in_parts(*planned(text, runs=1, engine=engine, rtol=1e-10), range(1, 13))
    np.testing.assert_allclose(y[0, 0, [1, 11, 12]], np.exp([-200, -200, 0]), rtol=1e-6)
    np.testing.assert_array_equal(y[1, 0], [0, 1, *[11] * 11])


@pytest.mark.parametrize("lag", ["1", "1 + 0 * sin(t) + 1e-300 * x"])
@pytest.mark.parametrize(
    "options", [{"rtol": 1e-10}, {"rtol": 1e-10, "method": "rodas5p"}, {"method": "rk4", "dt": 2**-10}]
)
def test_a_delay_equation_resumes_with_its_history(lag, options):
    """By the method of steps, x is the sum over k up to t + 1 of (k - 1 - t)^k / k!."""
    y, _ = in_parts(*planned(f"state x = 1\nx' = -x(t - ({lag}))", runs=1, **options), range(1, 13))
    exact = [sum((k - 1 - t) ** k / factorial(k) for k in range(t + 2)) for t in range(13)]
    np.testing.assert_allclose(y[0, 0], exact, atol=1e-8)


def test_a_pause_or_a_state_that_does_not_fit_the_run_is_refused():
    solver, problem, members = planned(NOISE, dt=0.1)
    paused = solver.solve(problem.paused_after(problem.times[:5]), members)
    with pytest.raises(ValueError, match="paused at t = 4"):
        solver.solve(problem, members.resumed(paused.state))
    with pytest.raises(ValueError, match="step that it paused with"):
        solver.solve(
            problem.paused_after(problem.times[5:]).with_settings(dt=0.2), members.resumed(paused.state)
        )
    with pytest.raises(ValueError, match="whole steps"):
        planned(RANDOM["map"][0])[1].paused_after(np.array([2.5]))
    with pytest.raises(ValueError, match="within the run"):
        problem.paused_after(np.array([13.0]))
    with pytest.raises(ValueError, match="only a run that pauses"):
        _ = solver.solve(problem, members).state


def test_a_jump_at_a_pause_still_ends_a_step_one_lag_later():
    """x is 5 - t up to t = 0.7, and then loses the integral of that line."""
    text = "state x = 1\nx' = -x(t - 0.7)\nat 0 { x = 5 }"
    y, _ = in_parts(*planned(text, runs=1, method="rk4", dt=0.125), [1])
    assert y[0, 0, 1] == pytest.approx(4.3 - 5 * 0.3 + 0.3**2 / 2, rel=1e-12)


@pytest.mark.parametrize("engine", ["scipy", "native"])
def test_a_pause_moves_no_threshold(engine):
    text = "species N = 100\nstate z = 0\nN' = -0.1 * N\nat 3 { N = 100 }\n"
    text += "when N > 100 { z += 1 }\nwhen N >= 100 { z += 10 }"
    assert in_parts(*planned(text, runs=1, engine=engine, rtol=1e-8), [2, 4])[0][1, 0, -1] == 20


def test_a_condition_on_a_lag_with_a_switch_fires_once():
    text = "state x = 0, z = 0\nx' = 1\nwhen x(t - (1 if x > 0.5 else 5)) > 1.5 { z += 1 }"
    assert in_parts(*planned(text, runs=1, rtol=1e-8), range(1, 13))[0][1, 0, -1] == 1


def test_the_history_follows_a_species_into_log_space():
    text = "species N = 1\nlet before = N(t - 1.5)\nN' = N * (-30 - sin(t))"
    y, last = in_parts(*planned(text, runs=1, rtol=1e-10), range(1, 13))
    then = np.arange(2, 13) - 1.5
    np.testing.assert_allclose(y[1, 0, 2:], np.exp(-30 * then + np.cos(then) - 1), rtol=1e-7)
    assert last.state.saved["is in log space"].all()


def test_a_pause_keeps_only_the_history_that_a_lag_can_reach():
    solver, problem, members = planned(
        "state x = 1\nx' = -0.1 * x(t - 0.01)", runs=1, method="rk4", dt=2**-10
    )
    y, last = in_parts(solver, problem, members, [7])
    np.testing.assert_allclose(y, solver.solve(problem, members).y, rtol=1e-13)
    assert len(last.state.saved["records"][0]) < 25
