"""A Taylor model holds every value of its expression, and closes in on them fast."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from lampdsl.analysis.arithmetic.floats import evaluate
from lampdsl.analysis.arithmetic.taylor_bounds import TaylorModels
from lampdsl.analysis.arithmetic.taylor_models import variable
from lampdsl.model import functions as fn
from lampdsl.model.primitives import PRIMITIVES
from lampdsl.model.system import TIME

PLACES = np.linspace(-1, 1, 41)[:, None]
FUNCTIONS = [fn.class_of(p) for p in PRIMITIVES if p.sympy and p.is_public and p.arguments == "x"]
UNARY = [*FUNCTIONS, *(lambda x, p=p: x**p for p in (2, 3, 9, -1, -2, sympy.S.Half, sympy.Rational(-3, 2)))]
BINARY = [
    *(sympy.Add, sympy.Mul, fn.Minimum, fn.Maximum, fn.Less, fn.Modulo, fn.Atan2),
    lambda a, b: fn.Magnitude(a) ** b,
    lambda a, b: fn.Select(fn.Less(a, 1), a, b),
]


def check(expression, seed):
    random = np.random.default_rng(seed)
    centres, radii = random.uniform(-3, 3, 200), 10 ** random.uniform(-5, 0.5, 200)
    values = evaluate([expression], {TIME: centres + radii * PLACES * (1 - 1e-9)})[0]
    with np.errstate(all="ignore"):
        model = TaylorModels({TIME: variable(centres - radii, centres + radii)})(expression)
        polynomial = np.polynomial.polynomial.polyval(PLACES * (1 - 1e-9), model.terms, tensor=False)
        slack = 1e-11 * (abs(values) + np.nan_to_num(model.scale)) + 1e-300
        is_out = (values < model.low - slack) | (values > model.high + slack)
        is_out |= abs(values - polynomial) > model.error + slack
    assert not is_out[:, np.isfinite(values).all(axis=0)].any()


@pytest.mark.parametrize("function", UNARY)
def test_each_function(function):
    check(function(TIME**2 / 2 - TIME + sympy.Rational(1, 3)), 0)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(BINARY), st.lists(st.sampled_from(UNARY), min_size=3, max_size=3), st.integers(0, 99))
def test_compositions(join, functions, seed):
    outer, left, right = functions
    check(outer(join(left(TIME / 2), right(1 - TIME)) + TIME / 7), seed)


def test_terms_that_cancel_leave_a_narrow_bound():
    one = sympy.Add(sympy.sin(TIME) ** 2, sympy.cos(TIME) ** 2)
    with np.errstate(all="ignore"):
        model = TaylorModels({TIME: variable(np.array([1.0]), np.array([1.02]))})(one)
    assert 1 - 1e-12 < model.low <= model.high < 1 + 1e-12
