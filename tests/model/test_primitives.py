"""Each entry of the table of functions goes through each evaluator and printer, against mpmath."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy
from flint import ctx, fmpq

import lampdsl
from lampdsl.analysis.arithmetic.exact import Exact, nearest_float
from lampdsl.analysis.arithmetic.floats import Floats
from lampdsl.analysis.arithmetic.intervals import Interval, Intervals
from lampdsl.analysis.arithmetic.signs import Signs
from lampdsl.analysis.arithmetic.tape import Tape
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.codegen.llvm.module import kernel_source
from lampdsl.codegen.numpy.function_printer import FunctionPrinter, Output
from lampdsl.codegen.passes.enclosure import Bounds, Enclosure
from lampdsl.codegen.passes.taylor_series import Expansion, has_recurrence
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.functions import class_of
from lampdsl.model.notation import Notation
from lampdsl.model.primitives import PRIMITIVES
from lampdsl.model.system import TIME
from lampdsl.model.transforms.quadrature.shapes import value_of
from lampdsl.runtime.compilation import Kernel, kernel_module
from lampdsl.runtime.evaluation import evaluate
from lampdsl.runtime.machine_code import Library, target_machine

# Where mpmath has no function of the same name. A function of two arguments is given 2 as its first.
ORACLES = {
    "log2": lambda x: mpmath.log(x, 2),
    "sigmoid": lambda x: 1 / (1 + mpmath.exp(-x)),
    "probit": lambda x: mpmath.sqrt(2) * mpmath.erfinv(2 * x - 1),
    "lgamma": lambda x: mpmath.log(abs(mpmath.gamma(x))),
    "abs": abs,
    "min": min,
    "max": max,
    "mod": lambda x, divisor: x - divisor * mpmath.floor(x / divisor),
    "round": mpmath.nint,
}
POINTS = np.array([-30.3, -2.6, -0.85, -0.3, 0.15, 0.45, 0.9, 1.2, 1.45, 1.7, 2.4, 7.1, 30.3])
each_function = pytest.mark.parametrize("f", PRIMITIVES, ids=lambda f: f.name)
each_public_function = pytest.mark.parametrize(
    "f", [f for f in PRIMITIVES if f.is_public], ids=lambda f: f.name
)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def leading(f):
    return [2] * f.arguments.count(",")


def truth(f, x, order=0):
    """Gives the derivative of this order, or NaN where the value is not real."""
    function = ORACLES.get(f.name) or getattr(mpmath, f.name)
    with mpmath.workdps(30):
        try:
            value = mpmath.diff(lambda z: function(*leading(f), z), mpmath.mpf(x), order)
        except ValueError:
            return math.nan
        return math.nan if mpmath.im(value) else float(mpmath.re(value))


@cache
def truths(f, order=0):
    """Gives the points within the domain, and the values there."""
    x = POINTS[(f.domain[0] < POINTS) & (f.domain[1] > POINTS)]
    return x, np.array([truth(f, each, order) for each in x])


def expression(f):
    return class_of(f)(*leading(f), TIME) if f.sympy else sympy.sqrt(TIME)


def text(f, argument="t"):
    return f"{f.name}({', '.join([*map(str, leading(f)), argument])})"


def close(found, expected):
    np.testing.assert_allclose(np.array(found, float), expected, rtol=1e-11, atol=1e-15)


@cache
def equations():
    return lampdsl.loads("state y = 0\ny' = t")._program.equations


def by_numpy(nodes, **inputs):
    from scipy import special

    function = FunctionPrinter(equations()).function(Output(str(i), node) for i, node in enumerate(nodes))
    scope = {"np": np, "special": special, "y": [0.0], **inputs}
    exec("\n".join(function.lines), scope)
    return [eval(code, scope) for code in function.results.values()]


def by_llvm(nodes, t):
    source = kernel_source(equations(), {"f": nodes}, ["t"])
    code = target_machine().emit_object(kernel_module(source.text)[0])
    loaded = Kernel(code, source.functions, source.params, source.constant_rows, None, Library(code))
    return evaluate(loaded, "f", [t], [], {}, (len(nodes), len(t)))


@each_function
def test_the_facts_in_the_table_are_true(f):
    assert [math.isnan(truth(f, x)) for x in POINTS] == [not f.domain[0] < x < f.domain[1] for x in POINTS]
    x, y = truths(f)
    assert f.sign != "positive" or all(value > 0 or point > 27 for point, value in zip(x, y, strict=True))
    assert f.sign != "as argument" or (np.sign(y) == np.sign(x)).all()
    assert not f.limits or [truth(f, -1e3), truth(f, 1e3)] == pytest.approx(f.limits)
    assert f.is_stepwise == (not truths(f, 1)[1].any())
    x = np.linspace(max(f.domain[0], f.shape_from, -6), min(f.domain[1], 6), 200)[1:-1]
    rises = np.diff([truth(f, each) for each in x])
    if f.shape == "valley":
        assert abs(truth(f, f.trough, 1)) < 1e-15
        assert (rises[x[1:] < f.trough] <= 0).all() and (rises[x[:-1] > f.trough] >= 0).all()
    assert {"rising": rises >= 0, "falling": rises <= 0}.get(f.shape, np.True_).all()


@each_function
def test_values_at_points(f):
    (x, y), expr = truths(f), expression(f)
    close(Floats({TIME: x})(expr), y)
    close([Tape([expr], [TIME]).run([each])[0] for each in x], y)
    close(value_of(expr, {TIME: x}), y)
    close([expr.xreplace({TIME: sympy.Rational(str(each))}).evalf(20) for each in x], y)
    with ctx.workprec(200):
        close([nearest_float(Exact({TIME: fmpq(*each.as_integer_ratio())})(expr)) for each in x], y)
    for side in (-1, 1):
        assert set(np.sign(y[(x * side > 0) & (x < 27)])) <= Signs({TIME: frozenset({side})})(expr)


@each_function
def test_both_printers_give_the_value_and_two_derivatives(f):
    x, exprs = truths(f)[0], [expression(f)]
    for _ in range(2):
        exprs.append(Differentiator({TIME: {TIME: sympy.S.One}})(exprs[-1]).get(TIME, sympy.S.Zero))
    nodes, expected = [*map(equations().lower, exprs)], [truths(f, order)[1] for order in range(3)]
    close(np.broadcast_arrays(*by_numpy(nodes, t=x)), expected)
    close(by_llvm(nodes, x), expected)


@each_function
def test_the_taylor_series(f):
    node, graph = equations().lower(expression(f)), equations().graph
    if not f.has_series:
        assert not has_recurrence(node) or not f.shape or f.is_stepwise
        return
    expansion, x = Expansion(equations(), [node], graph.const(1)), truths(f)[0]
    terms = by_llvm([expansion.term(node, k) for k in (1, 2, 3)], x)
    close(terms, [truths(f, k)[1] / math.factorial(k) for k in (1, 2, 3)])


@each_function
def test_both_interval_arithmetics_hold_every_value(f):
    low, high = (ends.ravel() for ends in np.meshgrid(POINTS, POINTS))
    low, high, expr, graph = low[low < high], high[low < high], expression(f), equations().graph
    window = Bounds(graph("input", data="_from"), graph("input", data="_to"))
    bounds = [
        by_numpy(Enclosure(graph, {equations().time: window})(equations().lower(expr)), _from=low, _to=high)
    ]
    if f.name == "atan2":
        with pytest.raises(Undecided, match="cannot be bounded"):
            Intervals({TIME: Interval(low, high)})(expr)
    else:
        bounds.append(Intervals({TIME: Interval(low, high)})(expr))
    for lowest, highest in bounds:
        for x, y in zip(*truths(f), strict=True):
            holds = (lowest <= y + 1e-13 * abs(y)) & (y - 1e-13 * abs(y) <= highest)
            assert holds[(low <= x) & (x <= high)].all()


@each_public_function
def test_a_model_with_it_runs_prints_and_has_its_equilibrium(f):
    x = 1.2 if f.name == "acosh" else 0.45
    model = lampdsl.loads(
        f"param a = {x}\nstate u = 0, y = 0\nu' = a - u\ny' = {text(f, 'a')} - y\ntime 0 to 1"
    )
    close(model.simulate(rtol=1e-12, atol=1e-16, engine="native")["y"][-1], truth(f, x) * (1 - math.exp(-1)))
    close(model.equilibria()[0]["y"], truth(f, x))
    printed = Notation(model._program.system).text(expression(f))
    assert lampdsl.loads(f"state y = 0\ny' = {printed}")._program.system.states[0].rate == expression(f)
    assert "\\begin" in model.export("latex")


@each_public_function
def test_sbml_has_it_or_refuses_it_by_name(f, tmp_path):
    pytest.importorskip("libsbml")
    start = 1.2 if f.name == "acosh" else 0.45
    model = lampdsl.loads(f"state u = {start}\nu' = 0.1\nlet y = {text(f, 'u')}")
    if f.is_special and f.name != "sigmoid":
        with pytest.raises(lampdsl.ModelError, match=f"the function {f.name}"):
            model.export("sbml")
        return
    (tmp_path / "model.xml").write_text(model.export("sbml"))
    close(lampdsl.load(tmp_path / "model.xml").simulate(until=1)["y"][0], truth(f, start))


def test_lgamma_serves_a_stiff_solver_a_proof_and_a_gradient():
    """lgamma(x) = log(6) at x = 4 and once more below 1. At 4, x moves with c by 1 / digamma(4)."""
    model = lampdsl.loads("param c = log(6)\nspecies x = 2\nx' = c - lgamma(x)\ntime 0 to 40")
    assert model.simulate(method="rodas5p")["x"][-1] == pytest.approx(4)
    found = model.equilibria(box={"x": (0.01, 10)})
    assert found.complete
    assert [math.lgamma(each["x"]) for each in found] == pytest.approx([math.log(6)] * 2)
    assert model.sensitivity("final(x)").derivatives["c"] == pytest.approx(1 / (11 / 6 - np.euler_gamma))


@pytest.mark.parametrize(
    "own", ["param lgamma = 3\nlet y = lgamma", "def lgamma(x) = x + 1\nlet y = lgamma(2)"]
)
def test_a_model_may_have_a_name_that_later_became_a_function(own):
    assert lampdsl.loads(f"{own}\nstate x = 0\nx' = y").simulate(until=1)["y"][0] == 3


POISSON = "exp({0} * log(500) - 500 - lgamma({0} + 1))"


@pytest.mark.parametrize("span", [5000, 1e6])
def test_a_pulse_written_with_lgamma_is_found(engine, span):
    """Over real counts, a Poisson density of a large mean has the area 1 too."""
    run = lampdsl.loads(f"state x = 1\nx' = {POISSON.format('t')}").simulate(until=span, engine=engine)
    assert run["x"][-1] == pytest.approx(2, rel=1e-6)


def test_a_quadrature_finds_the_peak_of_a_kernel_written_with_lgamma():
    model = lampdsl.loads(
        f"state x = 1\nx' = 0\nlet y = integral({POISSON.format('s')} * x(t - s), s, 0, 1e5)"
    )
    assert model.simulate(until=1)["y"][-1] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "until", "exact"),
    [
        ("exp(-lgamma(t - 3)) if t > 3 else 0", 5, lambda: mpmath.quad(mpmath.rgamma, [0, 2])),
        ("exp(-lgamma(4 - t))", 6, lambda: mpmath.quad(lambda x: abs(mpmath.rgamma(x)), [-2, -1, 0, 4])),
        ("max(lgamma(t - 0.9), 0)", 0.5, lambda: mpmath.quad(ORACLES["lgamma"], [-0.9, -0.4])),
    ],
)
def test_lgamma_of_time_may_be_taken_below_zero(rate, until, exact, engine):
    run = lampdsl.loads(f"state x = 0\nx' = {rate}").simulate(until=until, engine=engine)
    assert run["x"][-1] == pytest.approx(float(exact()), rel=1e-6)


def test_the_roots_of_lgamma_are_proved_up_to_its_pole():
    found = lampdsl.loads("species x = 3\nx' = 1.5 - lgamma(x)").equilibria(box={"x": (0, 10)})
    assert found.complete
    assert [math.lgamma(each["x"]) for each in found] == pytest.approx([1.5, 1.5])
