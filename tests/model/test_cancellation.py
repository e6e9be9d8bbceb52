"""Sums that would lose their digits, against mpmath."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lampdsl
from benchmarks.differential.terms import RESPONSES, exactly

NEAR_ZERO = [
    *(form.format(x="x") for form in RESPONSES),
    "3 * (1 - exp(-x)) + 2 * (1 - exp(-k * x))",
    "k - k * exp(-x)",
    "1 - (1 - x / 1000)^k",
    "1 - (1 - k / 4)^x",
    "1 - (k / 4)^x",
    "1 - (k / (k + x))^k",
    "1 - (1 - x) * (1 - k * x)",
    "1 - cos(x)",
    "cosh(x) - 1",
    "sigmoid(x) - 1 / 2",
    "log((k + x) / k)",
    "log(k + x) - log(k)",
    "log(1 - exp(-x / 100))",
    "sqrt(k^2 + 4 * x) - k",
    "1e-30 + 1 - exp(-x)",
    "1 - (1 - x / 7) * (1 - x / 9) * (1 - k * 1e-200)",
]
FAR_OUT = ["1 - x / (k + x)", "1 - sigmoid(x)", "1 - tanh(x)", "1 + tanh(-x)", "1 - 1 / (1 + exp(-x))"]
FAR_OUT += ["1 - x^k / (1 + x^k)", "sqrt(x^2 + 1) - x"]


def on_both_engines(form, values):
    text = f"param k = 2.5\nstate x = 1, z = 0\nlet value = {form}\nnext z = {form}"
    result = lampdsl.loads(text).sweep({"x": values}, until=1)
    return result["value"][:, 0], result["z"][:, 1]


@pytest.mark.parametrize("form", NEAR_ZERO + FAR_OUT)
def test_a_difference_keeps_its_digits(form):
    values = [0.3, 2, 30, 300] + ([1e-140, 1e-17, 1e-9] if form in NEAR_ZERO else [1e4, 1e9, 1e17])
    with mpmath.workdps(400):
        expected = [float(exactly(form)(x=mpmath.mpf(x), k=mpmath.mpf("2.5"))) for x in values]
    for found in on_both_engines(form, values):
        np.testing.assert_allclose(found, expected, rtol=2e-13, atol=1e-300)


@pytest.mark.parametrize(
    ("form", "x", "expected"),
    [
        ("1 - (1 - x)^(2 * k)", 3, 33),
        ("1 - (1 - x)^(k - 2.5)", 1, 0),
        ("1 - (k - 2.5)^x", 0, 0),
        ("1 - 1 / (1 + exp(x))", 1000, 1),
        ("1 - 1 / (1 + 1 / x)", 0, 1),
        ("floor(2^x - 1) + floor(10^x - 1) + floor(log2(5 + x))", 3, 7 + 999 + 3),
        ("log(1 - k / 2.5 + k / 2.5 * exp(-x))", 50, -50),
        ("exp(x) * (k - 2.5 + exp(-x))", 50, 1),
        ("log(1 - k / 2.5 + exp(-x))", 50, -50),
        ("k * (x + k - 2.5) - k * x", 0, 0),
        ("sqrt((k - 5)^2 + x) - (k - 5)", 0, 5),
    ],
)
def test_the_edges_of_a_rewritten_form_keep_their_values(form, x, expected):
    for found in on_both_engines(form, [x]):
        assert found == pytest.approx([expected], abs=1e-13)


ATOMS = st.sampled_from(["x", "y", "k", "1", "2", "0.5"])
FORMS = st.recursive(
    ATOMS,
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *(
                    "({} - {})",
                    "(1 - {} * {})",
                    "({0} - {0} * {1})",
                    "exp(-{})",
                    "({0} / ({0}^2 + 1 + {1}^2))",
                ),
                *(
                    "(1 + {}^2)^(-k)",
                    "log(1 + {}^2)",
                    "tanh({})",
                    "sigmoid({})",
                    "cos({})",
                    "sqrt(k^2 + {}^2)",
                ),
                *("(1 - {})", "({} + {})", "(1 / (1 + exp({})))", "({} - 1)"),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=7,
)


@settings(max_examples=150)
@given(FORMS, FORMS)
def test_rewriting_keeps_the_value(first, second):
    lines = f"let a = {first}; x = a - x * a; y = y - {second} * y; z = {first} - a + 1 - y"
    model = lampdsl.loads(f"param k = 1.5\nstate x = 0.3, y = -0.2, z = 0\nstep {{ {lines}; x += 0 * k }}")
    module, k = model._program.module, mpmath.mpf(1.5)
    for x, y in [(0.3, -0.2), (0.0, 1.0), (1.25, 0.0)]:
        found = module.step(0, [x, y, 0], module.parameters())
        a = exactly(first)(x=mpmath.mpf(x), y=mpmath.mpf(y), k=k)
        x = a - x * a
        y = y - exactly(second)(x=x, y=mpmath.mpf(y), k=k) * y
        expected = [float(v) for v in (x, y, exactly(first)(x=x, y=y, k=k) - a + 1 - y)]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "lines",
    [
        "let escaped = exp(-P)\nnext P = H * (1 - escaped)",
        "let first = exp(-P / 2), second = exp(-P / 2)\nlet left = H * first * second\nnext P = H - left",
        "step { let before = H; H *= exp(-P); P = before - H }",
        "step { let left = H * (1 - tanh(P)); P = H - left }",
    ],
)
def test_it_is_found_through_lets_and_the_lines_of_a_block(lines):
    result = lampdsl.loads(f"species H = 7, P = 1e-40\n{lines}").simulate(until=1)
    assert result["P"][-1] == pytest.approx(7e-40, rel=1e-14, abs=0)


@pytest.mark.parametrize("until", [160, 8000])
def test_an_ivlev_term_keeps_a_rare_species(engine, until):
    model = lampdsl.loads(f"species a = 1\na' = (2 * t / {until} - 1) * (1 - exp(-a))")
    assert model.simulate(until=until, engine=engine)["a"][-1] == pytest.approx(1, rel=1e-6)


def test_logarithms_to_other_bases_and_powers_of_params():
    text = "param s = 0.5, p = 1e-18\nstate x = p\nx' = 0\nlet a = log10(1 + x), b = log2(1 + x), c = 1 - s^p"
    result = lampdsl.loads(text).simulate(until=1)
    expected = np.array([1 / np.log(10), 1 / np.log(2), np.log(2)]) * 1e-18
    np.testing.assert_allclose([result[name][0] for name in "abc"], expected, rtol=1e-14)


def test_a_let_that_overflows():
    model = lampdsl.loads("state x = 0, y = 0\nx' = 1\nlet odds = exp(10 * x)\ny' = 1 - 1 / (1 + odds)")
    assert model.simulate(until=100)["y"][-1] == pytest.approx(100 - np.log(2) / 10)


def test_long_chains_of_names():
    chain = "\n".join(f"let c{k + 1} = c{k} * exp(-0.001 * N)" for k in range(200))
    model = lampdsl.loads(f"species N = 1\nlet c0 = N\n{chain}\nN' = 1 - c200")
    assert model.simulate(until=1)["c200"][0] == pytest.approx(np.exp(-0.2))
