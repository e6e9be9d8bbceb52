"""With no options, a run has six right digits. Expected values are closed forms or published."""

import numpy as np
import pytest
from numpy import cos, exp, sin, sqrt
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import gammainc

import lampdsl

CLOSED_FORMS = {
    "logistic": ("species x = 1\nx' = x * (1 - x / 10)", 10, lambda t: 10 / (1 + 9 * exp(-t))),
    "tiny units": ("species x = 1e-20\nx' = 2e-20 - x", 5, lambda t: 1e-20 * (2 - exp(-t))),
    "tiny, from zero": ("state x = 0\nx' = 1e-18 * exp(-t)", 5, lambda t: 1e-18 * (1 - exp(-t))),
    "huge units": ("species x = 1e30\nx' = 2e30 - x", 5, lambda t: 1e30 * (2 - exp(-t))),
    "seeded by mutation": ("species x = 0\nx' = x + 1e-20", 50, lambda t: 1e-20 * np.expm1(t)),
    "stiff, forced": ("state x = 3\nx' = -1e7 * (x - 2 - cos(t)) - sin(t)", 30, lambda t: 2 + cos(t)),
    "a root from zero": ("state x = 0\nx' = sqrt(t)", 4, lambda t: 2 / 3 * t**1.5),
    "cancellation at the start": ("state x = 0\nx' = 1 - cos(t)", 10, lambda t: t - sin(t)),
    "rare": ("species x = 1\nx' = (t - 10) * x", 20, lambda t: exp(t**2 / 2 - 10 * t)),
    "rare, of either sign": ("state x = -1\nx' = (t - 20) * x", 40, lambda t: -exp(t**2 / 2 - 20 * t)),
    "rare, through a let": (
        "species x = 1\nlet loss = 20 * x\nx' = t * x - loss",
        40,
        lambda t: exp(t**2 / 2 - 20 * t),
    ),
    "rare, in two stages": (
        "species x = 1; species y = 1\nx' = (t - 11) * x + y\ny' = (t - 11) * y + x",
        20,
        lambda t: exp(t**2 / 2 - 10 * t),
    ),
    "gompertz": ("species x = 0.1\nx' = -x * log(x)", 5, lambda t: 0.1 ** exp(-t)),
    "a long oscillation": ("state x = 3; state v = 0\nx' = v\nv' = 2 - x", 300, lambda t: 2 + cos(t)),
    "settles into rounding noise": (
        "state x = 2; state v = -1\nx' = v\nv' = 1 - x - 2 * v",
        500,
        lambda t: 1 + exp(-t),
    ),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_six_digits(case, engine):
    text, until, exact = CLOSED_FORMS[case]
    run = lampdsl.loads(text).simulate(until=until, engine=engine)
    assert_allclose(run["x"], exact(run.t), rtol=5e-7)


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_six_digits_in_a_sweep_whose_tolerance_is_set_by_probes(case):
    text, until, exact = CLOSED_FORMS[case]
    grid = lampdsl.loads(text + "\nparam unused = 1").sweep({"unused": range(50)}, until=until)
    assert_allclose(grid["x"], np.tile(exact(grid.t), (50, 1)), rtol=5e-7)


def test_the_papers_values(lamprey, engine):
    scarce = lamprey.simulate(until=500, every=100, engine=engine)
    assert_allclose(scarce["N"][[1, 5]], [239.76831453, 553.14867967], rtol=1e-8)
    abundant = lamprey.simulate(until=500, every=100, engine=engine, scenario="abundant")
    assert_allclose(abundant["R"][[1, 5]], [667.13919042, 644.02922606], rtol=1e-8)


def test_robertson_needs_no_options(engine):
    """The reference is that of the IVP test set of Mazzia and Magherini."""
    run = lampdsl.loads("""
        species a = 1; species b = 0; species c = 0
        a' = -0.04 * a + 1e4 * b * c
        b' = 0.04 * a - 1e4 * b * c - 3e7 * b^2
        c' = 3e7 * b^2
    """).simulate(until=1e11, points=2, engine=engine)
    assert_allclose([run["a"][-1], run["b"][-1]], [2.083340149701255e-8, 8.333360770334713e-14], rtol=5e-7)


def test_a_species_comes_back_from_below_the_smallest_double(engine):
    run = lampdsl.loads("species x = 2\nx' = (t - 100) * x").simulate(until=200, points=3, engine=engine)
    assert_allclose(run["x"], [2, 0, 2], rtol=5e-7)


def test_a_given_atol_does_not_reach_a_proportional_species(engine):
    model = lampdsl.loads("species x = 1\nx' = (t - 10) * x")
    assert_allclose(model.simulate(until=20, rtol=1e-9, atol=1e-3, engine=engine)["x"][-1], 1, rtol=1e-6)


def test_an_absent_species_stays_absent(engine):
    run = lampdsl.loads("""
        species invader = 0; species N = 1; species gone = 1
        invader' = invader * (5 + log(invader + 1))
        N' = 1e6 * (2 - N - 1e6 * invader)
        gone' = -1e3 * gone
    """).simulate(until=100, engine=engine)
    assert not run["invader"].any()
    assert_allclose(run["N"][1:], 2, rtol=1e-7)


def test_a_run_stays_on_an_unstable_equilibrium(engine):
    model = lampdsl.loads(
        "param A = 49\nspecies N = A; species M = 10\nN' = N * (N / A - 1)\nM' = M / 10 - 1"
    )
    run = model.simulate(until=1000, engine=engine)
    assert (run["N"][-1], run["M"][-1]) == (49, 10)


def test_a_species_that_dies_out_in_finite_time_stays_at_zero(engine):
    run = lampdsl.loads("species x = 1\nx' = -sqrt(x)").simulate(until=4, engine=engine)
    assert_allclose(sqrt(run["x"]), np.maximum(1 - run.t / 2, 0), atol=1e-5)


def test_a_chain_of_stages_fills_from_zero(engine):
    lines = [
        "species s0 = 1",
        "s0' = 0",
        *(f"species s{i} = 0; s{i}' = s{i - 1} - s{i}" for i in range(1, 31)),
    ]
    run = lampdsl.loads("\n".join(lines)).simulate(start=1990, until=2050, points=7, engine=engine)
    assert_allclose(run["s30"], gammainc(30, run.t - 1990), rtol=5e-7)


def test_chaos_is_flagged_and_right_until_then(engine):
    def lorenz(_, u):
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    model = lampdsl.loads("""
        state x = 1; state y = 1; state z = 1
        x' = 10 * (y - x); y' = x * (28 - z) - y; z' = x * y - 8 / 3 * z
    """)
    with pytest.warns(lampdsl.LampWarning, match="fewer than six right digits") as caught:
        run = model.simulate(until=45, points=46, engine=engine)
    trusted = run.t < float(caught[0].message.args[0].message.split("=")[1].split(",")[0])
    assert trusted.sum() > 10
    reference = solve_ivp(lorenz, (0, 45), [1, 1, 1], "DOP853", run.t[trusted], rtol=3e-14, atol=1e-14)
    assert_allclose(run["z"][trusted], reference.y[2], rtol=1e-6)


@pytest.mark.parametrize(
    "rates",
    ["A' = r * A + B - A\nB' = r * B + A - B", "param inflow = 0\nA' = r * A + inflow\nB' = 0"],
    ids=["patches", "no immigrants"],
)
def test_rare_species_come_back_also_when_they_do_not_divide_their_rates(rates, engine):
    model = lampdsl.loads(f"species A = 1, B = 0\nlet r = 2 * (t - 10)\n{rates}")
    run = model.simulate(until=20, points=3, engine=engine)
    assert_allclose(run["A"] + run["B"], [1, np.exp(-100), 1], rtol=1e-6)
