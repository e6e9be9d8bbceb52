"""The table of distributions against scipy.stats, and their calls through every part of the language."""

import math
import pickle

import numpy as np
import pytest

import lampdsl
from lampdsl.model.distributions import DISTRIBUTIONS
from lampdsl.model.functions import DRAW_CLASSES
from lampdsl.model.printing import model_text

# Valid arguments, with the mean and the variance that the manual promises for them.
EXAMPLES = {
    "normal": ((3, 2), 3, 4),
    "lognormal": ((0, 0.5), math.exp(0.125), math.expm1(0.25) * math.exp(0.25)),
    "uniform": ((1, 7), 4, 3),
    "exponential": ((3,), 3, 9),
    "gamma": ((2, 3), 6, 18),
    "gamma_by_moments": ((2, 3), 2, 9),
    "beta": ((1, 3), 0.25, 3 / 80),
    "beta_by_moments": ((0.8, 0.1), 0.8, 0.01),
    "student_t": ((10, 1, 2), 1, 5),
    "cauchy": ((1, 2), None, None),
    "randint": ((1, 6), 3.5, 35 / 12),
    "bernoulli": ((0.25,), 0.25, 3 / 16),
    "binomial": ((10, 0.25), 2.5, 30 / 16),
    "beta_binomial": ((10, 0.25, 4), 2.5, 30 / 16 * 14 / 5),
    "poisson": ((3,), 3, 3),
    "negative_binomial": ((6, 2), 6, 24),
}
CALLS = {op: DISTRIBUTIONS[op].written(*map(str, args)) for op, (args, *_) in EXAMPLES.items()}


def shown(model):
    return model_text(model._program.system)


def fault(text):
    with pytest.raises(lampdsl.ModelError) as caught:
        lampdsl.loads(text)
    return caught.value.diagnostics[0]


def test_every_distribution_has_an_example_and_a_class():
    assert EXAMPLES.keys() == DISTRIBUTIONS.keys() == DRAW_CLASSES.keys()


@pytest.mark.parametrize("op", EXAMPLES)
def test_the_table_agrees_with_scipy(op):
    (args, mean, variance), entry = EXAMPLES[op], DISTRIBUTIONS[op]
    law = entry.scipy(*args)
    assert entry.is_valid(*args) and entry.has_mean(*args) == (mean is not None)
    assert entry.support(*args) == law.support()
    assert entry.is_discrete == hasattr(law, "pmf")
    assert entry.centre(np.exp, *args) == pytest.approx(law.median() if mean is None else mean)
    if mean is not None:
        assert (law.mean(), law.var()) == pytest.approx((mean, variance))


@pytest.fixture(scope="module")
def everything():
    return lampdsl.loads("".join(f"state x_{op} = 0\nnext x_{op} = {call}\n" for op, call in CALLS.items()))


def test_a_map_and_its_module_draw_from_each_distribution(everything):
    result = everything.simulate(until=1, runs=20_000, seed=1)
    module = everything._program.module
    stepped = module.step(0, np.zeros((len(CALLS), 20_000)), module.parameters(), rng=1)
    for row, (op, (args, *_)) in zip(stepped, EXAMPLES.items(), strict=True):
        law = DISTRIBUTIONS[op].scipy(*args)
        edges = law.ppf([0.05, 0.3, 0.5, 0.7, 0.95])
        for sample in (result[f"x_{op}"][:, -1], row):
            np.testing.assert_allclose((sample[:, None] <= edges).mean(0), law.cdf(edges), atol=0.015)


@pytest.mark.parametrize(
    ("name", "arguments", "mean", "variance"),
    [
        ("poisson", (1e20,), 1e20, 1e20),
        ("binomial", (1e20, 0.75), 7.5e19, 1.875e19),
        ("binomial", (1e20, 3e-20), 3, 3),
        ("negative_binomial", (1e20, 4), 1e20, 2.5e39),
    ],
)
def test_the_module_draws_counts_beyond_the_integers(everything, name, arguments, mean, variance):
    drawn = getattr(everything._program.module.step.__globals__["_Draws"](1, (10_000,)), name)(*arguments)
    scores = (drawn - mean) / variance**0.5
    assert abs(scores.mean()) < 0.04 and abs(scores.std() - 1) < 0.04


def test_the_module_takes_just_the_valid_arguments(everything):
    draws = everything._program.module.step.__globals__["_Draws"](1, ())
    for op in DISTRIBUTIONS.keys() - {"normal", "lognormal", "uniform", "randint", "binomial", "poisson"}:
        entry = DISTRIBUTIONS[op]
        values = [-1, 0, 0.25, 1, 3, np.inf, np.nan]
        args = np.meshgrid(*([-1, 0, 3] if key == "n" else values for key in entry.arguments))
        with np.errstate(all="ignore"):
            np.testing.assert_array_equal(~np.isnan(getattr(draws, op)(*args)), entry.is_valid(*args), op)


def test_they_print_typeset_and_pickle(everything):
    assert "gamma(mean = 2, sd = 3)" in shown(everything)
    assert "NegativeBinomial" in everything.export("latex") and "StudentT" in everything.export("latex")
    assert shown(pickle.loads(pickle.dumps(everything))) == shown(everything)


def test_sbml_refuses_a_draw_by_name():
    with pytest.raises(lampdsl.ModelError, match="a random draw from gamma"):
        lampdsl.loads("state x = gamma(2, 3)\nx' = -x").export("sbml")


def test_initial_values_events_and_individuals_draw_them():
    result = lampdsl.loads(
        "state x = gamma(2, 3), y = 0\nx' = 0\ny' = 0\nat 0.5 { y = negative_binomial(6, 2) }"
    ).simulate(until=1, points=2, runs=4000, seed=1)
    assert (result["x"][:, -1].mean(), result["y"][:, -1].mean()) == pytest.approx((6, 6), abs=0.3)
    fish = lampdsl.loads(
        "let m = mean(Fish.mass)\n"
        "agents Fish = 4000 {\n trait mass = beta(1, 3)\n step { mass += exponential(2) }\n}"
    )
    first, second = fish.simulate(until=1, seed=1)["m"]
    assert first == pytest.approx(0.25, abs=0.015) and second == pytest.approx(2.25, abs=0.13)


def test_a_quantity_does_not_hide_gamma_or_beta_but_a_def_does():
    model = lampdsl.loads("param gamma = 2, beta = 3\nstate x = 0\nnext x = gamma(gamma, beta) + beta(1, 1)")
    assert r"\operatorname{Gamma}" in model.export("latex").replace("mathrm", "operatorname")
    assert shown(lampdsl.loads(shown(model))) == shown(model)
    own = lampdsl.loads(
        "def gamma(a, b) = a + b\nstate x = gamma(2, 3), y = math.gamma(2, 0)\nx' = 0\ny' = 0"
    )
    assert own.simulate(until=1, seed=1)["x"][0] == 5


def test_the_new_names_stay_free_for_models():
    model = lampdsl.loads("index s = [cauchy, beta]\nparam r[s] = [1, 2]\nstate x = r[beta]\nx' = 0")
    assert model.simulate(until=1)["x"][0] == 2
    assert fault("state x = 1\nx' = beta * x").message == "unknown name beta"
    assert "math.exponential" in fault("param exponential = 1\nstate x = exponential(2)").hint


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        ("gamma(3)", "E206", "exp(lgamma(x))"),
        ("gamma(2, sd = 1)", "E206", "gamma(mean = ..., sd = ...)"),
        ("gamma(shape = 2, mean = 1)", "E206", "has no argument mean"),
        ("gamma(2, rate = 1)", "E206", "has no argument rate"),
        ("gamma(-1, 1)", "E221", "the shape of gamma must be at least 0"),
        ("beta(mean = 0.5, sd = 0.5)", "E221", "below sqrt(mean * (1 - mean))"),
        ("negative_binomial(1, 0)", "E221", "the size of negative_binomial must be above 0"),
        ("beta_binomial(2.5, 0.5, 1)", "E221", "a whole number"),
        ("student_t(0, 0, 1)", "E221", "the df of student_t must be above 0"),
    ],
)
def test_bad_calls(call, code, words):
    found = fault(f"state x = {call}")
    assert found.code == code and words in f"{found.message} {found.hint}"


def test_an_impossible_draw_is_shown_as_written():
    model = lampdsl.loads("param s = 0.6\nstate x = 0\nnext x = beta(mean = 0.5, sd = s)")
    with pytest.raises(lampdsl.RunError, match=r"(?s)E521.*beta\(mean = 0.5, sd = 0.6\)"):
        model.simulate(until=2, seed=1)


@pytest.mark.parametrize(
    ("call", "is_noted"),
    [("cauchy(2, 1)", True), ("student_t(df, 2, 1)", True), ("student_t(3, 2, 1)", False)],
)
def test_a_draw_with_no_mean_is_analysed_at_its_median(call, is_noted):
    found = lampdsl.loads(f"param df = 1\nstate x = 0\nnext x = x / 2 + {call}").equilibria()
    assert [each.state["x"] for each in found] == [4]
    assert ("is at its median" in str(found)) == is_noted


def test_a_def_that_is_not_called_may_draw():
    assert lampdsl.loads("def noisy(m) = gamma(mean = m, sd = 1)\nstate x = 0\nx' = 1").states == ("x",)
