"""Random expressions through both printers, against Python's own arithmetic and against differences."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import special

import lampdsl
from lampdsl.codegen.numpy.function_printer import FunctionPrinter, Output
from lampdsl.codegen.passes.enclosure import Bounds, Enclosure

SMOOTH = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "tanh", "atan", "asinh", "erf", "erfc")},
    **{
        name: getattr(math, name)
        for name in ("exp", "expm1", "sinh", "cosh", "sqrt", "log", "log10", "log1p")
    },
    "asin": math.asin,
    "acos": math.acos,
    "atanh": math.atanh,
    "acosh": math.acosh,
    "log2": math.log2,
    "sigmoid": special.expit,
    "probit": special.ndtri,
    "logit": special.logit,
}
ROUGH = {"abs": abs, "floor": math.floor, "ceil": math.ceil, "round": round, "sign": np.sign}
BINARY = {"min": min, "max": max, "mod": lambda a, b: a % b, "atan2": math.atan2}
NAMES = {**SMOOTH, **ROUGH, **BINARY}
POINT = {"x": 0.7310585, "y": -1.3862943, "a": 0.4342944, "t": 2.7182818}


def grow(parts):
    return st.one_of(
        st.tuples(parts, st.sampled_from(["+", "-", "*", "/"]), parts).map(
            lambda p: f"({p[0]} {p[1]} {p[2]})"
        ),
        st.tuples(parts, st.sampled_from(["2", "3", "-1", "-2", "0.5", "1.5", "a"])).map(
            "({0[0]} ** {0[1]})".format
        ),
        parts.map("(-{})".format),
        st.tuples(st.sampled_from([*SMOOTH, *ROUGH]), parts).map("{0[0]}({0[1]})".format),
        st.tuples(st.sampled_from([*BINARY]), parts, parts).map("{0[0]}({0[1]}, {0[2]})".format),
        st.tuples(parts, parts, parts).map("({0[0]} if {0[1]} < 0.51 else {0[2]})".format),
        st.tuples(parts, parts).map("(1.0 * ({0[0]} > 0.13 and not {0[1]} >= 1.07))".format),
    )


EXPRESSIONS = st.recursive(st.sampled_from([*POINT, "x", "t", "2.0", "0.3"]), grow, max_leaves=8)


def python_value(text, **changes):
    try:
        value = float(eval(text, dict(NAMES), {**POINT, **changes}))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    return value if abs(value) < 1e6 else math.nan


def model_of(text):
    try:
        return lampdsl.loads(f"""
            param a = {POINT["a"]}
            state x = {POINT["x"]}; state y = {POINT["y"]}; state z = 0
            let value = {text}
            z' = value
        """)
    except lampdsl.ModelError:  # A constant part that is not real.
        assume(False)


@settings(max_examples=150)
@given(EXPRESSIONS)
@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
def test_values_and_slopes(text):
    near = [python_value(text, x=POINT["x"] + h) for h in (-1e-6, 0, 1e-6)]
    assume(all(map(math.isfinite, near)) and abs(near[0] - 2 * near[1] + near[2]) < 1e-9)
    model = model_of(text)
    module = model._program.module
    p = module.parameters()
    with np.errstate(all="ignore"):
        assert module.rhs(POINT["t"], module.initial(p), p)[2] == pytest.approx(near[1], rel=1e-9, abs=1e-12)
        slope = module.jacobian(POINT["t"], module.initial(p), p)[2, 0]
    if math.isfinite(slope):  # The root of a constant zero has none.
        assert slope == pytest.approx((near[2] - near[0]) / 2e-6, rel=1e-4, abs=1e-7 * (1 + abs(near[1])))

    assume("mod(t, t)" not in text)  # Its quotient is on the edge at every time, which is refused.
    dt = 2.0**-20
    step = model.simulate(
        start=POINT["t"], until=POINT["t"] + dt, method="euler", dt=dt, points=1, engine="native"
    )
    assert step["z"][0] / dt == pytest.approx(near[1], rel=1e-8, abs=1e-11)


@settings(max_examples=150)
@given(EXPRESSIONS, st.sampled_from([-4, -1.1, -0.3, 0, 0.2, 0.9, 1.4]), st.sampled_from([1e-3, 0.4, 7]))
def test_bounds_hold_every_value(text, low, width):
    equations = model_of(text)._program.equations
    graph = equations.graph
    window = Bounds(graph("input", data="_from"), graph("input", data="_to"))
    nodes = [equations.rates[2], *Enclosure(graph, {equations.time: window})(equations.rates[2])]
    function = FunctionPrinter(equations).function(Output(str(i), node) for i, node in enumerate(nodes))
    scope = {
        "np": np,
        "special": special,
        "p": {"a": np.float64(POINT["a"])},
        "y": [POINT["x"], POINT["y"], 0],
    }
    scope.update(t=np.linspace(low, low + width, 200), _from=np.float64(low), _to=np.float64(low + width))
    with np.errstate(all="ignore"):
        exec("\n".join(function.lines), scope)
        values, lowest, highest = (eval(code, scope) for code in function.results.values())
        values = np.atleast_1d(values)[np.isfinite(np.atleast_1d(values))]
        slack = 1e-12 * (1 + abs(values))
        assert not (values < lowest - slack).any() and not (values > highest + slack).any()
