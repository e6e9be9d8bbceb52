import math

import pytest

import lampdsl
from lampdsl.model.system import symbol


def test_competitors():
    text = "param a = 2, b = 1; species x = 1, y = 1; x' = x * (1 - x - a * y); y' = y * (1 - y - b * x)"
    *at_zero, y_in_x, x_in_y = lampdsl.loads(text).invade()
    assert [(one.growth_rate, one.outcome) for one in at_zero] == [(1, "invades")] * 2
    assert (y_in_x.invaders, y_in_x.outcome, y_in_x.formula) == (("y",), "neutral", 1 - symbol("b"))
    assert (x_in_y.growth_rate, x_in_y.outcome, x_in_y.formula) == (-1, "fails", 1 - symbol("a"))


def test_stages_invade_together():
    text = "param f = 3; species J = 1, A = 1; J' = f * A - J; A' = J - A - A^2"
    (invasion,) = lampdsl.loads(text).invade()
    assert invasion.invaders == ("J", "A")
    assert invasion.growth_rate == pytest.approx(math.sqrt(3) - 1)
    assert float(invasion.formula.subs(symbol("f"), 9)) == pytest.approx(2)


def test_lamprey(specs):
    (invasion,) = lampdsl.load(specs / "resource/lamprey.lamp").invade()
    assert invasion.growth_rate == pytest.approx(0.043)
    assert (invasion.formula - symbol("r") * (1 - symbol("smin")) + symbol("m")).expand() == 0
