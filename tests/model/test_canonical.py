"""The quick constructors against SymPy's own, and the estimates against its arbitrary precision."""

import pickle

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Add, Mul, Pow, Rational, S

from lampdsl.model import canonical
from lampdsl.model.estimates import estimate
from lampdsl.model.functions import Less, Maximum, Select, Sigmoid

quick = settings(max_examples=150, derandomize=True, deadline=None)
fractions = st.builds(Rational, st.integers(-3, 3), st.sampled_from([1, 1, 2, 10]))
symbols = st.sampled_from([canonical.symbol(name) for name in ("x", "y", "N[9]", "N[10]")])
rare = st.sampled_from([S.Pi, S.Exp1, S.Infinity, sympy.sqrt(2), sympy.Symbol("x"), sympy.Dummy(real=True)])


def larger(parts):
    return st.one_of(
        st.builds(Add, parts, parts),
        st.builds(Mul, parts, parts),
        st.builds(Pow, parts, st.one_of(st.sampled_from([S(-1), S(-1), S(2), S.Half]), symbols)),
        st.builds(lambda f, x: f(x), st.sampled_from([sympy.exp, sympy.log, sympy.cos, Sigmoid]), parts),
        st.builds(lambda x, y: Mul(Rational(1, 7), x + 2 * y, evaluate=False), symbols, symbols).filter(
            lambda product: product.args[1].is_Add
        ),
    ).filter(lambda expr: not expr.has(S.ImaginaryUnit, S.ComplexInfinity, S.NaN, sympy.AccumBounds))


expressions = st.recursive(
    st.one_of(symbols, symbols, symbols, fractions, fractions, rare), larger, max_leaves=5
)


def stored(expr):
    """Unlike `srepr`, this shows the order of the arguments."""
    return (type(expr), *map(stored, expr.args)) if expr.args else expr


@quick
@given(st.lists(expressions, max_size=5), expressions, st.one_of(fractions, symbols))
def test_each_constructor_gives_what_sympy_does(parts, one, exponent):
    assert stored(canonical.add(parts)) == stored(Add(*parts))
    assert stored(canonical.add([*parts, one, -one])) == stored(Add(*parts, one, -one))
    assert stored(canonical.multiply(parts)) == stored(Mul(*parts))
    assert stored(canonical.multiply([exponent, one])) == stored(Mul(exponent, one))
    assert stored(canonical.negate(one)) == stored(-one)
    assert stored(canonical.raise_to(one, exponent)) == stored(Pow(one, exponent))
    assert canonical.symbols_in([one]) == one.free_symbols
    for function in (sympy.exp, sympy.sin, sympy.cos, sympy.tan, sympy.sinh, sympy.cosh, sympy.tanh):
        if (found := canonical.call(function, [one])) is not None:
            assert stored(found) == stored(function(one))


@quick
@given(
    st.sampled_from([sympy.sin, sympy.cos]), st.integers(-3000, 3000), st.sampled_from([241, 257, 480, 1000])
)
def test_angles_are_reduced_as_by_sympy(function, p, q):
    angle = sympy.pi * p / q
    found = canonical.call(function, [angle])
    assert Rational(p, q).q <= 240 if found is None else stored(found) == stored(function(angle))


def test_a_symbol_is_sympys_real_one():
    ours, theirs = canonical.symbol("N[3]"), sympy.Symbol("N[3]", real=True)
    assert ours == theirs and hash(ours) == hash(theirs) and ours.assumptions0 == theirs.assumptions0
    assert pickle.loads(pickle.dumps(ours)) == theirs
    assert ours is canonical.symbol("N[3]")


def test_our_functions_still_fold():
    x = canonical.symbol("x")
    assert Select(S.One, x, 2 * x) == x and Select(Less(x, S.One), x, x) == x and Maximum(S.One, S(2)) == 2


@quick
@given(st.recursive(st.one_of(fractions, st.just(S.Pi)), larger, max_leaves=6).filter(lambda e: e.is_number))
def test_an_estimate_has_six_digits(constant):
    if (value := estimate(constant)) is not None:
        assert value == pytest.approx(float(constant.evalf(40)), rel=1e-6)


@pytest.mark.parametrize(
    "constant",
    [
        sympy.exp(-800),
        sympy.exp(800),
        sympy.sin(10**20),
        sympy.exp(Rational(1, 10**17)) - 1,
        sympy.sqrt(1 - sympy.pi, evaluate=False),
        sympy.log(1 - sympy.pi, evaluate=False),
    ],
)
def test_no_estimate_where_doubles_would_mislead(constant):
    assert estimate(constant) is None
