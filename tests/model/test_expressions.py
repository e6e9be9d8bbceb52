import math
import operator
import statistics

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lampdsl.analysis.arithmetic.floats import evaluate
from lampdsl.model.printing import expression_text
from lampdsl.model.system import symbol

X, A = 0.7310585786, -1.6180339887
quick = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.fixture(scope="session")
def expression(build):
    return lambda text: build(f"state x = 0; param a = 0; let y = {text}").lets[0].value


def number(expr, x=X, a=A):
    return float(
        evaluate(
            [expr],
            {symbol("x"): x, symbol("a"): a},
        )[0]
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("2^-1", 0.5), ("2^3^2", 512), ("-2^2", -4), ("2**-2**2", 1 / 16), ("1/2*4", 2), ("8/2/2", 2)],
        *[("1-2-3", -4), ("0.1 + 0.2 == 0.3", 1), ("1 < 2 < 2", 0), ("3 > 2 >= 2 != 1", 1), ("not 1 > 2", 1)],
        *[
            ("2 and 3", 1),
            ("false or true and false", 0),
            ("1 if 0 else 2 if 0 else 3", 3),
            ("(2 > 1) * 5", 5),
        ],
        *[("mod(-1, 3)", 2), ("mod(1, -3)", -2), ("round(2.5)", 2), ("round(pi, 2)", 3.14), ("log(8, 2)", 3)],
        *[("clamp(5, 0, 2)", 2), ("min(3, 1, 2, inf)", 1), ("hypot(3, 4)", 5), ("logit(0.75)", math.log(3))],
        *[
            ("probit(0.975)", statistics.NormalDist().inv_cdf(0.975)),
            ("sigmoid(-1000)", 0),
            ("exp(-1000)", 0),
        ],
        *[("6 × 2 · 3 − 1e−1 ÷ 2", 35.95), ("1\u00a0≤\u202f2 ≠ 3", 1), (".5 + 1. + 1E1", 11.5)],
        *[("(1 + 1e-12)^1e12", math.exp(1 - 5e-13)), ("0.123456789^0.987654321", 0.123456789**0.987654321)],
        *[("exp(1e9 * log(1.000000001))", math.exp(1 - 5e-10)), ("0e999999999", 0), ("log1p(1e-30)", 1e-30)],
        *[("sum(i^2 for i in 1..3)", 14), ("prod(i for i in 1..0)", 1), ("max(i for i in 1..9 if i < 4)", 3)],
    ],
)
def test_constants(expression, text, value):
    assert number(expression(text)) == pytest.approx(value, rel=1e-14, abs=0)


def test_a_decimal_is_exact(expression):
    assert expression("0.1") == sympy.Rational(1, 10)


@pytest.mark.parametrize(
    ("text", "x", "a", "value"),
    [
        ("(x / a)^200", 1000, 1000, 1),
        ("(x / 1e10)^40", 1e10, 0, 1),
        ("(2 * x)^1e9", 0.5, 0, 1),
        ("exp(1e9 * log(2 * x))", 0.5, 0, 1),
        ("(-0.3 * x)^0.7512345", -2, 0, 0.6**0.7512345),
        ("erfc(-x)", -10, 0, math.erfc(10)),
        ("sqrt(x^2)", -3, 0, 3),
        ("sqrt((3 - x) / 10)", 3, 0, 0),
        ("(x - 1e15) / 3", 1e15 + 1, 0, 1 / 3),
        ("(x - 1) / 4 * 4 + 2 * ((x - 1) / 3)", 4, 0, 5),
        ("0^-x", -1, 0, 0),
        ("1 / 0 if x > 0 else 2", -1, 0, 2),
        ("2 if x < 0 else sqrt(-1) * x + (-8)^(1/3)", -1, 0, 2),
        ("x > 0 and log(0) < 1", -1, 0, 0),
        ("sum(i for i in 1..4 if i > a)", 0, 2, 7),
    ],
)
def test_rewriting_keeps_the_value(expression, text, x, a, value):
    assert number(expression(text), x, a) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("code", "texts"),
    [
        ("E210", "1/0; x/0; 0/0; sqrt(-1); (-8)^(1/3); log(0); asin(2); tan(pi/2); inf - inf; mod(x, 0)"),
        ("E210", "probit(2); sin(inf); 0^-1; 1/0 if true else 1; 1 if 1/0 > x else 2; log1p(-2)"),
        ("E211", "9^9^9^9; 1e999999999; 1e-999999999; exp(1000); 1e200 * x * 1e200; 1e400 if x else 0"),
        ("E201", "z if false else 1; false and z; ln(x); np.exp(x)"),
        ("E206", "sin(1, 2); sin(); min(1); sin(x = 1); sin(i for i in 1..2)"),
        ("E111", "a(1 - x); x(1 - x); x(t); pi(2)"),
        ("E220", "normal(0, 1)"),
    ],
)
def test_refusals(faults, code, texts):
    for text in texts.split("; "):
        assert [fault.code for fault in faults(f"state x = 0; param a = 0; let y = {text}")] == [code], text


# Each generated item is a text, and a function that gives its value by Python's own arithmetic.
LEAVES = st.sampled_from([("x", X), ("a", A), ("2", 2.0), ("3", 3.0), ("0.25", 0.25), ("1.5", 1.5)]).map(
    lambda leaf: (leaf[0], lambda: leaf[1])
)
UNARY = {"-": operator.neg, "not": operator.not_, "abs": abs, "sigmoid": lambda x: 1 / (1 + math.exp(-x))}
UNARY |= {
    name: getattr(math, name)
    for name in ["exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "asin", "erfc", "log10", "expm1"]
}
INFIX = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
INFIX |= {"<": operator.lt, ">=": operator.ge, "!=": operator.ne}
INFIX |= {"and": lambda p, q: bool(p and q), "or": lambda p, q: bool(p or q)}
BINARY = {"min": min, "max": max, "hypot": math.hypot}


def grown(items):
    def one_of(table, form, count):
        return st.builds(
            lambda name, *parts: (
                form.format(name, *(text for text, _ in parts)),
                lambda: float(table[name](*(value() for _, value in parts))),
            ),
            st.sampled_from(list(table)),
            *[items] * count,
        )

    choice = st.builds(
        lambda p, c, q: (f"({p[0]} if {c[0]} else {q[0]})", lambda: p[1]() if c[1]() else q[1]()),
        *[items] * 3,
    )
    return (
        one_of(INFIX, "({1} {0} {2})", 2)
        | one_of(UNARY, "({0}({1}))", 1)
        | one_of(BINARY, "{0}({1}, {2})", 2)
        | choice
    )


EXPRESSIONS = st.recursive(LEAVES, grown, max_leaves=9)


def defined(item):
    text, value = item
    try:
        expected = value()
    except (ValueError, ArithmeticError):
        expected = math.nan
    assume(abs(expected) < 1e50)
    return text, expected


@quick
@given(EXPRESSIONS)
def test_an_expression_has_the_value_that_python_gives_it(expression, item):
    text, expected = defined(item)
    assert number(expression(text)) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@quick
@given(EXPRESSIONS)
def test_a_printed_expression_reads_back(expression, item):
    text, expected = defined(item)
    printed = expression_text(expression(text))
    assert number(expression(printed)) == pytest.approx(expected, rel=1e-9, abs=1e-12)
