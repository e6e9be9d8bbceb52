"""The vector functions against NumPy's long doubles, or its doubles where it has no longer ones."""

import itertools
import platform

import numpy as np
import pytest
from scipy import special

UNARY = {
    "exp": 1.5,
    "expm1": 3,
    "log": 1.5,
    "log1p": 2,
    "log2": 1,
    "log10": 1,
    "sin": 2,
    "cos": 2,
    "tan": 4,
    "tanh": 4,
}
OPS = [*UNARY, "**", "mod"]
SPECIAL = [
    0.0,
    5e-324,
    1e-310,
    1e-300,
    1e-17,
    0.5,
    1,
    2,
    3,
    709.7,
    709.9,
    745,
    746,
    1e9,
    1e22,
    1.7e308,
    np.inf,
    np.nan,
]
SPECIAL = np.array(SPECIAL + [-x for x in SPECIAL])
REFERENCE_ERROR = float(np.finfo(np.longdouble).eps == np.finfo(float).eps)


@pytest.fixture(scope="module", params=[None, "x86-64"])
def evaluate(compiled, request):
    if request.param and platform.machine() != "x86_64":
        pytest.skip("names an x86 processor")
    function = compiled(
        lambda graph, a, b, _: [graph(op, *([a] if op in UNARY else [a, b])) for op in OPS], 4, request.param
    )
    return lambda a, b=1.0: dict(zip(OPS, function(a, b, run=0), strict=True))


def worst_error(values, function, *args):
    """In units of the last place. What is not finite must be equal, and a zero must have the right sign."""
    with np.errstate(all="ignore"):
        exact = function(*(np.longdouble(arg) for arg in args))
        rounded = exact.astype(float)
        finite = np.isfinite(rounded)
        np.testing.assert_array_equal(values[~finite], rounded[~finite])
        np.testing.assert_array_equal(np.signbit(values[rounded == 0]), np.signbit(rounded[rounded == 0]))
        return (abs(values - exact) / np.spacing(abs(rounded)))[finite].max() - REFERENCE_ERROR


def test_functions_of_one_argument(evaluate):
    rng, n = np.random.default_rng(1), 12_000
    wide = rng.choice([-1, 1], 2 * n) * 10.0 ** np.r_[rng.uniform(-323, 308, n), rng.uniform(-10, 10, n)]
    near_turns = np.pi / 2 * np.rint(10 ** rng.uniform(0, 9, n))
    x = np.r_[
        SPECIAL,
        wide,
        near_turns,
        rng.uniform(-750, 750, n),
        rng.uniform(-3, 3, n),
        1 + rng.normal(0, 1e-6, n),
    ]
    values = evaluate(x)
    errors = {op: worst_error(values[op], getattr(np, op), x) for op in UNARY}
    assert {op: error for op, error in errors.items() if not error <= UNARY[op]} == {}


def test_powers_and_remainders(evaluate):
    rng, n = np.random.default_rng(2), 20_000
    x = np.r_[10 ** rng.uniform(-320, 308, n), rng.uniform(0.5, 2, n), -rng.uniform(0, 9, n)]
    y = np.r_[rng.uniform(-760, 720, 2 * n) / np.log(x[: 2 * n]), rng.integers(-9, 9, n) / 2]
    a, b = np.array(
        [*itertools.product(SPECIAL, SPECIAL), *itertools.product(np.arange(99) / 10, [0.1, 0.3])]
    ).T
    x, y = np.r_[x, a], np.r_[y, b]
    values = evaluate(x, y)
    assert worst_error(values["**"], np.power, x, y) <= 1.5
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(values["mod"], np.mod(x, y))


def test_exact_where_a_user_expects_it(evaluate):
    x = 10 ** np.random.default_rng(3).uniform(-300, 300, 20_000)
    assert (evaluate(x, 1)["**"] == x).all() and (evaluate(x, 0)["**"] == 1).all()
    base, exponent = np.array([(b, e) for b in range(2, 400) for e in range(54) if b**e < 2**53]).T
    assert (evaluate(base, exponent)["**"] == base**exponent).all()
    assert (evaluate(base**2, 0.5)["**"] == base).all()
    assert (evaluate([float(10**k) for k in range(23)])["log10"] == np.arange(23)).all()
    assert (evaluate(2.0 ** np.arange(-1074, 1024))["log2"] == np.arange(-1074, 1024)).all()
    values = evaluate(np.array([0, 1, np.pi / 2, np.pi]))
    assert [values[op][i] for op, i in [("exp", 0), ("cos", 0), ("log", 1), ("sin", 2), ("cos", 3)]] == [
        1,
        1,
        0,
        1,
        -1,
    ]


def test_probit_and_the_cheaper_exp(compiled):
    function = compiled(lambda graph, a, b, _: [graph("ndtri", a), graph("growth", b)])
    p = np.r_[np.linspace(0, 1, 9990), -1, 2, np.nan, 1e-300, 0.5, 0.075, 0.925, 0.0749, 1 - 1e-16, np.inf]
    x = np.r_[np.linspace(-700, 709, 5000), np.linspace(-1, 1, 4997), 0, np.inf, np.nan]
    probits, growths = function(p, x, run=0)
    np.testing.assert_allclose(probits, special.ndtri(p), rtol=2e-15)
    assert (abs(growths[:-2] / np.exp(x[:-2]) - 1) <= 2e-9 * np.minimum(x[:-2] ** 2, 1) + 4e-16).all()
    np.testing.assert_array_equal(growths[-3:], [1, np.inf, np.nan])


def test_min_and_max_keep_a_nan(compiled):
    a, b = np.array([*itertools.product(SPECIAL, SPECIAL)]).T
    found = compiled(lambda graph, a, b, _: [graph(op, a, b) for op in ("minimum", "maximum")])(a, b, run=0)
    np.testing.assert_array_equal(found, [np.minimum(a, b), np.maximum(a, b)])
