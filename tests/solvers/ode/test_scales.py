"""Processes, windows and sizes that are many powers of ten apart."""

import math
import warnings

import mpmath
import numpy as np
import pytest

import lampdsl
from benchmarks.differential.terms import WINDOWS, exactly

EXCHANGES = {
    "flows": "flow A -> B @ 1e9 * A\nflow B -> A @ 1e7 * B\nflow B -> C @ 1e-9 * B",
    "equations": "A' = 1e7 * B - 1e9 * A\nB' = 1e9 * A - 1e7 * B - 1e-9 * B\nC' = 1e-9 * B",
    "params": "param a = 1e9, b = 1e7, c = 1e-9\nA' = b * B - a * A\nB' = a * A - (b + c) * B\nC' = c * B",
}


@pytest.mark.parametrize("rtol", [None, 1e-6])
@pytest.mark.parametrize("form", EXCHANGES)
def test_a_slow_leak_beside_a_fast_balance(engine, form, rtol):
    model = lampdsl.loads(f"species A = 1, B = 0, C = 0\n{EXCHANGES[form]}")
    result = model.simulate(until=1e9, points=2, engine=engine, rtol=rtol)
    left = math.exp(-100 / 101)  # B holds 100 / 101 of what has not leaked.
    expected = [left / 101, left * 100 / 101, 1 - left]
    assert [result[name][-1] for name in "ABC"] == pytest.approx(expected, rel=10 * (rtol or 1e-8))


def test_a_fast_cycle_keeps_its_total(engine):
    flows = "flow A -> B @ 1e9 * A\nflow B -> C @ 1e7 * B\nflow C -> A @ 3e7 * C\nflow B -> D @ 1e-9 * B"
    result = lampdsl.loads(f"species A = 1, B = 0, C = 0, D = 0\n{flows}").simulate(until=1e9, engine=engine)
    assert result["D"][-1] == pytest.approx(-math.expm1(-1 / (1 + 1 / 100 + 1 / 3)), rel=1e-7)
    np.testing.assert_allclose(sum(result[name] for name in "ABCD"), 1, rtol=1e-7)


def test_the_generated_module_takes_each_flow_once():
    module = lampdsl.loads(f"species A = 1, B = 0, C = 0\n{EXCHANGES['flows']}")._program.module
    assert list(module.rhs(0, [1.0, 100.0, 0.0], {})) == pytest.approx([0, -1e-7, 1e-7], rel=1e-15, abs=0)


@pytest.mark.parametrize("shape", WINDOWS)
def test_a_narrow_window_in_a_state(shape):
    rate = shape.format(x="((D - 0.0015) / 1e-7)")
    model = lampdsl.loads(f"state D = 0\nspecies N = 1\nD' = 1e-5\nN' = 100 * N * ({rate})")
    height = exactly(shape.format(x="x"))
    area = float(mpmath.quad(lambda x: height(x=x), [-1000, -30, -4, -2, -1, 0, 1, 2, 4, 30, 1000]))
    for engine, method in [("scipy", "auto"), *(("native", m) for m in ("auto", "dop853", "rodas5p"))]:
        result = model.simulate(until=365, points=2, engine=engine, method=method)
        assert result["N"][-1] == pytest.approx(math.exp(area), rel=1e-6), (engine, method)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("exp(-((D(t - 3) - 1500) / 10)^2)", math.sqrt(math.pi)),
        ("exp(-((mod(D, 1000) - 500) / 2)^2)", 0.8 * math.sqrt(math.pi)),
        ("1e3 * exp(-8 - ((t - 150) / 0.01)^2)", 10 * math.exp(-8) * math.sqrt(math.pi)),
    ],
)
def test_windows_in_the_past_in_each_year_and_with_a_low_exponent(rate, area):
    model = lampdsl.loads(f"state D = 0, x = 0\nD' = 10\nx' = {rate}")
    result = model.simulate(until=365, points=2, engine="native", method="dop853")
    assert result["x"][-1] == pytest.approx(area, rel=1e-6)


def spiral(until):
    return lampdsl.loads(f"state x = 0.1, y = 0\nlet m = 2 * t / {until} - 1\nx' = m * x - y\ny' = x + m * y")


@pytest.mark.parametrize("rtol", [None, 1e-9])
@pytest.mark.parametrize("until", [200, 800])
def test_states_that_dip_and_return(engine, until, rtol):
    result = spiral(until).simulate(until=until, points=2, engine=engine, rtol=rtol)
    assert result["x"][-1] == pytest.approx(0.1 * math.cos(until), rel=1e-5)


def test_species_that_dip_together_and_return(engine):
    model = lampdsl.loads(
        "species a = 1, b = 1\nlet m = t / 1000 - 1\na' = m * a + b - a\nb' = m * b + a - b"
    )
    assert model.simulate(until=2000, points=2, engine=engine)["a"][-1] == pytest.approx(1, rel=1e-6)


def test_a_dip_below_the_range_of_doubles_is_reported(engine):
    with pytest.warns(lampdsl.LampWarning, match="W504"):
        spiral(4000).simulate(until=4000, points=2, engine=engine, rtol=1e-6)


def test_an_epidemic_that_ends_for_good_is_not(engine):
    model = lampdsl.loads(
        "species S = 1, E = 0, I = 1e-3\n" + "flow S -> E @ 5 * S * I\nflow E -> I @ E\nflow I -> @ I"
    )
    assert model.simulate(until=5000, points=2, engine=engine).warnings == ()


def test_states_that_all_start_at_zero_in_tiny_units(engine):
    model = lampdsl.loads("state x = 0\nx' = 1e-40 * cos(t)")
    assert model.simulate(until=50, engine=engine)["x"][-1] == pytest.approx(
        1e-40 * math.sin(50), rel=1e-6, abs=0
    )


def test_every_member_of_a_sweep_is_checked():
    rates = "x' = 10 * (y - x)\ny' = x * (r - z) - y\nz' = x * y - 8 / 3 * z"
    model = lampdsl.loads(f"param r = 10\nstate x = 1, y = 1, z = 1\n{rates}")
    calm = np.linspace(2, 12, 500)
    assert model.sweep({"r": calm}, until=100, points=2).warnings == ()
    with pytest.warns(lampdsl.LampWarning, match="W502.* in 1 of 501 members"):
        model.sweep({"r": np.insert(calm, 101, 28)}, until=100, points=2)


def test_a_demanding_member_gets_a_tighter_tolerance():
    model = lampdsl.loads("param w = 1\nstate x = 1, y = 0\nx' = -w * y\ny' = w * x")
    speeds = np.insert(np.linspace(0.01, 0.02, 500), 101, 3000)
    result = model.sweep({"w": speeds}, until=10, points=2, method="dop853")
    np.testing.assert_allclose(result["x"][:, -1], np.cos(10 * speeds), rtol=1e-6)


def test_steps_that_shrink_exponentially_end_the_run_early():
    with pytest.raises(lampdsl.RunError, match=r"E505: from t = 1[0-3]\."):
        lampdsl.loads("state x = 1, y = 0\nx' = x\ny' = cos(x)").simulate(until=40, engine="native")


@pytest.mark.parametrize(
    ("then", "expected"),
    [
        ("t / 2", sum(4**k / math.factorial(k) / 2 ** (k * (k - 1) / 2) for k in range(20))),
        ("floor(t)", 16),
        ("min(t, 1)", 4 * math.e),
    ],
)
def test_any_earlier_time_reads_the_past(then, expected):
    assert lampdsl.loads(f"species N = 1\nN' = N({then})").simulate(until=4)["N"][-1] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("then", "code"), [("2 * t", "E223"), ("1 + sin(t)", "E111"), ("1 - t / 5", "E111")])
def test_the_future_and_a_missing_star_are_refused(then, code):
    with pytest.raises(lampdsl.ModelError, match=code):
        lampdsl.loads(f"species N = 1\nN' = N({then})")


@pytest.mark.parametrize(
    "options", [{}, {"rtol": 1e-8}, {"method": "rk4", "dt": 0.01}, {"method": "rodas5p"}]
)
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "state x = 100\nx' = 0.3 * x - 0.2 * x(floor(t))\nevery 1 { x *= 0.9 }",
            100 * (0.6 + 0.3 * math.exp(0.3)) ** 3,
        ),
        ("state x = 1\nhistory x = 0\nx' = -0.5 * x(floor(t))", 0.125),
        ("state y = 1, x = 0\nx' = y(floor(t))\nevery 1 { y += 1 }", 6),
        ("state y = 1, x = 0\nx' = y(min(t, 1))\nevery 1 { y += 1 }", 5),
    ],
)
def test_a_census_is_taken_after_its_events(text, expected, options):
    assert lampdsl.loads(text).simulate(until=3, **options)["x"][-1] == pytest.approx(expected, rel=1e-7)


def test_a_census_in_a_model_with_noise():
    model = lampdsl.loads("noise w\nstate y = 1, x = 0, z = 0\nx' = y(floor(t))\nz' = w\nevery 1 { y += 1 }")
    assert model.simulate(until=3, dt=0.125, seed=1)["x"][-1] == pytest.approx(6)


@pytest.mark.parametrize(
    ("text", "until", "expected"),
    [
        ("state x = 1\nx' = (t / 100 - 1) * (x - 0.5)", 200, 1),
        ("state x = 1\nx' = (t / 100 - 1) * x + 1e-60", 200, 1),
        ("species B = 1, x = 0\nB' = 0\nx' = 1e-40 + x", 100, 1e-40 * math.exp(100)),
        ("species B = 1, x = 0\nB' = 0\nx' = 1e-60 + x", 150, 1e-60 * math.exp(150)),
    ],
)
def test_growth_from_below_the_tolerance_is_right_or_flagged(engine, text, until, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lampdsl.LampWarning)
        result = lampdsl.loads(text).simulate(until=until, points=2, engine=engine)
    assert result.warnings or result["x"][-1] == pytest.approx(expected, rel=1e-6)


def test_an_absent_invader_and_a_start_at_rest_are_exact(engine):
    model = lampdsl.loads(
        "species N = 1, P = 0, A = 2\nN' = N * (1 - N / 9)\nP' = P * (N - 1)\nA' = A * (A - 2)"
    )
    assert model.simulate(until=100, engine=engine).warnings == ()


def test_many_windows_with_corners():
    windows = "x[j]' = max(0, 1 - (D - 1000 - 10 * j)^2) for j in i"
    model = lampdsl.loads(f"index i = 1..70\nstate D = 0, x[i] = 0\nD' = 10\n{windows}")
    result = model.simulate(until=365, points=2, engine="native")
    assert [result[f"x[{j}]"][-1] for j in range(1, 71)] == pytest.approx([0.4 / 3] * 70)


def test_a_species_that_has_died_out_does_not_hold_the_steps_short(engine):
    model = lampdsl.loads(
        "species N = 1, A = 1, B = 0\nN' = -1e7 * N\nflow A -> B @ 1e3 * A\nflow B -> A @ 3e3 * B"
    )
    result = model.simulate(until=1e8, points=2, engine=engine)
    assert [result[name][-1] for name in "NAB"] == pytest.approx([0, 0.75, 0.25], rel=1e-6)


def dipping(rate):
    """N is exp(rate · (t² / 2 − t)), so it is back at 1 when t is 2."""
    return lampdsl.loads(f"species N = 1\nstate x = 0\nx' = 1\nN' = {rate} * (x - 1) * N")


def test_a_species_comes_back_from_far_below_the_smallest_double(engine):
    assert dipping(1e6).simulate(until=2, points=2, engine=engine)["N"][-1] == pytest.approx(1, rel=1e-6)


def test_a_species_that_comes_back_from_where_its_logarithm_is_rounded_is_flagged(engine):
    with pytest.warns(lampdsl.LampWarning):
        result = dipping(1e9).simulate(until=2, points=2, engine=engine)
    assert "W504" in [warning.code for warning in result.warnings]


def test_a_deep_return_is_flagged_in_a_species_that_was_absent_at_first(engine):
    model = lampdsl.loads("species N = 0\nstate x = 0\nx' = 1\nN' = 1e11 * (x - 1) * N\nat 0.25 { N += 1 }")
    with pytest.warns(lampdsl.LampWarning):
        result = model.simulate(until=1.75, points=2, engine=engine)
    assert "W504" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize(("until", "expected"), [(800, (1, 4)), (900, (0, 5))])
def test_doses_that_are_cleared_fast_raise_no_alarm(engine, until, expected):
    text = "species N = 1\nstate A = 0\nN' = -1e6 * N\nA' = 1e6 * N\nevery 200 from 200 { N += 1 }"
    result = lampdsl.loads(text).simulate(until=until, points=until // 100 + 1, engine=engine)
    assert (result["N"][-1], result["A"][-1]) == pytest.approx(expected, rel=1e-6)
    assert not result.warnings
