"""An alternation that fades is no part of a period, and one that lasts is."""

import numpy as np
import pytest

MEASLES = """param b0 = 1800, b1 = 0.05, s = 35.84, g = 100, mu = 0.02
species S = 0.06, E = 0.001, I = 0.001
let b = b0 * (1 + b1 * cos(2 * pi * t))
S' = mu - mu * S - b * S * I
E' = b * S * I - (s + mu) * E
I' = s * E - (g + mu) * I
time 0 to 300"""
LOGISTIC = "param r = 3\nspecies x = 0.3\nnext x = r * x * (1 - x)\ntime 0 to {}"
WAVE = "param a = 0.01, tau = 30\nlet y = cos(2 * pi * t) + {}\ntime 0 to 100"
FORMS = [
    ("a * exp(-t / tau) * cos(pi * t + 0.3)", 1),
    ("a * exp(-t / tau) * cos(2 * pi * t / 3 + 0.3)", 1),
    ("a * exp(-t / tau) * cos(2 * pi * t / 2.07)", 1),
    ("a * exp(-t / tau)", 1),
    ("0.3 * cos(pi * t) + a * exp(-t / tau) * cos(pi * t / 2 + 0.3)", 2),
    ("a * (1 + 3 * exp(-t / tau)) * cos(pi * t + 0.3)", 2),
    ("a * (1 - exp(-t / tau)) * cos(pi * t + 0.3)", 2),
    ("a * cos(2 * pi * t / 3 + 0.3)", 3),
    ("a * cos(pi * t / 2 + 0.3)", 4),
]


def test_an_annual_epidemic_is_annual_while_its_alternation_fades(sweep):
    assert sweep(MEASLES, "period(I)", b1=[0.03, 0.05, 0.1]) == pytest.approx([1, 1, 2], rel=1e-4)


@pytest.mark.parametrize(("form", "period"), FORMS)
def test_a_clear_case_has_its_period(sweep, form, period):
    assert sweep(WAVE.format(form), "period(y)", a=[1e-4, 0.01], tau=20) == pytest.approx(period, rel=1e-4)


@pytest.mark.parametrize(("form", "period"), FORMS)
def test_any_other_has_the_right_period_or_none(sweep, form, period):
    a, tau = (each.ravel() for each in np.meshgrid([1e-3, 0.1, 0.5], [10, 100, 300, 1000]))
    found = sweep(WAVE.format(form), "period(y)", a=a, tau=tau)
    assert found[np.isfinite(found)] == pytest.approx(period, rel=1e-2)


def test_too_slow_a_change_is_refused_with_its_reason(judge):
    verdict = judge(WAVE.replace("30", "2000").format(FORMS[0][0]), "period(y) > 0")
    assert "too early to tell" in verdict.evidence


@pytest.mark.parametrize("steps", [200, 400])
def test_the_logistic_map_doubles_where_it_should(sweep, steps):
    r = np.concatenate([np.linspace(3.01, 3.448, 60), np.linspace(3.451, 3.54, 30), [3.55, 3.835]])
    expected = np.select([r < 1 + np.sqrt(6), r < 3.544, r < 3.56], [2, 4, 8], 3)
    assert sweep(LOGISTIC.format(steps), "period(x)", r=r).tolist() == expected.tolist()


@pytest.mark.parametrize("decay", [1, 0.97])
def test_a_map_that_turns_by_no_whole_fraction(sweep, decay):
    model = f"""param T = 5
state x = 1, y = 0
next x = {decay} * (cos(2 * pi / T) * x - sin(2 * pi / T) * y)
next y = {decay} * (sin(2 * pi / T) * x + cos(2 * pi / T) * y)
time 0 to 300"""
    periods = [4.513, 6.213, 9.713]
    assert sweep(model, "period(x)", T=periods) == pytest.approx(periods, rel=2e-3)
