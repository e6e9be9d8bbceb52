"""Against closed forms."""

import json
import math
import pickle

import pytest

import lampdsl

DECAY = "param r = 0.3, N0 = 5\nspecies N = N0\nN' = -r * N\nlet square = N^2 / r\ntime 0 to 4\n"
LOGISTIC = "param r = 2, K = 50, h = 0.5\nspecies N = 1\ntime 0 to 10\n"
EQUATIONS, THEOREM = "the sensitivity equations", "the implicit function theorem"


def check(model, of, method, expected, **options):
    found = lampdsl.loads(model).sensitivity(of, **options)
    assert found.method == method
    assert dict(found.elasticities) == pytest.approx(expected, abs=1e-6)
    if found.checks:
        assert dict(found.checks) == pytest.approx(expected, abs=1e-5)
    sizes = [round(abs(size), 5) for size in found.elasticities.values()]
    assert sizes == sorted(sizes, reverse=True)
    return found


@pytest.mark.parametrize(
    ("of", "r", "start"),
    [
        ("final(N)", -1.2, 1),
        ("final(square)", -3.4, 2),
        ("r * N(1) / N(3)", 1.6, 0),
        ("average(N)", 1.2 / math.expm1(1.2) - 1, 1),
        ("trough(r * N, 0, 2)", 0.4, 1),
    ],
)
def test_measures_of_a_run(of, r, start):
    check(DECAY, of, EQUATIONS, {"r": r, "N0": start})


def test_a_peak_that_moves():
    # x = a t exp(-b t) is greatest at t = 1 / b.
    model = "param a = 2, b = 0.5\nstate x = 0\nx' = a * exp(-b * t) - b * x\ntime 0 to 9"
    check(model, "peak(x)", EQUATIONS, {"a": 1, "b": -1})
    check(model, "argmax(x, t in 0..9)", "finite differences", {"a": 0, "b": -1})


def test_what_follows_from_a_name_follows_it():
    model = "param a = 2, b = a^2, c = 3\nlet y = a * b / c\nscenario s { b = a^3 }"
    check(model, "y", "the chain rule", {"a": 3, "b": 1, "c": -1})
    check(model, "s.y", "the chain rule", {"a": 4, "b": 1, "c": -1})
    check(model, "y", "the chain rule", {"a": 1, "b": 1, "c": -1}, set={"b": 7})
    mixed = check(model, "s.y / y", "the chain rule", {"a": 1, "c": 0})
    assert "b is left out" in mixed.notes[0]


def test_initial_values_scenarios_and_the_end():
    options = {"vary": ["N", "r"], "scenario": "fast", "until": 2}
    found = check(DECAY + "scenario fast { r = 1 }", "final(N)", EQUATIONS, {"N": 1, "r": -2}, **options)
    assert found.value == pytest.approx(5 * math.exp(-2))
    assert found.derivatives["N"] == pytest.approx(math.exp(-2))


def test_a_time_that_varies_goes_by_differences():
    model = "param r = 0.3, T = 4\nspecies N = 1\nN' = r * N\ntime 0 to T"
    check(model, "final(N)", "finite differences", {"r": 1.2, "T": 1.2})
    model = "param r = 0.5, top = 3\nspecies N = 1\nN' = r * N\nwhen N > top { stop }\ntime 0 to 9"
    check(model, "final(t)", "finite differences", {"r": -1, "top": 1 / math.log(3)})


def test_a_map():
    model = "param g = 1.1\nspecies N = 2\nnext N = g * N\ntime 0 to 7"
    check(model, "final(N)", EQUATIONS, {"g": 7})


@pytest.mark.parametrize(
    "rule",
    [
        "N' = r * N * (1 - N / K) - h * N",
        "N' = r * N * (1 - N(t - 0.1) / K) - h * N",
        "step { N += 0.5 * (r * N * (1 - N / K) - h * N) }",
    ],
)
def test_an_equilibrium(rule):
    # N = K (1 - h / r)
    check(LOGISTIC + rule, "equilibrium(h * N)", THEOREM, {"r": 1 / 3, "K": 1, "h": 2 / 3})


def test_an_equilibrium_with_a_pinned_let_and_its_return_time():
    model = LOGISTIC + "let loss = 9\nN' = r * N * (1 - N / K) - loss * h * N"
    check(model, "equilibrium(N)", THEOREM, {"r": 1, "K": 1, "h": -1}, set={"loss": 2})
    check(model, "return_time()", "finite differences", {"r": -2, "K": 0, "h": 1}, set={"loss": 2})


def test_an_equilibrium_with_a_conserved_total():
    # A = (total + B0) b / (a + b)
    model = (
        "param a = 1, b = 3, total = 6\nspecies A = total, B = 2\nflow A -> B @ a * A\nflow B -> A @ b * B"
    )
    check(model, "equilibrium(A)", THEOREM, {"a": -0.25, "b": 0.25, "total": 0.75})
    check(model, "equilibrium(A)", "finite differences", {"B": 0.25}, vary="B")


def test_a_corner_has_no_elasticity():
    found = lampdsl.loads("param s = 0.5, a = 2\nlet y = a * (1 - abs(s - 0.5))").sensitivity("y")
    assert math.isnan(found.elasticities["s"])
    assert found.elasticities["a"] == pytest.approx(1)
    assert "corner in s: the elasticity is 0.5 below, and -0.5 above" in found.notes[0]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["elasticities"]["s"] is None


def test_differences_catch_what_the_equations_miss():
    # The share of the time above 2 is log(2.5) / (4 r).
    found = lampdsl.loads(DECAY).sensitivity("average(N > 2)", vary="r")
    assert found.elasticities["r"] == pytest.approx(-1, abs=1e-4)
    assert "finite differences are given" in found.notes[0]


def test_chaos_is_not_confirmed():
    found = lampdsl.loads(
        "param r = 3.9\nstate x = 0.3\nnext x = r * x * (1 - x)\ntime 0 to 200"
    ).sensitivity("final(x)")
    assert "cannot confirm r" in found.notes[0]


def test_zeros():
    found = lampdsl.loads("param a = 0, b = 2\nlet y = 3 * a + b - 2, z = 3 * a + b").sensitivity("y")
    assert dict(found.derivatives) == pytest.approx({"a": 3, "b": 1})
    assert "has no elasticities" in repr(found)
    assert found.plot().axes[0].get_xlabel() == "derivative of y"


def test_a_random_model():
    model = lampdsl.loads("param m = 2, sd = 0.5\nstate x = 0\nnext x = x + normal(m, sd)\ntime 0 to 4")
    found = model.sensitivity("expected(final(x))")
    assert abs(found.elasticities["m"] - 1) < 4 * found.errors["m"] < 0.03
    assert dict(model.sensitivity("spread(final(x))").elasticities) == pytest.approx(
        {"sd": 1, "m": 0}, abs=1e-6
    )


def test_chance_hides_neither_a_corner_nor_a_count():
    model = "param s = 1, n = 500\nstate x = binomial(n, 0.5) * (1 + abs(s - 1))\nnext x = x\ntime 0 to 1"
    found = lampdsl.loads(model).sensitivity("expected(final(x))")
    assert found.elasticities["n"] == pytest.approx(1, abs=0.03)
    assert "corner in s" in found.notes[0]


def test_the_result_pickles_and_draws_a_ranked_chart():
    found = pickle.loads(pickle.dumps(lampdsl.loads("param a = 2, b = 3\nlet y = a / b^2").sensitivity("y")))
    (axes,) = found.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["b", "a"]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([-2, 1])


@pytest.mark.parametrize(
    ("of", "options", "words"),
    [
        ("N", {}, "final(N)"),
        (5, {}, "text of a measure"),
        ("final(N)", {"vary": "rr"}, "did you mean r"),
        ("final(N)", {"vary": "square"}, "cannot be varied"),
        ("final(N)", {"vary": {"r": (0, 1)}}, "use no range"),
        ("final(N)", {"vary": 3}, "must list names"),
        ("final(N)", {"samples": 64}, "no samples"),
        ("final(N)", {"global_": True, "vary": "r"}, "finite range"),
        ("final(N)", {"global_": True, "vary": {"r": (2, 1)}}, "finite range"),
        ("final(N)", {"global_": True, "vary": {"r": (1,)}}, "a low end and a high end"),
        ("final(N)", {"global_": True, "vary": {"r": (1, 2)}, "samples": 1e12}, "too many"),
    ],
)
def test_wrong_calls(of, options, words):
    with pytest.raises(lampdsl.UsageError) as caught:
        lampdsl.loads(DECAY).sensitivity(of, **options)
    assert words in str(caught.value)
