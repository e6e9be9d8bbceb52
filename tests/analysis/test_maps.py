import math

import numpy as np
import pytest
import sympy

import lampdsl

RICKER = "param r = 1.8, K = 100; species N = 10; next N = N * exp(r * (1 - N / K))"


@pytest.mark.parametrize(("r", "verdict"), [(1.999, "stable"), (2, "marginal"), (2.001, "unstable")])
def test_rickers_multiplier_is_one_less_r(solve, r, verdict):
    found = solve(RICKER, set={"r": r})
    assert found.judged_by == "multipliers"
    assert (found[1]["N"], found[1].stability) == (pytest.approx(100), verdict)
    assert found[1].eigenvalues == pytest.approx([1 - r])
    assert found[0].eigenvalues == pytest.approx([math.exp(r)])


def test_return_time_and_period_count_steps(solve):
    (point,) = solve(RICKER).stable
    assert (point.return_time, point.period) == pytest.approx((-1 / math.log(0.8), 2))


def test_lines_in_order_differ_from_lines_at_once(solve):
    (at_once,) = solve("state x = 1, y = 1; next x = x + y / 2; next y = y - x / 2")
    (in_order,) = solve("state x = 1, y = 1; step { x += y / 2; y -= x / 2 }")
    assert (at_once.stability, in_order.stability) == ("unstable", "marginal")
    assert at_once.eigenvalues == pytest.approx([1 + 0.5j, 1 - 0.5j])
    assert in_order.eigenvalues[0] == pytest.approx(complex(7, math.sqrt(15)) / 8)


def test_a_let_is_read_afresh_within_a_step(solve):
    (point,) = solve("state x = 1; let half = x / 2; step { x = half + 1; x = half }")
    assert (point["x"], *point.eigenvalues) == pytest.approx((2 / 3, 1 / 4))


@pytest.mark.parametrize(("r", "verdict"), [(1.9, "stable"), (2.1, "unstable")])
def test_the_delayed_logistic_map(solve, r, verdict):
    point = solve(f"species x = 0.1; next x = {r} * x * (1 - x(t - 1))")[1]
    assert point.stability == verdict
    assert point.eigenvalues[0] == pytest.approx(max(np.roots([1, -1, r - 1]), key=np.imag))


def test_jurys_conditions(solve):
    formula = solve("param r = 2.5; species x = 0.1; next x = r * x * (1 - x)", symbolic=True).formulas[1]
    r = sympy.Symbol("r", real=True)
    assert sympy.simplify(formula["x"] - (1 - 1 / r)) == 0
    holds = [
        all(c.subs(r, value) for c in (*formula.feasible, *formula.stable)) for value in (0.9, 1.1, 2.9, 3.1)
    ]
    assert holds == [False, True, True, False]


def test_an_invader_grows_by_the_logarithm_of_its_multiplier():
    text = """param c = 0.5; species x = 1, y = 1
    next x = 3 * x / (1 + x + y); next y = 4 * y / (1 + y + c * x)"""
    (one,) = [i for i in lampdsl.loads(text).invade() if i.resident["x"]]
    assert (one.growth_rate, one.outcome) == (pytest.approx(math.log(2)), "invades")
    assert float(one.formula.subs(sympy.Symbol("c", real=True), 1)) == pytest.approx(math.log(4 / 3))
