"""A single run keeps its plan and its workspace for the next call, and must give what a fresh call would."""

import dataclasses
import gc
import math
import pickle
import warnings
import weakref
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lampdsl
from lampdsl.runtime import compilation
from lampdsl.runtime.program import Recipe, program_of
from lampdsl.runtime.reporting import no_progress
from lampdsl.runtime.reuse import Recent
from lampdsl.simulation import in_memory, plan, single_run, tracking
from lampdsl.simulation.failure_log import FailureLog
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.timeline import Timing
from lampdsl.solvers import driver
from lampdsl.solvers.ode.native import solver
from lampdsl.solvers.problem import Signal

DECAY = "species N = 2\nN' = -k * N\nlet half = N / 2\ntime 0 to 3"
STIFF = "state x = 1, y = 0\nx' = -x; y' = k * (x - y)\ntime 0 to 9"
# Each has values of k that take a run different ways, and then back.
CASES = {
    "plain": (DECAY, [1, 2, 1], {}),
    "stiff or not, and too fast for doubles": (STIFF, [1, 1e5, 1e11, 2, 1e6], {"rtol": 1e-7}),
    "the stiff method": (STIFF, [1, 1e5, 1e11, 2], {"method": "rodas5p", "rtol": 1e-6}),
    "fixed steps": (DECAY, [1, 2], {"method": "rk4", "dt": 0.1}),
    "rare": (DECAY, [1, 400, 2], {}),
    "a start from params": ("species N = k, M = 0\nN' = -N; M' = N\ntime 0 to 2", [1, 1e-9, 0, -1, 3], {}),
    "a span from params": ("state x = 1\nx' = -x\ntime 0 to k", [1, 2, 1], {}),
    "a switch from params": ("state x = 0\nx' = 1 if t > k else 0\ntime 0 to 3", [1, 2, 1], {}),
    "no series": ("state x = k\nx' = sqrt(x) + 1\ntime 0 to 1", [1, 0, 2], {"rtol": 1e-8}),
    "a blow-up": ("state x = 1\nx' = k * x^2\ntime 0 to 1", [0.5, 2, 0.1], {"rtol": 1e-6}),
    "events, and a stop": (DECAY + "\nevery 1 { N += 1 }\nwhen N < 0.1 { stop }", [1, 9, 0.5], {}),
    "an undefined let": (DECAY + "\nlet root = sqrt(N - 1)", [0.1, 1, 0.2], {}),
    "a NaN in a condition": ("state x = 0\nx' = 1 if sqrt(k) > x else 2\ntime 0 to 1", [4, -1, 9], {}),
    "a dip": ("species A = 1, B = 1\nA' = B - k * A; B' = A - k * B\ntime 0 to 9", [1, 50, 2], {}),
    "a delay": ("species N = 1\nN' = -k * N(t - 1) / 9\nlet past = N(t - 1)\ntime 0 to 3", [1, 2], {}),
    "a map": ("species N = 1\nnext N = poisson(k + N / 2)\ntime 0 to 9", [1, 5], {"seed": 3}),
    "jumps": ("species N = 9\nflow N -> @ k * N\ntime 0 to 1", [1, 2], {"method": "gillespie", "seed": 3}),
}


def loads(text):
    return lampdsl.loads(f"param k = 1\n{text}")


def single_run_plan(model):
    program = program_of(Recipe(model.simulate()._data.sources))
    return plan.draft(program, 1, lambda _: {}, Timing(), Options(rtol=1e-8), kept=1)


def plain(value):
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    return (value.shape, repr(value.tolist())) if isinstance(value, np.ndarray | np.number) else value


def everything(model, k, options):
    """Gives every field of the result, or the errors."""
    try:
        with warnings.catch_warnings(action="ignore"):
            data = model.simulate(set={"k": k}, points=7, **options)._data
    except lampdsl.RunError as error:
        return error.diagnostics
    return {field.name: plain(getattr(data, field.name)) for field in dataclasses.fields(data)}


@pytest.mark.parametrize("case", CASES)
def test_a_repeated_call_gives_all_that_the_general_path_does(case, monkeypatch):
    text, values, options = CASES[case]
    model = loads(text)
    repeated = [everything(model, k, options) for k in values]
    monkeypatch.setattr(single_run, "run", in_memory.run_grid)
    monkeypatch.setattr(solver, "attempt_alone", lambda *_: False)
    assert repeated == [everything(model, k, options) for k in values]


@pytest.mark.parametrize("method", ["auto", "dop853", "rodas5p"])
def test_a_lone_member_has_the_digits_that_it_has_in_a_sweep(method):
    model = loads(STIFF + "\nstate z = 1\nz' = sin(t) * exp(-x) - z^3\nwhen x < 0.5 { z += 1 }")
    values, options = np.geomspace(0.1, 1e5, 40), {"rtol": 1e-7, "method": method, "points": 9}
    alone = [model.simulate(set={"k": k}, **options)["z"] for k in values]
    assert_array_equal(alone, model.sweep({"k": values}, **options)["z"])


def test_a_repeated_call_neither_plans_nor_lays_out_a_workspace(monkeypatch):
    model = loads(DECAY)
    model.simulate(set={"k": 1, "N": 1})
    monkeypatch.delattr(plan, "settle")
    monkeypatch.delattr(driver, "Memory")
    assert_allclose(model.simulate(set={"k": 2, "N": 5})["N"][-1], 5 * math.exp(-6), rtol=1e-6)


def test_later_calls_leave_a_result_as_it_was():
    model = loads(DECAY)
    runs = [model.simulate(set={"k": k}) for k in (1, 2, 3)]
    for k, run in enumerate([pickle.loads(pickle.dumps(runs[0])), *runs[1:]], 1):
        assert_allclose([run["N"], 2 * run["half"]], [2 * np.exp(-k * run.t)] * 2, rtol=1e-6)
        assert not (run["N"].flags.writeable or run.t.flags.writeable)


def test_writing_to_a_result_leaves_later_calls_as_they_were():
    model = loads(DECAY + "\nlet clock = t")
    for _ in range(3):
        run = model.simulate(points=4)
        assert_array_equal([run.t, run["clock"]], [[0, 1, 2, 3]] * 2)
        assert_allclose(run["N"], 2 * np.exp(-run.t), rtol=1e-6)
        for array in (run.t, run["N"]):
            array.flags.writeable = True
            array *= 7


def test_a_sweep_of_one_member_leaves_no_nan_behind():
    model = loads("param root = sqrt(k)\nstate x = 0\nx' = 1 if root > x else 2\ntime 0 to 1")
    with warnings.catch_warnings(action="ignore"):
        model.sweep({"k": [-1.0]}, rtol=1e-6)
    assert_allclose(model.simulate(set={"k": 4}, rtol=1e-6)["x"][-1], 1)


def test_a_kept_workspace_keeps_its_machine_code():
    """Work on many other models drops a kernel from the caches, and to call it then would crash."""
    model = loads(DECAY)
    program = program_of(Recipe(model.simulate()._data.sources))
    library = weakref.ref(solver.kernel_for(program, "taylor", 1).library)
    compilation._kernel.cache_clear()
    solver._attempt.cache_clear()
    gc.collect()
    assert library()
    assert_allclose(model.simulate()["N"][-1], 2 * math.exp(-3), rtol=1e-6)


def test_each_signal_of_a_lone_member_is_followed_afresh():
    one, log = single_run_plan(loads(DECAY)), FailureLog(1, "members")
    falling = Signal((0,), (-1.0,), 0.0, seeks_level=True)
    for level in (1.0, 0.5):
        found = tracking.track(one, falling, np.array([-level]), log, str, no_progress).found
        assert_allclose(found, math.log(2 / level), rtol=1e-6)


def test_threads_may_call_at_once():
    model, rates = loads(DECAY), np.linspace(0.1, 2, 400)
    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(lambda k: model.simulate(set={"k": k})["N"][-1], rates))
    assert_allclose(ends, 2 * np.exp(-3 * rates), rtol=1e-6)


def test_each_call_draws_its_own_seed():
    model = loads(CASES["a map"][0])
    runs = [model.simulate(set={"k": 1000}) for _ in range(3)]
    assert len({run.seed for run in runs}) == len({run["N"].tobytes() for run in runs}) == 3
    assert_array_equal(model.simulate(set={"k": 1000}, seed=runs[1].seed)["N"], runs[1]["N"])


@pytest.mark.parametrize("wrong", [{"points": True}, {"points": [1]}, {"points": 1, "seed": -1}])
def test_a_wrong_option_is_refused_after_a_right_one_like_it(wrong):
    model = loads(DECAY)
    model.simulate(points=1)
    with pytest.raises(lampdsl.UsageError):
        model.simulate(**wrong)


def test_the_reach_of_a_table_is_checked_for_each_value(tmp_path):
    (tmp_path / "rain.csv").write_text("t,R\n0,1\n5,2\n")
    text = 'param k = 1; state x = 0\ninput R = table("rain.csv", "t", "R")\nx\' = R(t + k)\ntime 0 to 3'
    (tmp_path / "model.lamp").write_text(text)
    model = lampdsl.load(tmp_path / "model.lamp")
    model.simulate(set={"k": 1})
    with pytest.raises(lampdsl.RunError, match="needs R at t = 6"):
        model.simulate(set={"k": 3})


def test_only_the_latest_values_are_kept():
    recent = Recent(2)
    for key in "abc":
        recent.put(key, key.upper())
    assert [recent.get("a"), recent.take("b"), recent.get("b"), recent.get("c")] == [None, "B", None, "C"]
