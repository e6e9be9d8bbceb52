"""Loops and arrays must compute what the operations do one by one. SymPy's derivatives check the graph's."""

import copy
import ctypes
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lampdsl
from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import schedule
from lampdsl.codegen.kernels.sde import coupling
from lampdsl.codegen.llvm.module import looped_source
from lampdsl.codegen.loops.rerolling import Sums
from lampdsl.codegen.numpy import printers
from lampdsl.codegen.numpy.module import numpy_module
from lampdsl.runtime.compilation import kernel_module
from lampdsl.runtime.machine_code import Library, target_machine

TERMS = [
    "r[i] * X[i] * (1 - X[i] / K)",
    "-X[i] * Y[i] / (0.3 + X[i])",
    "(c * (X[i + 1] - X[i]) if i < {n} else 0)",
    "(c * (X[i - 1] - X[i]) if i > 1 else 0)",
    "X[i] * sum(A[i, j] * X[j] for j in s)",
    "sum(A[i, j] * X[i] * Y[j] for j in s if j != i)",
    "sum((i - 2 * j) / 7 * X[j] for j in s)",
    "sum(X[j] / (1 + Y[j]) / (i + j) for j in s if mod(i * j, 3) == 1)",
    "-total * X[i]",
    "eaten[i] - eaten[{n} + 1 - i]",
    "so_far[i] / 10",
    "(Y[i] if X[i] > Y[i] and X[i] < 1.2 else -X[i]^2)",
    "max(X[i], Y[i], R) - min(X[i], 1)",
    "X[i]^(1 + mod(i, 3)) + Y[i]^r[i]",
    "sin(t + i) * sqrt(Y[i]) * exp(-R)",
    "tanh(X[1]) * log(Y[i]) + abs(X[i] - 1) + atan2(X[i], R)",
    "largest * (1 if is_any else X[i])",
    "(R if i == 2 else K if i == 3 else i)",
]


def model_text(n, x_terms, y_terms):
    members = [f"X[{i}]" for i in range(1, n + 1)]
    return f"""
        index s = 1..{n}
        param K = 3, c = K / 2
        param r[s] = 1 + s / 10
        param A[i, j] = -1 if i == j else c / (i + 3 * j) for i in s, j in s
        species X[s] = r[s] / K
        species Y[s] = X[s] + s
        species R = 1
        let total = sum(X[j] for j in s)
        let eaten[s] = X[s] * Y[s] / (1 + total)
        let so_far[i] = X[i] + (so_far[i - 1] if i > 1 else 0) for i in s
        let largest = max({", ".join(members)})
        let is_any = {" or ".join(f"{x} > 1.45" for x in members)}
        X[i]' = {" + ".join(x_terms).format(n=n)} for i in s
        Y[i]' = {" + ".join(y_terms).format(n=n)} for i in s
        R' = 1 - R * total
    """


def module_of(equations):
    namespace = {}
    exec(numpy_module(equations), namespace)
    return type("Module", (), namespace)


def modules_of(text, monkeypatch):
    """Gives the module with arrays and the graph's derivatives, that without, and the former's equations."""
    system = lampdsl.loads(text)._program.runnable
    with monkeypatch.context() as patch:
        patch.setattr(Equations, "is_large", True)
        arrays = module_of(equations := Equations(system))
        patch.setattr(Equations, "is_large", False)
        patch.setattr(printers, "_LONG_FAMILY", np.inf)
        return arrays, module_of(Equations(system)), equations


def natively(equations, nodes, sums, t, y, p):
    """Gives [output, lane] for the states `y`, which are [state, lane]."""
    lanes = y.shape[1]
    source = looped_source(equations, {"f": nodes}, ["t"], lanes, 4, None, sums)
    module, effort = kernel_module(source.text)
    library = Library(target_machine(effort).emit_object(module))
    blocks = [np.full((1, lanes), t), y.copy(), np.zeros((source.constant_rows, lanes))]
    blocks[2][: len(source.params)] = np.array([p[name] for name in source.params])[:, None]
    blocks.append(np.zeros((len(nodes), lanes)))
    for name in ("prepare", "f"):
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(library.address(name))
        function(*(block.ctypes.data for block in blocks))
    return blocks[-1]


def assert_close(found, expected):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)


def check(text, monkeypatch):
    arrays, scalars, equations = modules_of(text, monkeypatch)
    p, y = scalars.parameters(), np.random.default_rng(1).uniform(0.5, 1.5, (len(scalars.STATES), 8))
    assert (arrays.STATES, arrays.PARAMS) == (scalars.STATES, scalars.PARAMS)
    rates, jacobian = scalars.rhs(0.7, y, p), scalars.jacobian(0.7, y, p)
    assert_close(arrays.rhs(0.7, y, p), rates)
    assert_close(arrays.rhs(0.7, y[:, 0], p), rates[:, 0])
    assert_close(arrays.jacobian(0.7, y, p), jacobian)
    assert_close(arrays.sparse_jacobian(0.7, y[:, 0], p).toarray(), jacobian[..., 0])
    nodes = [*equations.rates, *equations.jacobian.values()]
    expected = np.vstack([rates, jacobian[tuple(zip(*equations.jacobian, strict=True))]])
    in_lanes = natively(equations, nodes, Sums.ALL, 0.7, y, p)
    assert_close(in_lanes, expected)
    assert (natively(equations, nodes, Sums.ALL, 0.7, y[:, :1], p) == in_lanes[:, :1]).all()
    assert_close(natively(equations, equations.rates, Sums.LONG, 0.7, y, p), rates)


def test_every_kind_of_term(monkeypatch):
    check(model_text(11, TERMS[::2], TERMS[1::2]), monkeypatch)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(4, 13), *[st.lists(st.sampled_from(TERMS), min_size=1, max_size=3, unique=True)] * 2)
def test_any_mixture_of_terms(n, x_terms, y_terms):
    with pytest.MonkeyPatch.context() as monkeypatch:
        check(model_text(n, x_terms, y_terms), monkeypatch)


@pytest.fixture(scope="module")
def pair():
    with pytest.MonkeyPatch.context() as monkeypatch:
        return modules_of(model_text(9, TERMS[:5], TERMS[8:10]), monkeypatch)[:2]


SWEPT = np.array([2.0, 3.0, 5.0])


@pytest.mark.parametrize(
    "given", [{}, {"K": 4}, {"K": SWEPT}, {"r[2]": SWEPT[:, None], "c": SWEPT}, {"A[2,3]": SWEPT}], ids=str
)
def test_params_follow_those_that_are_given_and_broadcast(pair, given):
    found, expected = (module.parameters(**given) for module in pair)
    assert list(found) == list(expected)
    for name, value in expected.items():
        assert_close(*np.broadcast_arrays(found[name], value))
    start = [module.initial(p, **{"X[3]": 7}) for module, p in zip(pair, (found, expected), strict=True)]
    assert_close(*start)
    assert_close(pair[0].rhs(0, start[0], found), pair[1].rhs(0, start[0], expected))
    lets = [module.observe(0, start[0], expected) for module in pair]
    assert list(lets[0]) == list(lets[1])
    assert_close(*(list(each.values()) for each in lets))


def test_one_swept_entry_leaves_the_others_numbers(pair):
    assert sum(np.ndim(value) for value in pair[0].parameters(**{"A[2,3]": SWEPT}).values()) == 1


def test_a_change_to_the_params_takes_effect(pair):
    arrays, scalars = pair
    p, y = arrays.parameters(), scalars.initial(scalars.parameters())
    changes = (
        lambda: p.__setitem__("A[1,2]", 5.0),
        lambda: p.update({"r[1]": 9.0}),
        lambda: p.__ior__({"K": 1.0}),
    )
    for change in changes:
        arrays.rhs(0, y, p)
        change()
        for each in (p, copy.copy(p), pickle.loads(pickle.dumps(p))):
            assert_close(arrays.rhs(0, y, each), scalars.rhs(0, y, p))


def test_one_set_of_params_serves_two_modules():
    text = "index s = {}\nparam r[s] = 1\nstate x[s] = 1\nx[i]' = r[i] * x[i] for i in s"
    first, second = (lampdsl.loads(text.format(s))._program.module for s in ("1..10", "2..10"))
    p = first.parameters(r=np.arange(10.0))
    assert first.rhs(0, np.ones(10), p).tolist() == list(range(10))
    assert second.rhs(0, np.ones(9), p).tolist() == list(range(1, 10))


def test_a_family_may_be_given_whole(pair):
    matrix = np.arange(81.0).reshape(9, 9)
    assert pair[0].parameters(A=matrix)["A[2,3]"] == matrix[1, 2]
    with pytest.raises(ValueError, match=r"A needs an array of the shape \(9, 9\)"):
        pair[0].parameters(A=matrix[:8])


RIVER = """
    use ecology
    index i = 1..{}
    param D = 2
    species U[i] = i / 1000
    let loss[i] = U[i]^2
    U[i]' = U[i] - loss[i]
    diffusion(U, rate = D)
"""


def test_the_length_of_code_does_not_follow_the_count_of_patches():
    def lengths(patches):
        program = lampdsl.loads(RIVER.format(patches))._program
        source = looped_source(
            program.equations, {"f": program.equations.rates}, ["t"], 32, 8, None, Sums.ALL
        )
        return program.text.count("\n"), source.text.count("\n")

    assert lengths(40) == lengths(400)


def test_a_food_web_is_a_matrix_product():
    text = lampdsl.loads(model_text(9, TERMS[4:5], ["0"])).compile()
    assert "dX_dt = X * _matvec(A, X)" in text


def test_a_dense_web_lists_no_indices():
    text = """
        index s = 1..33
        param r[s] = 1
        param A[i, j] = 0.5 for i in s, j in s
        species R = 1, N[s] = 1
        N[i]' = N[i] * (r[i] - sum(A[i, j] * N[j] for j in s)) for i in s
        R' = -R
    """
    model, y = lampdsl.loads(text), np.linspace(1, 2, 34)
    assert "dN_dt = N * (r - _matvec(A, N))" in model.compile() and ".split(), int)" not in model.compile()
    module = model._program.module
    expected = np.diag(np.full(33, 1 - y[1:].sum() / 2)) - y[1:, None] / 2
    assert_close(module.jacobian(0, y, module.parameters())[1:, 1:], expected)


def test_names_of_python_serve_as_families(monkeypatch):
    text = """
        index i = 1..9
        param dict[i] = i, zip = 2, itertools = 3, class[i] = 1
        species y[i] = dict[i], dy_dt = 2
        let range[i] = y[i] * zip + dict[i]
        y[i]' = dy_dt * class[i] - range[i] / itertools
    """
    check(text, monkeypatch)
    arrays = modules_of(text, monkeypatch)[0]
    assert arrays.observe(0, np.ones(10), arrays.parameters())["range[3]"] == 5


def test_a_param_that_is_not_read_adds_no_axis(pair):
    y = pair[1].initial(pair[1].parameters())
    for module in pair:
        assert np.shape(module.observe(0, y, module.parameters(c=SWEPT))["total"]) == ()


EQUAL_VALUES = """
    index s = 1..10
    param K = 3
    param A[i, j] = 1 / (i + 3 * j) for i in s, j in s
    species X[s] = s, R = 1
    let w[s] = R * K
    let bell[s] = exp(800 * (X[s] - 0.55))
    R' = -R
"""


@pytest.mark.parametrize("term", ["A[i, j] * w[j]", "2 * w[j]"])
def test_a_sum_counts_each_of_many_equal_lets(term, monkeypatch):
    text = EQUAL_VALUES.replace("800", "1") + f"X[i]' = X[i]^2 + sum({term} for j in s) for i in s"
    check(text, monkeypatch)


def test_an_overflow_reaches_only_the_sums_that_read_it(monkeypatch):
    text = EQUAL_VALUES + "X[i]' = 1 / (1 + sum(A[i, j] * bell[j] for j in s if j != i)) for i in s"
    arrays, y = modules_of(text, monkeypatch)[0], np.array([2.0, *[0.55] * 9, 1])
    with np.errstate(over="ignore"):
        rates = arrays.rhs(0, y, arrays.parameters())
    assert_close(rates[:10], [1 / (1 + sum(1 / (1 + 3 * j) for j in range(2, 11))), *[0] * 9])


@pytest.mark.parametrize("place", [0, 30])
def test_a_let_among_like_initial_values_leaves_them_settable(place):
    lines = (f"species x{i} = {'k' if i == place else i}\nx{i}' = -x{i}" for i in range(40))
    module = lampdsl.loads("\n".join(["let k = 0.5", *lines]))._program.module
    assert module.initial(module.parameters(), x3=77)[[3, place]].tolist() == [77, 0.5]


@pytest.mark.parametrize(
    "loops", [["j in s, i in s"], ["i in s, j in s if i == j", "i in s, j in s if i != j"]], ids=str
)
def test_a_whole_family_goes_by_its_indices_in_whatever_order_it_was_declared(loops):
    lines = ["index s = 1..3", *(f"param A[i, j] = 0 for {each}" for each in loops), "state x = 1", "x' = x"]
    matrix = np.arange(9.0).reshape(3, 3)
    p = lampdsl.loads("\n".join(lines))._program.module.parameters(A=matrix)
    assert [[p[f"A[{i},{j}]"] for j in (1, 2, 3)] for i in (1, 2, 3)] == matrix.tolist()


def test_the_count_of_entries_ignores_how_often_a_state_is_read():
    lets = (f"let a{k + 1}[s] = sin(a{k}[s]) + cos(a{k}[s])" for k in range(8))
    text = "\n".join(["index s = 1..40", "state a0[s] = 1", *lets, "a0[i]' = a8[i] for i in s"])
    assert lampdsl.loads(text)._program.equations.entry_estimate == 40


def test_the_gradient_of_a_long_product_is_short():
    text = "index s = 1..200\nstate x[s] = 1, z = 0\nx[s]' = 0\nz' = prod(1 + x[j] for j in s)"
    program, y = lampdsl.loads(text)._program, np.linspace(-0.1, 0.1, 201)
    assert len(schedule(program.equations.jacobian.values())) < 200 * 12
    assert_close(program.module.jacobian(0, y, {})[-1, :-1], np.prod(1 + y[:-1]) / (1 + y[:-1]))


@pytest.mark.parametrize(
    "rate, is_exact",
    [("x[i] * (1 - total / 9)", True), ("(x[i - 1] if i > 1 else 0) - x[i] * total + squares / i", False)],
)
def test_gershgorins_sums_go_through_totals(rate, is_exact, monkeypatch):
    monkeypatch.setattr(coupling, "_MOST_ENTRIES", 0)
    program = lampdsl.loads(f"""
        index s = 1..40
        state x[s] = 1
        let total = sum(x[j] for j in s)
        let squares = sum(x[j]^2 for j in s)
        x[i]' = {rate} for i in s
    """)._program
    equations, y = program.equations, np.linspace(0.5, 2, 40)
    entries, others = coupling.coupling_of(equations)
    assert len(entries) < 3 * 40
    nodes = [*entries.values(), *(equations.graph.fold("+", terms) for terms in others)]
    values, sparse = natively(equations, nodes, Sums.LONG, 0, y[:, None], {})[:, 0], np.zeros((40, 40))
    places, exact = tuple(zip(*entries, strict=True)), program.module.jacobian(0, y, {})
    sparse[places] = values[:-40]
    assert_close(sparse[places], exact[places])
    found, expected = (np.sqrt(abs(each * each.T)).sum(axis=1) for each in (sparse, exact))
    ratios = (found + values[-40:]) / expected
    assert ratios.min() > 1 - 1e-12 and (ratios.max() < 1 + 1e-12) == is_exact
