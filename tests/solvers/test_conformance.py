"""The rules for events, stops and failures hold on every solver path.

Each model changes its states by events alone, so its values follow by hand. A bystander M picks the solver.
"""

import warnings

import numpy as np
import pytest

import lampdsl
from lampdsl.simulation.plan import draft
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.timeline import Timing
from lampdsl.solvers.methods import METHODS

PATHS = {
    "scipy": ("M' = -0.01 * M", {"engine": "scipy"}),
    "native": ("M' = -0.01 * M", {"engine": "native"}),
    "map": ("next M = 0.99 * M", {}),
    "sde": ("noise w\nM' = 0.1 * M * w", {"seed": 1, "dt": 0.3}),
    "gillespie": ("flow M -> @ 0.01 * M", {"seed": 1, "method": "gillespie"}),
    "tau-leap": ("flow M -> @ 0.01 * M", {"seed": 1, "method": "tau-leap"}),
    "agents": ("agents Fish = 3 {\n  trait age = 0\n  step { age += 1 }\n}", {"seed": 1}),
}


@pytest.fixture(params=PATHS)
def run(request):
    bystander, options = PATHS[request.param]

    def run(text, vary=None, **more):
        model = lampdsl.loads(f"{text}\nspecies M = 1\n{bystander}\ntime 0 to 4")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lampdsl.LampWarning)
            given = {"every": 1, **options, **more}
            return model.sweep(vary, **given) if vary else model.simulate(**given)

    return run


VALUES = {
    "an output at an event's instant shows the state after it": (
        "state x = 0\nat 0, 2, 4 { x += 1 }",
        {"x": [1, 1, 2, 2, 3]},
    ),
    "events outside the run do not fire": ("state x = 0\nat -1, 5 { x += 1 }", {"x": [0, 0, 0, 0, 0]}),
    "every first fires after one period, or at its own time": (
        "state x = 0, z = 0\nevery 2 { x += 1 }\nevery 2 from 1 { z += 1 }",
        {"x": [0, 0, 1, 1, 2], "z": [0, 1, 1, 2, 2]},
    ),
    "the events of an instant run in the order written": (
        "state x = 1\nat 2 { x += 1 }\nat 2 { x *= 10 }",
        {"x": [1, 1, 20, 20, 20]},
    ),
    "no event prevents another of its instant": (
        "state x = 0, z = 0\nat 1 { x = 1 }\nwhen x > 0 { x = 0 }\nwhen x > 0 { z += 1 }",
        {"x": [0, 0, 0, 0, 0], "z": [0, 1, 1, 1, 1]},
    ),
    "a condition fires at the start, and again only after it was false": (
        "state x = 1, z = 0\nat 1 { x = 2 }\nat 2 { x = 0 }\nat 3 { x = 1 }\nwhen x > 0 { z += 1 }",
        {"z": [1, 1, 1, 2, 2]},
    ),
    "two events may set each other off many times": (
        "state x = 0, z = 0\nat 2 { x = 1 }\nwhen x > 0 and z < 100 { x = -1; z += 1 }\nwhen x < 0 { x = 1 }",
        {"z": [0, 0, 100, 100, 100]},
    ),
    "a jump past a value is no equality": (
        "state x = 0, z = 0\nevery 1 { x += 2 }\nwhen x == 3 { z += 1 }\nwhen x == 6 { z += 10 }",
        {"z": [0, 0, 0, 10, 10]},
    ),
    "like events have their own numbers, and those outside the run do not fire": (
        "state x = 0\nat i / 4 { let gain = i / 2; x += gain } for i in -3..20",
        {"x": [0, 5, 18, 39, 68]},
    ),
    "many events of an instant run in the order written": (
        "state x = 0, z = 0\nat i / 2 { x += 1 } for i in 1..8\nat i { z += x } for i in 1..9",
        {"x": [0, 2, 4, 6, 8], "z": [0, 2, 6, 12, 20]},
    ),
    "unlike events keep their order around a condition": (
        "state x = 1, z = 0\nat i { if i != 2 { x *= i } else { x = 0 } } for i in 1..9\n"
        "when t >= 2 { z = x + 1; x = 5 }\nat 10 - i { z += x } for i in 1..9",
        {"x": [1, 1, 5, 15, 60], "z": [0, 1, 6, 21, 81]},
    ),
    "many times may share a param, however its sum with them rounds": (
        "param lead = -0.3\nstate x = 0\nat lead + 0.3 + i { x += i + 2 } for i in -2..9",
        {"x": [2, 5, 9, 14, 20]},
    ),
    "a long list of times counts each once, in any order": (
        "state x = 0\nat 4, 3, 3, 2, 0, 7, 8, 9, -1, 0.5, 0.75 { x += 1 }",
        {"x": [1, 3, 4, 5, 6]},
    ),
    "a fraction of a whole number stays whole in a table": (
        "state x = 0\nspecies N = 100\nat i { x = floor(N * (27 + i) / 100) } for i in 1..9",
        {"x": [0, 28, 29, 30, 31]},
    ),
    "a state may be negative": ("state x = 1\nat 2 { x -= 3 }", {"x": [1, 1, -2, -2, -2]}),
    "a species may be negative between the events of an instant": (
        "species N = 1\nat 2 { N -= 3 }\nat 2 { N += 5 }",
        {"N": [1, 1, 3, 3, 3]},
    ),
    "stop skips the rest of its block, and the other events still fire": (
        "state x = 0\nat 2 { x += 1; stop; x += 10 }\nat 2 { x += 100 }",
        {"t": [0, 1, 2], "x": [0, 0, 101]},
    ),
    "what a stopping round sets off does not fire": (
        "state x = 0, z = 0\nat 2 { x = 1; stop }\nwhen x > 0 { z = 1 }",
        {"t": [0, 1, 2], "z": [0, 0, 0]},
    ),
    "a run can stop at its start": ("state x = 1\nwhen x > 0 { x = 2; stop }", {"t": [0], "x": [2]}),
    "a run can stop at its end": ("state x = 1\nat 4 { x = 2; stop }", {"x": [1, 1, 1, 1, 2]}),
}

EMPTIED = {
    "in two lines": "param a = 0.1, b = 0.2\nspecies N = 0.3\nat 2 { N -= a; N -= b }",
    "in two events": "param a = 0.1, b = 0.2\nspecies N = 0.3\nat 1 { N -= a }\nat 2 { N -= b }",
    "with a relative excess of 1e-10": "species N = 100\nat 2 { N = N - N * (1 + 1e-10) }",
    "with the rounding of its own former size": (
        "param a = 1e9, b = 0.3\nspecies N = a + b\nat 1 { N -= a }\nat 2 { N -= b }"
    ),
    "with the rounding of a larger species": (
        "param b = 0.3\nspecies N = b, L = 1e9\nat 2 { L += N; N = L - 1e9; N -= b }"
    ),
    "as the run stops": "param a = 0.1, b = 0.2\nspecies N = 0.3\nat 2 { N -= a; N -= b; stop }",
}

FAILURES = {
    "a species below zero": (
        "species N = 1\nat 2 { N -= 1.001 }",
        "E503",
        "`at 2` takes the species N below",
    ),
    "a species below zero as the run stops": (
        "species N = 1\nat 2 { N -= 2; stop }",
        "E503",
        "to -1, at t = 2",
    ),
    "the last event to lower it is named": (
        "species N = 1\nstate x = 0\nat 2 { x = 1 }\nat cull: 2 { N -= 2 }\nat 2 { x = 2 }",
        "E503",
        "the event cull takes",
    ),
    "not a number": ("state x = -1\nat 2 { x = sqrt(x) }", "E510", "sets x to nan at t = 2"),
    "infinity": ("state x = 0\nat 2 { x = 1 / x }", "E510", "sets x to inf at t = 2"),
    "minus infinity": ("state x = 0\nat 2 { x = log(x) }", "E510", "sets x to -inf at t = 2"),
    "events without end": (
        "state x = 0\nat 2 { x = 1 }\nwhen x > 0 { x = -1 }\nwhen x < 0 { x = 1 }",
        "E509",
        "`when x > 0` fires without end near t = 2",
    ),
}


@pytest.mark.parametrize(("text", "expected"), VALUES.values(), ids=VALUES)
def test_events_give_the_same_values(run, text, expected):
    result = run(text)
    assert {name: result[name].tolist() for name in expected} == expected


@pytest.mark.parametrize("text", EMPTIED.values(), ids=EMPTIED)
def test_a_species_that_rounding_leaves_below_zero_is_zero(run, text):
    assert set(run(text)["N"][2:]) == {0}


def test_other_events_see_an_emptied_species_as_zero(run):
    result = run(
        f"{EMPTIED['in two lines']}\nstate root = 1, below = 0, empty = 0\n"
        "at 2 { root = sqrt(N) }\nwhen N < 0 { below = 1 }\nwhen N == 0 { empty = 1 }"
    )
    assert [result[name][-1] for name in ("root", "below", "empty")] == [0, 0, 1]


def test_a_chain_of_events_may_be_long(run):
    """Twelve events in a ring fire 90 times each, so the instant has over a thousand rounds."""
    ring = "\n".join(f"when x == {k} {{ x = {k + 1} }}" for k in range(1, 12))
    result = run(f"state x = 0, z = 0\nat 2 {{ x = 1 }}\n{ring}\nwhen x == 12 and z < 90 {{ x = 1; z += 1 }}")
    assert result["z"].tolist() == [0, 0, 90, 90, 90]


@pytest.mark.parametrize(("text", "code", "words"), FAILURES.values(), ids=FAILURES)
def test_a_faulty_event_is_named(run, text, code, words):
    with pytest.raises(lampdsl.RunError) as raised:
        run(text)
    (found,) = raised.value.diagnostics
    assert found.code == code and words in found.message


@pytest.mark.parametrize(
    ("given", "code", "words"),
    [
        ({"a": -1}, "E506", "the species N starts at -1"),
        ({"b": -1}, "E506", "the initial value of x is nan"),
        ({"a": np.inf}, "E506", "the initial value of N is inf"),
        ({"c": 0}, "E509", "a period too short"),
        ({"c": -1}, "E509", "a time that is not a number"),
    ],
)
def test_a_bad_start_is_named(run, given, code, words):
    text = "param a = 1, b = 1, c = 1\nspecies N = a\nstate x = sqrt(b)\nevery sqrt(c) { x += 1 }"
    with pytest.raises(lampdsl.RunError) as raised:
        run(text, set=given)
    (found,) = raised.value.diagnostics
    assert found.code == code and words in found.message


def test_each_member_ends_in_its_own_way(run):
    text = "param a = 1\nspecies N = a\nat 2 { N -= 2 }\nwhen N == 1 and t > 1 { stop }\nat 3 { N += 10 }"
    result = run(text, {"a": [-1, 0.5, 3, 4]})
    nan = np.nan
    np.testing.assert_array_equal(
        result["N"], [[nan] * 5, [0.5, 0.5, nan, nan, nan], [3, 3, 1, 1, 1], [4, 4, 2, 12, 12]]
    )
    np.testing.assert_array_equal(result.failed_at, [0, 2, nan, nan])


def test_a_run_of_no_length_fires_the_events_of_its_start(run):
    assert run("state x = 0\nat 0 { x = 1 }", until=0)["x"].tolist() == [1]


@pytest.mark.parametrize("path", ["map", "agents"])
def test_a_step_that_rounding_takes_below_zero_leaves_zero(path):
    text = "param a = 0.1, b = 0.2\nspecies N = 0.3, M = 1\nstep { if t == 1 { N -= a; N -= b } }\n"
    assert lampdsl.loads(text + PATHS[path][0]).simulate(until=3)["N"].tolist() == [0.3, 0.3, 0, 0]


@pytest.mark.parametrize("path", [path for path in PATHS if path != "map"])
def test_a_solver_runs_each_method_that_it_lists(path):
    """Maps share the solver of SDEs, and take no method."""
    bystander, options = PATHS[path]
    model = lampdsl.loads(f"state x = 0\nat 2 {{ x += 1 }}\nspecies M = 1\n{bystander}\ntime 0 to 4")
    solver = draft(model._program, 1, lambda _: {}, Timing(), Options(**options), 1).solver
    assert options.get("method", "auto") in solver.methods
    for method in solver.methods:
        given = options | {"method": method} | ({"dt": 0.25} if METHODS[method].takes_step else {})
        assert model.simulate(**given)["x"][-1] == 1
