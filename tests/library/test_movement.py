"""Two-way flows, and the movement between patches that is made of them."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import poisson

import lampdsl


def test_a_two_way_flow_is_two_flows():
    model = lampdsl.loads("species A = 3, B = 0; flow swap: A <-> B @ 2 * A, B")
    run = model.simulate(until=2, points=5, engine="scipy")
    assert run["A"] == pytest.approx(1 + 2 * np.exp(-3 * run.t))
    assert [flow.name for flow in model._program.system.flows] == ["swap.forward", "swap.reverse"]


@pytest.mark.parametrize(
    ("line", "share"), [("swap: A <-> B @ A, 3 * B", 3 / 4), ("swap.reverse: B -> A @ 4 * B", 2 / 3)]
)
def test_a_two_way_flow_is_overridden_whole_or_one_way(tmp_path, line, share):
    (tmp_path / "base.lamp").write_text("species A = 1, B = 0; flow swap: A <-> B @ 2 * A, B")
    (file := tmp_path / "new.lamp").write_text(f'model extends "base.lamp"; override flow {line}')
    assert lampdsl.load(file).simulate(times=[20])["A"] == pytest.approx([share])


@pytest.mark.parametrize("members", ["1..3", "[up, mid, down]", "[9, 2, 5]"])
def test_diffusion_exchanges_with_neighbours_in_the_order_of_the_index(members):
    model = lampdsl.loads(f"use ecology; index p = {members}; species U[p] = [3, 0, 0]; diffusion(U, 0.7)")
    run = model.simulate(until=1, points=2, engine="scipy")
    expected = expm(0.7 * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])) @ [3, 0, 0]
    assert [run[name][-1] for name in run.columns] == pytest.approx(expected)


@pytest.mark.parametrize(("method", "error"), [("auto", 1e-6), ("gillespie", 0.02)])
def test_advection_moves_each_individual_a_poisson_number_of_patches(method, error):
    model = lampdsl.loads("use ecology; index p = 0..3; species U[p] = 10000 * (p == 0); advection(U, 2)")
    run = model.simulate(until=1, points=2, method=method, seed=1)
    expected = [*poisson.pmf(range(3), 2), poisson.sf(2, 2)]
    assert [run[name][-1] / 10000 for name in run.columns] == pytest.approx(expected, abs=error)


def test_a_models_own_names_hide_the_librarys():
    text = """use ecology; index i = 1..2; param diffusion = 1, indices = 2, j = 3; species U[i] = 1
    process advection(X) { X' = -diffusion * indices * j * X }
    advection(U[1]); diffusion(U, 0)"""
    assert lampdsl.loads(text).simulate(until=1, engine="scipy")["U[1]"][-1] == pytest.approx(np.exp(-6))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("species A = 1, B = 0; flow A <-> B @ A", "needs two rates"),
        ("species U = 1; diffusion(U, 1)", "`U` is not a family"),
        ("index p = 1..2; species U[p, p] = 1; advection(U, 1)", "more than one index"),
        ("index p = 1..2; species U[p] = 1; next U[p] = U[p]; diffusion(U, 1)", "step"),
    ],
)
def test_misuse_is_refused(text, message):
    with pytest.raises(lampdsl.ModelError, match=message):
        lampdsl.loads(f"use ecology; {text}")


PATCHES = "use ecology; index p = 1..3; param rate[p] = [1, 2, 3]; species U[p] = [3, 0, 0]\n"


@pytest.mark.parametrize("line", ["diffusion(U, rate)", "diffusion(U, rate[i]) for i in p"])
def test_a_rate_for_each_patch_is_refused_with_the_flows_that_give_it(line):
    with pytest.raises(lampdsl.ModelError) as caught:
        lampdsl.loads(PATCHES + line)
    (found,) = caught.value.diagnostics
    run = lampdsl.loads(PATCHES + found.hint.split("`")[1]).simulate(times=[1], engine="scipy")
    assert run["U"][:, 0] == pytest.approx(expm(np.array([[-1, 2, 0], [1, -4, 3], [0, 2, -3]])) @ [3, 0, 0])


def test_movement_is_typeset_over_the_index():
    text = lampdsl.loads(PATCHES + "advection(U, 2)").export("latex")
    assert r"\text{for~}i \in p, j = i + 1 \in p" in text


def test_the_equilibria_of_a_long_river_are_searched_for_at_once():
    model = lampdsl.loads(
        """use ecology; index p = 1..70; species U[p] = 5 * (p == 1); time 0 to 5
        logistic_growth(U[i], rate = 2, capacity = 30) for i in p; diffusion(U, 1)"""
    )
    found = model.equilibria()
    empty, full = found.equilibria
    assert not any(empty.state.values()) and list(full.state.values()) == pytest.approx([30] * 70)
    assert full.return_time == pytest.approx(1 / 2)
    assert "70 nonlinear equations" in " ".join(found.notes) and not found.complete


def test_a_long_chain_of_linear_equations_is_still_proved():
    text = "use ecology; index p = 1..40; species U[p] = 0; U[p]' += 2 - U[p]; diffusion(U, 1)"
    assert lampdsl.loads(text).equilibria().complete


def test_the_rate_of_a_long_front_is_fitted():
    from scipy.integrate import solve_ivp

    def rates(t, u):
        return 0.8 * u * (1 - u / 100) + 0.7 * np.diff(u, 2, prepend=u[0], append=u[-1])

    times = [0, 10, 20, 40, 70, 100]
    solved = solve_ivp(rates, (0, 100), 100 * np.eye(200)[0], "DOP853", times, rtol=1e-9, atol=1e-40)
    model = lampdsl.loads(
        """use ecology; index p = 1..200; param r = 0.9; species U[p] = 100 * (p == 1); time 0 to 100
        logistic_growth(U[i], r, 100) for i in p; diffusion(U, 0.7); let total = sum(U[i] for i in p)"""
    )
    fit = model.fit({"t": times, "total": solved.y.sum(axis=0)}, free=["r"], starts=1)
    assert fit.estimates["r"] == pytest.approx(0.8, rel=1e-6)
