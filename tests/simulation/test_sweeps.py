"""Batches on the native engine."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import lampdsl
from lampdsl.runtime import compilation
from lampdsl.runtime.machine_code import target_machine


def test_the_engines_agree(lamprey):
    vary = {"delta": [0.005, 0.01, 0.02], "N": [1, 900], "S": [0.6, 0.7]}
    on_scipy, native = (lamprey.sweep(vary, points=31, engine=engine) for engine in ("scipy", "native"))
    for name in ("N", "R", "S"):
        assert_allclose(native[name], on_scipy[name], rtol=2e-7)


def test_members_of_one_sweep_may_differ_in_stiffness():
    rates = np.logspace(-1, 9, 101)
    model = lampdsl.loads("param k = 1\nstate x = 0\nx' = k * (cos(t) + 2 - x)")
    grid = model.sweep({"k": rates}, until=20)
    k, t = rates[:, None], grid.t
    exact = (k**2 * (np.cos(t) - np.exp(-k * t)) + k * np.sin(t)) / (k**2 + 1) - 2 * np.expm1(-k * t)
    assert_allclose(grid["x"], exact, rtol=5e-7)


def test_a_sparse_stiff_system_against_the_matrix_exponential():
    random = np.random.default_rng(1)
    matrix = np.where(random.random((25, 25)) < 0.12, np.round(10 ** random.uniform(-1, 5, (25, 25)), 1), 0)
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, np.round(-matrix.sum(axis=0) - 0.1, 1))
    lines = (
        f"species x{i} = 1; x{i}' = " + " + ".join(f"{a} * x{j}" for j, a in enumerate(row) if a)
        for i, row in enumerate(matrix)
    )
    run = lampdsl.loads("\n".join(lines)).simulate(until=2, points=2, method="rodas5p")
    assert_allclose(
        [run[f"x{i}"][-1] for i in range(25)], expm(2 * matrix).sum(axis=1), rtol=5e-7, atol=1e-25
    )


def test_a_member_is_the_same_in_any_lane_and_on_any_thread(lamprey):
    deltas = np.linspace(0.0001, 0.02, 301)
    whole = lamprey.sweep({"delta": deltas}, rtol=1e-7, threads=1)["N"]
    assert_array_equal(lamprey.sweep({"delta": deltas[::-1]}, rtol=1e-7, threads=3)["N"][::-1], whole)
    assert_array_equal(lamprey.sweep({"delta": deltas[7:8]}, rtol=1e-7, engine="native")["N"], whole[7:8])
    assert_array_equal(lamprey.sweep({"delta": deltas}, rtol=1e-7, last_only=True)["N"], whole[:, -1:])


def test_a_sweep_of_several_blocks():
    rates = np.linspace(0, 1, 250_001)
    grid = lampdsl.loads("param r = 1\nspecies N = r\nlet twice = 2 * N\nN' = r * N").sweep(
        {"r": rates}, until=1, last_only=True
    )
    assert_allclose(grid["twice"][:, 0], 2 * rates * np.exp(rates), rtol=5e-7)


def test_an_interrupt_stops_the_threads(engine):
    def interrupt(fraction):
        assert fraction < 0.5
        raise KeyboardInterrupt

    model = lampdsl.loads("param w = 1\nstate x = 1; state v = 0\nx' = v\nv' = -w * x")
    with pytest.raises(KeyboardInterrupt):
        model.sweep({"w": np.linspace(1, 2, 10_000)}, until=1e7, rtol=1e-8, engine=engine, progress=interrupt)


@pytest.mark.parametrize("method", ["auto", "dop853", "rodas5p"])
def test_a_lone_thread_reports_within_a_member(method):
    shares = []

    def interrupt(share):
        shares.append(share)
        if sum(0 < each < 1 for each in shares) == 3:
            raise KeyboardInterrupt

    model = lampdsl.loads("param w = 1\nstate x = 1; state v = 0\nx' = v\nv' = -w * x")
    options = {"rtol": 1e-6, "engine": "native", "method": method, "threads": 1, "progress": interrupt}
    with pytest.raises(KeyboardInterrupt):
        model.sweep({"w": np.linspace(1, 1.1, 32)}, until=1e7, **options)
    assert 0 < shares[-3] < shares[-2] < shares[-1] < 1


def test_lane_loops_are_vector_code_that_needs_no_runtime(lamprey):
    from lampdsl.codegen.llvm.module import kernel_source
    from lampdsl.solvers.ode.native.routines import INTEGRATE

    equations = lamprey._program.equations
    functions = {"rates": equations.rates, "jacobian": [*equations.jacobian.values()]}
    steppers, _ = INTEGRATE.llvm_module()
    model, _ = compilation.kernel_module(kernel_source(equations, functions, ["t"], 32).text)
    for module in (steppers, model):
        assert all(f.name.startswith("llvm.") for f in module.functions if f.is_declaration)
        assembly = target_machine().emit_assembly(module)
        packed = re.findall(r"(?:mul|fn?m(?:add|sub)\d+)pd\b|\bfm(?:ul|la|ls)(?:\.2d|\s+v\d+\.2d)", assembly)
        scalar = re.findall(r"(?:mul|fn?m(?:add|sub)\d+)sd\b|\bfm(?:ul|add|sub)\s+d\d+", assembly)
        assert len(packed) > 10 * max(len(scalar), 1)
