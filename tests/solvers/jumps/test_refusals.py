import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import lampdsl
from lampdsl.solvers.jumps import solver

SPECS = Path(__file__).parents[3] / "specs"


def flows_for(model):
    with pytest.raises(lampdsl.ModelError, match="E540") as caught:
        model.simulate(until=1, method="gillespie")
    return caught.value.diagnostics[0].hint.splitlines()[1:]


def test_equations_are_shown_as_flows():
    model = lampdsl.loads(
        "param r = 1, K = 50, a = 0.1, m = 1\nspecies H = 9; species L = 2\n"
        "H' = r * H * (1 - H / K) - a * H * L\nL' += a * H * L\nflow L -> @ m * L"
    )
    assert set(flows_for(model)) == {
        "flow -> H @ r * H",
        "flow H -> @ r * H^2 / K",
        "flow H -> L @ a * H * L",
    }


@pytest.mark.parametrize("spec", ["resource/lamprey", "food_web/predator_prey", "classics/hastings_powell"])
def test_the_flows_shown_give_the_same_run(spec):
    text = (SPECS / f"{spec}.lamp").read_text(encoding="utf-8")
    model = lampdsl.loads(text)
    rewritten = lampdsl.loads("\n".join([re.sub(r"(?m)^\w+' =.*", "", text), *flows_for(model)]))
    old, new = model.simulate(until=5), rewritten.simulate(until=5)
    for name in model.states:
        assert new[name] == approx(old[name], rel=1e-5)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("noise xi\nflow N -> @ N\nN' += xi", "noise"),
        ("flow -> N @ N(t - 1)", "delays"),
        ("flow -> N @ integral(exp(-s) * N(t - s), s, 0, inf)", "delays"),
        ("", "no flow"),
    ],
)
def test_other_kinds_of_model_are_refused(runs_of, lines, cause):
    with pytest.raises(lampdsl.ModelError, match=f"E540.*{cause}"):
        runs_of(f"species N = 5\n{lines}")


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ("-> N @ 3 - N", "negative at t = 0, where N = 5"),
        ("-> N @ 1e-3 * cos(t)", r"negative at t = 1\.57"),
        ("-> N @ sqrt(2 - t)", "not a finite number at t = 2"),
        ("-> e * N @ 1", "a yield"),
    ],
)
def test_a_flow_that_cannot_fire_is_shown_with_the_time(runs_of, flow, message):
    with pytest.raises(lampdsl.RunError, match=f"E541.*{message}"):
        runs_of(f"param e = -1\nspecies N = 5\nflow {flow}", until=100, runs=2)


def test_the_rate_of_a_flow_that_lacks_its_individuals_does_no_harm(runs_of):
    assert (runs_of("species N = 3\nflow N -> @ N / (N + N^2)", until=500, runs=9)["N"][:, -1] == 0).all()


def test_a_failed_member_leaves_the_others_whole(method):
    model = lampdsl.loads("param k = 1\nspecies N = 5\nflow -> N @ k - t")
    with pytest.warns(lampdsl.LampWarning):
        grid = model.sweep({"N": [5, -1], "k": [1.5, 9]}, until=3, every=1, method=method, seed=1)
    assert np.isnan(grid["N"]).sum(axis=-1).tolist() == [[2, 0], [4, 4]]
    assert grid.failed_at[0, 0] == approx(1.5, abs=1e-5)


SMALL_BUDGET = {"first_check": 2**16, "max_attempts": 2**23}


@pytest.mark.parametrize("rate", ["N", "N^2"])
def test_an_explosion_ends_in_an_error(runs_of, monkeypatch, rate):
    for method in ("gillespie", "tau-leap"):
        monkeypatch.setitem(solver.STEPPING, method, replace(solver.STEPPING[method], **SMALL_BUDGET))
    with pytest.raises(lampdsl.RunError, match=r"E5[04]2.*N (has reached|grows without bound)"):
        runs_of(f"species N = 10\nflow -> N @ {rate}", until=1000, runs=1)


def test_a_fast_start_is_no_explosion(monkeypatch):
    monkeypatch.setitem(solver.STEPPING, "gillespie", replace(solver.STEPPING["gillespie"], **SMALL_BUDGET))
    run = lampdsl.loads("species N = 1e5\nflow N -> @ N").simulate(until=1000, method="gillespie")
    assert run["N"][-1] == 0
