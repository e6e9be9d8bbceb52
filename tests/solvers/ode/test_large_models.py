"""Models with many states, against closed forms, on each engine and with each way to factor a Jacobian."""

import numpy as np
import pytest
from scipy.linalg import expm

import lampdsl
from lampdsl.codegen.ir import equations
from lampdsl.solvers.ode.native import lone
from lampdsl.solvers.ode.native import solver as native
from lampdsl.solvers.ode.scipy import run as by_scipy
from lampdsl.solvers.ode.scipy.coasting import coast
from lampdsl.solvers.ode.scipy.sparsity import sparsity_of
from lampdsl.solvers.ode.scipy.steps import Segment

N = 60
HEAT = f"""
    use ecology
    index i = 1..{N}
    param D = 1000
    species U[i] = 2 + cos(3 * pi * (i - 0.5) / {N})
    species V[i] = 1
    diffusion(U, rate = D)
    V[i]' = U[i] - V[i]
    time 0 to 2
"""


def heat(t, rate=1000):
    wave = np.cos(3 * np.pi * (np.arange(N) + 0.5) / N)
    return 2 + wave[:, None] * np.exp(-2 * rate * (1 - np.cos(3 * np.pi / N)) * t)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "rodas5p"}, {"engine": "scipy"}, {"method": "bdf", "rtol": 1e-9}, {"method": "radau"}],
    ids=str,
)
def test_diffusion_damps_a_cosine(options):
    run = lampdsl.loads(HEAT).simulate(points=41, **options)
    np.testing.assert_allclose(run["U"], heat(run.t), rtol=1e-6)


def test_a_member_has_the_same_digits_alone_and_in_a_sweep():
    model = lampdsl.loads(HEAT)
    few, many = (model.sweep({"D": [1, 1000, *range(2, count)]}, points=5, rtol=1e-8) for count in (3, 12))
    assert (few["U"] == many["U"][:3]).all()
    for member, rate in enumerate([1, 1000]):
        np.testing.assert_allclose(many["U"][member], heat(many.t, rate), rtol=1e-6)
        assert (model.simulate(set={"D": rate}, points=5, rtol=1e-8)["U"] == many["U"][member]).all()


LINEAR_WEB = """
    index s = 1..40
    state x[s] = s
    x[i]' = sum((-2 if i == j else (i - j) / 400) * x[j] for j in s) for i in s
    time 0 to 1
"""


def linear_web():
    place = np.arange(1, 41)
    return expm(np.subtract.outer(place, place) / 400 - 2 * np.eye(40)) @ place


@pytest.mark.parametrize("engine", ["native", "scipy"])
def test_a_dense_linear_web_follows_the_matrix_exponential(engine):
    found = lampdsl.loads(LINEAR_WEB).simulate(points=2, engine=engine)["x"][:, -1]
    np.testing.assert_allclose(found, linear_web(), rtol=1e-6)


def test_an_explicit_run_compiles_no_jacobian():
    program = lampdsl.loads(LINEAR_WEB)._program
    assert "jacobian" not in native.kernel_for(program, "dop853", 1).functions
    assert "jacobian" in native.kernel_for(program, "rodas5p", 1).functions


def test_a_jacobian_beyond_its_limit_is_done_without_or_refused(monkeypatch):
    monkeypatch.setattr(equations, "MAX_JACOBIAN_ENTRIES", 100)
    monkeypatch.setattr(lone, "_MOST_STATES", 10)
    model = lampdsl.loads(LINEAR_WEB + "# with a small limit")
    run = model.simulate(points=2, engine="scipy", rtol=1e-9)
    np.testing.assert_allclose(run["x"][:, -1], linear_web(), rtol=1e-6)
    with pytest.raises(lampdsl.LampError, match="needs the Jacobian"):
        model.simulate(method="rodas5p")
    with pytest.raises(lampdsl.LampError, match="may be stiff, but its Jacobian has over"):
        model.simulate(until=1e12, points=2, rtol=1e-6)


@pytest.mark.parametrize("engine", ["native", "scipy"])
def test_events_and_switches_act_on_each_patch(engine):
    text = """
        index i = 1..40
        species N[i] = i
        N[i]' = -N[i] if N[i] > 0.5 else 0
        at 1 { N[i] += 1 for i in 1..40 }
    """
    found = lampdsl.loads(text).simulate(until=2, points=2, engine=engine)["N"][:, -1]
    restocked = np.maximum(np.arange(1, 41) / np.e, 0.5) + 1
    np.testing.assert_allclose(found, np.maximum(restocked / np.e, 0.5), rtol=1e-6)


def test_two_species_on_a_line_have_a_narrow_band_and_a_hub_has_none():
    patch = np.arange(500)
    rows = np.concatenate([patch[1:], patch[:-1], patch, patch + 500])
    columns = np.concatenate([patch[:-1], patch[1:], patch + 500, patch])
    assert max(sparsity_of(rows, columns, 1000).band) <= 4  # Two patches to a level, at most.
    hub = sparsity_of(np.append(patch, 0 * patch), np.append(0 * patch, patch), 500)
    assert hub.is_sparse and not hub.band and not hub.suits_lsoda


def test_scipy_does_not_step_from_python_without_events(monkeypatch):
    accept, steps = by_scipy.Run._accept, []
    monkeypatch.setattr(by_scipy.Run, "_accept", lambda *given: (steps.append(1), accept(*given)))
    run = lampdsl.loads("state x = 1, v = 0\nx' = v\nv' = -x").simulate(until=200, engine="scipy", rtol=1e-10)
    np.testing.assert_allclose(run["x"], np.cos(run.t), atol=1e-6)
    assert len(steps) < 50


@pytest.mark.parametrize("rate, start", [("z^2", 0.01), ("exp(z) / 100", 0)])
def test_scipy_still_names_a_blow_up(rate, start):
    model = lampdsl.loads(f"state x = 1, v = 0, z = {start}\nx' = v\nv' = -x\nz' = {rate}")
    with pytest.raises(lampdsl.LampError, match="z grows without bound near t = 100"):
        model.simulate(until=150, points=3, engine="scipy", rtol=1e-9)


def test_a_rejected_step_is_no_peak():
    def rates(t, y):
        return np.array([1 if t < 5 else -1e6 * (y[0] - 5)])

    segment = Segment(rates, None, 10.0, 0.1, 10.0, 1e-8, np.ones(1), lambda: np.full(1, 1e-8))
    found = coast(segment, np.zeros(1), np.array([10.0]), lambda *_: True)
    assert (found.end, found.peak[0]) == (10, pytest.approx(5, rel=1e-5))


def test_scipy_still_finds_a_late_dip_below_zero():
    model = lampdsl.loads("species N = 3\nN' = cos(t) - 0.02")
    with pytest.raises(lampdsl.LampError, match=r"below zero at t = 104\.80"):  # Of 3 + sin(t) - t / 50.
        model.simulate(until=106.8, points=2, engine="scipy")
