import math
import re
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lampdsl

X = 0.3
VALUES = {
    "<apply><plus/></apply>": 0,
    "<apply><times/></apply>": 1,
    "<apply><and/></apply>": 1,
    "<apply><or/></apply>": 0,
    "<apply><xor/></apply>": 0,
    "<apply><and/><ci>x</ci></apply>": 1,
    '<cn type="rational">1<sep/>3</cn>': 1 / 3,
    '<cn type="e-notation">1.1<sep/>-23</cn>': 1.1e-23,
    "xor(x > 0, x > 0.1, 7)": 1,
    "implies(x > 0, x > 1)": 0,
    "lt(0, x, 1, 0.5)": 0,
    "eq(lt(x, 1), 1)": 1,
    "true + !x": 1,
    "1 - (x - (2 - x))": 3 - 2 * X,
    "1 / (x / (2 * x))": 2,
    "(-x)^2 - x^2^-1": X**2 - X**0.5,
    "(x^2)^3": X**6,
    "quotient(-7, 2 + x)": -3,
    "rem(-7, 2 + x)": math.fmod(-7, 2 + X),
    "factorial(ceil(10 * x + 1.5))": 120,
    "root(3, x) + sqrt(x)": X ** (1 / 3) + X**0.5,
    "log(2, x) + log10(x) + ln(x)": math.log2(X) + math.log10(X) + math.log(X),
    "sec(x) + csch(x) + coth(x)": 1 / math.cos(X) + 1 / math.sinh(X) + 1 / math.tanh(X),
    "arcsec(1 / x) + arcsech(x) + arccoth(1 / x)": math.acos(X) + math.acosh(1 / X) + math.atanh(X),
    "arccot(0) + arccot(-x)": math.pi / 2 + math.atan(-1 / X),
    "max(x) + min(3, x, 2)": 2 * X,
    "piecewise(1, x > 1, 2, x > 0, 3, x > -1)": 2,
    "piecewise(piecewise(1, x > 1, 2), x > 0, 3) * 2": 4,
    "avogadro * exponentiale": 6.02214179e23 * math.e,
    "piecewise(" + ", ".join(f"{k}, 1000 * x < {k + 0.5}" for k in range(400)) + ", -1)": 300,
    " + ".join(["x"] * 3000): 3000 * X,
}


def test_every_operator_has_its_meaning(s):
    lets = [s.let(f"v{index}", formula) for index, formula in enumerate(VALUES)]
    run = s.run(s.parameter("x", X), *lets)
    for index, (formula, value) in enumerate(VALUES.items()):
        assert run[f"v{index}"][0] == pytest.approx(value, rel=1e-13, abs=0), formula[:60]


def combined(parts):
    def both(sign, a, b):
        operations = {"+": np.add, "-": np.subtract, "*": np.multiply, "<": np.less, "&&": np.logical_and}
        return f"({a[0]}) {sign} ({b[0]})", float(operations[sign](a[1], b[1]))

    return st.one_of(
        st.builds(both, st.sampled_from(["+", "-", "*", "<", "&&"]), parts, parts).map(
            lambda p: (f"plus({p[0]})", p[1])
        ),
        st.builds(lambda a: (f"-({a[0]})", -a[1]), parts),
        st.builds(lambda a: (f"!({a[0]})", float(not a[1])), parts),
        st.builds(lambda a: (f"({a[0]})^2", a[1] ** 2), parts),
        st.builds(lambda a: (f"({a[0]}) / (x * y)", a[1] / -1), parts),
        st.builds(
            lambda a, b, c: (f"piecewise({a[0]}, {b[0]}, {c[0]})", a[1] if b[1] else c[1]),
            parts,
            parts,
            parts,
        ),
    )


FORMULAS = st.recursive(
    st.sampled_from([("x", 0.5), ("y", -2.0), ("3", 3.0), ("-1", -1.0)]), combined, max_leaves=8
)


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(FORMULAS, min_size=10, max_size=10))
def test_brackets_keep_the_meaning_of_any_formula(s, formulas):
    lets = [s.let(f"v{index}", formula) for index, (formula, _) in enumerate(formulas)]
    run = s.run(s.parameter("x", 0.5), s.parameter("y", -2), *lets)
    assert_allclose([run[f"v{index}"][0] for index in range(10)], [value for _, value in formulas])


def test_values_that_are_no_numbers(s):
    run = s.run(
        s.parameter("a", "INF"), s.parameter("b", "-INF"), s.parameter("c", "NaN"), s.parameter("inf", 2)
    )
    np.testing.assert_equal([run[name][0] for name in ("a", "b", "c", "inf")], [np.inf, -np.inf, np.nan, 2])


def test_a_reserved_id_gains_an_underscore_and_takes_no_other_name(s):
    run = s.run(
        s.parameter("in", 1), s.parameter("t", 2), s.parameter("t_", 3), s.let("v", "in + 10 * t + time")
    )
    assert [run[name][1] for name in ("in_", "t__", "t_", "v")] == [1, 2, 3, 22]


def test_ids_may_hide_built_in_names(s):
    call = "<apply><plus/><apply><exp/><ci>exp</ci></apply><pi/><ci>pi</ci>"
    call += "<apply><ci>sin</ci><ci>math</ci></apply>"
    double = "<lambda><bvar><ci>pi</ci></bvar><apply><times/><cn>2</cn><ci>pi</ci></apply></lambda>"
    values = [
        s.parameter(name, value) for name, value in {"exp": 1, "pi": 10, "math": 100, "floor": 0}.items()
    ]
    run = s.run(
        *values, s.function("sin", double), s.let("v", f"{call}</apply>"), s.let("rem", "quotient(7, 2)")
    )
    assert run["v"][0] == pytest.approx(math.e + math.pi + 210)
    assert run["rem"][0] == 3


def test_any_word_of_the_grammar_may_be_an_id(s):
    grammar = files("lampdsl.syntax").joinpath("grammar.lark").read_text()
    words = sorted({*re.findall(r'"([a-z]+)"', grammar), "t", "_", "dt", "e"})
    elements = [s.compartment("cell")]
    for word in words:
        name = f"<ci>{word}</ci>"
        elements += [
            s.species(word, initialConcentration=1),
            s.reaction(f"lose_{word}", f"{word} -> ", name),
            s.event(
                f"<apply><lt/>{name}<cn>0.5</cn></apply>", {word: f"<apply><plus/>{name}<cn>9</cn></apply>"}
            ),
        ]
    model = lampdsl.load(s.file(*elements))
    assert [name.rstrip("_") for name in model.states] == [word.rstrip("_") for word in words]
    rules = (part for word in words for part in (s.parameter(word, 1), s.rate(word, f"<ci>{word}</ci>")))
    assert_allclose(s.run(*rules, id="extends")["when"][-1], math.exp(4))


def test_names_and_notes_cannot_write_statements(s):
    name = 'a" ; param evil = 1 \\"\nparam worse = 2 \u2028param worst = 3 ” \u202e\\'
    notes = (
        "<notes><p xmlns='http://www.w3.org/1999/xhtml'>x&#10;param bad = 1&#133;param sad = 1</p></notes>"
    )
    model = lampdsl.load(s.file(s.parameter("k", 1, name=name), name=name, more=notes))
    assert model.params == ("k",)
    assert model.doc == 'a" ; param evil = 1 \\" param worse = 2 param worst = 3 ” \\'
