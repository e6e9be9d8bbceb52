import numpy as np
import pytest
import sympy

import lampdsl
from lampdsl.model.system import symbol
from lampdsl.views.text.equilibrium_text import as_text

COMPETITORS = "param a = 2, b = 2; species x = 1, y = 1; x' = x * (1 - x - a * y); y' = y * (1 - y - b * x)"
LAMPREY = {"r": 0.1, "k": 1000, "m": 0.001, "beta": 1, "delta": 0.01, "Rmax": 200, "smin": 0.56, "smax": 0.78}


def feasible_forms(formulas, params):
    """The state of each form whose conditions hold, and whether it is stable, if it says."""
    for formula in formulas:
        at = {symbol(name): sympy.Rational(str(value)) for name, value in params.items()}
        state = {symbol(name): value.xreplace(at).evalf(30) for name, value in formula.state.items()}
        at |= state | {symbol(name): value.xreplace(at) for name, value in formula.where.items()}
        if all(value.is_real for value in state.values()) and all(c.xreplace(at) for c in formula.feasible):
            stable = None if formula.stable is None else all(c.xreplace(at) for c in formula.stable)
            yield [float(value) for value in state.values()], stable


def test_lamprey(specs):
    found = lampdsl.load(specs / "resource/lamprey.lamp").equilibria(symbolic=True)
    saddle, interior = feasible_forms(found.formulas, LAMPREY)
    assert saddle == ([0, 200], False)
    assert interior == (pytest.approx([683.964791323508, 25.5113497715063], rel=1e-14), True)
    assert r"\sqrt" in found.latex()


def test_textbook_conditions_for_two_competitors(solve):
    formulas = solve(COMPETITORS, symbolic=True).formulas
    assert [list(map(as_text, f.stable)) for f in formulas] == [
        ["false"],
        ["b > 1"],
        ["a > 1"],
        ["a * b < 1"],
    ]
    a, b = symbol("a"), symbol("b")
    assert sympy.cancel(formulas[3]["x"] - (1 - a) / (1 - a * b)) == 0


@pytest.mark.parametrize(
    "rates",
    [
        "x' = x * (1 - x - a * y); y' = y * (c - y - b * x)",
        "x' = x * (1 - x / a) - x * y / (1 + x); y' = b * x * y / (1 + x) - c * y / 3",
        "x' = x * (1 - x / a) - b / 9; y' = x - c * y",
        "x' = x * (a - x) - x * y; y' = y * (b * x^2 / (1 + x^2) - c / 3)",
        "x' = a * y - b * x * y; y' = b * x * y - a * y + 0 * c",
        "x' = x * (a - min(x, b) - x); y' = c * x - y",
        "x' = a * x * exp(-x / c) - b * x; y' = x - y",
        "x' = a * sqrt(x) - b * x; y' = c - y",
        "x' = a - x * y - x; y' = b + x * y - c * y",
    ],
)
def test_forms_and_conditions_agree_with_the_numbers_at_other_values(rates):
    model = lampdsl.loads(f"param a = 2, b = 1.5, c = 1; species x = 1, y = 1; {rates}")
    formulas = model.equilibria(symbolic=True).formulas
    for values in np.random.default_rng(0).uniform(0.1, 4, (6, 3)).round(3).tolist():
        params = dict(zip("abc", values, strict=True))
        numbers = sorted(
            (list(e.state.values()), e.stability == "stable") for e in model.equilibria(set=params)
        )
        forms = sorted(feasible_forms(formulas, params))
        assert [state for state, _ in forms] == [pytest.approx(state) for state, _ in numbers]
        assert all(said in (None, stable) for (_, said), (_, stable) in zip(forms, numbers, strict=True))


def test_a_cubic_is_given_as_its_polynomial(solve):
    found = solve(
        "param r = 0.5, q = 10; species N = 1; N' = r * N * (1 - N / q) - N^2 / (1 + N^2)", symbolic=True
    )
    N, r, q = map(symbol, "Nrq")
    assert sympy.cancel(found.formulas[1].defining[0].lhs / (r * (q - N) * (1 + N**2) - q * N)) in (1, -1)


def test_a_centre_is_marginal(solve):
    found = solve("param a = 2; species U = 1, V = 1; U' = U * (a - V); V' = V * (U - 3)", symbolic=True)
    assert (found.formulas[1].stable, found.formulas[1].marginal) == (None, ())


def test_with_no_form_the_numbers_stand(solve):
    found = solve("param a = 1; species x = 1; x' = a * cos(x) - x", symbolic=True)
    assert not found.formulas and "No closed form" in found.notes[-1]
    assert found[0]["x"] == pytest.approx(0.7390851332151607)
