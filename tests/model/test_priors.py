"""Distributions after `~`: how they are read, checked, inherited and printed."""

import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lampdsl
from lampdsl import LampError, LampWarning
from lampdsl.model.printing import model_text

STILL = "\nstate x = 0\nx' = 0\ntime 0 to 1\n"


def load(text):
    return lampdsl.loads(text + STILL)


def drawn(model, count=200, **options):
    return model.sweep(draws=count, seed=1, last_only=True, **options).draws


@pytest.mark.parametrize(
    ("text", "median"),
    [
        ("uniform(0.1, 0.3)", 0.2),
        ("lognormal(log(m), 3)", 2),
        ("exponential(m)", 2 * math.log(2)),
        ("student_t(1, -m, 3)", -2),
        ("normal(0, m) in 0..inf", 2 * stats.norm.ppf(0.75)),
        ("normal(0, m) in -inf..0", -2 * stats.norm.ppf(0.75)),
        ("gamma(mean = m, sd = m)", 2 * math.log(2)),
        ("beta(m, 1)", math.sqrt(0.5)),
        ("poisson(m) in 1..inf", 2),
        ("randint(1, 4)", 2),
    ],
)
def test_with_no_value_it_takes_the_median(text, median):
    run = load(f"param m = 2, b ~ {text}\nstate y ~ {text}").simulate(points=2)
    assert run["b"][0] == run["y"][0] == pytest.approx(median, rel=1e-13)


def test_a_median_without_a_formula_follows_a_change_or_refuses_it():
    model = load("param m = 1, twice = 2 * m, b ~ gamma(1, twice), c ~ gamma(1, b)\nscenario big { m = 5 }")
    for options, m in (({"set": {"m": 3}}, 3), ({"scenario": "big"}, 5)):
        assert model.simulate(**options)["c"][0] == pytest.approx(2 * m * math.log(2) ** 2)
    with pytest.raises(LampError, match="cannot follow m"):
        model.sweep({"m": [1, 2]})
    with pytest.raises(LampError, match="cannot follow m"):
        model.bifurcate({"m": (1, 2)})


def test_a_range_truncates_only_after_the_distribution():
    model = load("param a = 2 in 1..3 ~ normal(2, 5), b = 2 ~ normal(2, 5) in 1..3")
    values, (a, b) = drawn(model), model._program.system.params
    assert values["a"].min() < 1 < values["b"].min() and values["b"].max() < 3
    assert a.range == (1, 3) and b.range is None


def test_each_member_of_a_family_is_drawn_on_its_own(tmp_path):
    (tmp_path / "means.csv").write_text("name,mean\nb,20\na,10\n")
    (tmp_path / "m.lamp").write_text(
        "index s = [a, b]\nparam u[s] ~ uniform([0, 5], [1, 6]), v[s] = 0 ~ normal(0, 1) in 0..inf\n"
        + 'param w[s] ~ normal(table("means.csv", "name", "mean"), 0.01)\n'
        + "species N[i] = 1 ~ normal(u[i], 1e-9) for i in s"
        + STILL
    )
    values = drawn(lampdsl.load(tmp_path / "m.lamp"))
    assert values["u[a]"].max() < 1 < 5 < values["u[b]"].min()
    assert (values["v[a]"] != values["v[b]"]).all()
    assert (values["w[a]"].mean(), values["w[b]"].mean()) == pytest.approx((10, 20), rel=1e-3)
    assert values["N[b]"] == pytest.approx(values["u[b]"], abs=1e-8)


def test_a_labelled_process_has_uncertain_params():
    process = "process decay(top) { param k = 1 ~ uniform(0, top) }\n"
    assert 1 < drawn(load(process + "first: decay(2)"))["first.k"].max() < 2


def test_an_override_replaces_the_distribution_with_the_value(tmp_path):
    (tmp_path / "base.lamp").write_text(
        "param a = 1 ~ normal(1, 1), b = 1 ~ normal(1, 1), c ~ normal(1, 1)" + STILL
    )
    (tmp_path / "m.lamp").write_text('model extends "base.lamp"\noverride param a = 7, b ~ uniform(5, 6)')
    values = drawn(pickle.loads(pickle.dumps(lampdsl.load(tmp_path / "m.lamp"))))
    assert list(values) == ["b", "c"] and values["b"].min() > 5


def test_a_distribution_changes_no_ordinary_run():
    walk = "param s = 1{}\nstate x = normal(0, 1)\nnext x = x + normal(0, s)\ntime 0 to 5"
    plain, uncertain = (
        lampdsl.loads(walk.format(text)).simulate(seed=1)["x"] for text in ("", " ~ normal(9, 1)")
    )
    assert (plain == uncertain).all()


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("param a ~ normall(0, 1)", "E240", "did you mean normal?"),
        ("param a = 1 ~ 2", "E240", "no distribution"),
        ("param a ~ normal(0, -1)", "E221", "at least 0"),
        ("param a ~ normal(0)", "E206", "sd"),
        ("param a ~ normal(x, 1)", "E204", "x is a state"),
        ("param a ~ normal(t, 1)", "E204", "time"),
        ("param a ~ normal(uniform(0, 1), 1)", "E220", "random draw"),
        ("param a = 1 ~ normal(a, 1)", "E205", "cannot use a"),
        ("param a = 1 ~ normal(b, 1), b = 1 ~ normal(0, 1) in c..9, c = 2 * a", "E205", "a -> b -> c -> a"),
        ("param a = 1 ~ normal(b, 1), b = 1\nscenario s { b = a }", "E205", "depends on itself"),
        ("param a ~ normal(0, 1) in 2..1", "E213", "end above"),
        ("param a ~ uniform(0, 1) in 2..3", "E242", "median"),
        ("param a = 1 ~ uniform(0, 1) in 2..3", "E412", "too little"),
        ("param a ~ normal(0, 1) ~ normal(0, 1)", "E104", "no meaning here"),
        ("param a = 1 ~ normal(0, 1) in 0..1 in 0..2", "E110", "second range"),
        ("param n ~ poisson(3)\nindex i = 1..n\nparam a[i] = 1", "E241", "family"),
        ("param n = 2 ~ poisson(3)\nindex i = 1..n\nparam a[i] = 1", "E241", "family"),
        ("let a = 1\nscenario s { a ~ normal(0, 1) }", "E241", "neither"),
        ("process p() { param k ~ normal(0, 1) }\np()", "E241", "private"),
    ],
)
def test_faults(text, code, words):
    with pytest.raises(LampError) as caught:
        drawn(load(text))
    fault = caught.value.diagnostics[0]
    assert fault.code == code and words in f"{fault.message} {fault.hint}" and fault.span


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.sampled_from(["param {}", "species {}", "param {0}\nscenario s {{ {1} }}"]),
    st.sampled_from(["", " = 0.5", " = m / 4"]),
    st.sampled_from(["", " in 0..2"]),
    st.sampled_from(
        ["uniform(0, m)", "beta(mean = 0.5, sd = m / 10)", "gamma(scale = 1, shape = m)", "poisson(m)"]
    ),
    st.sampled_from(["", " in 0.25..inf", " in -inf..m + 1"]),
)
def test_the_printed_model_reads_back_the_same(line, value, declared, distribution, truncation):
    prior = f" ~ {distribution}{truncation}"
    declared *= line.startswith("param")
    model = load(
        "param m = 2\n" + line.format(f'gamma{value}{declared}{prior} "doc"', f"gamma{value}{prior}")
    )
    again = lampdsl.loads(text := model_text(model._program.system))
    assert model_text(again._program.system) == text
    old, new = (each._program.system.quantities["gamma"] for each in (model, again))
    assert (old.value, old.prior.distribution, old.prior.parts) == (
        new.value,
        new.prior.distribution,
        new.prior.parts,
    )


def test_latex_the_report_and_sbml_tell_of_them():
    model = load('param gamma = 1 ~ gamma(4, 0.25) in 0..3, b ~ uniform(0, 1)\nclaim "low": b < 0.75')
    latex = model.export("latex")
    assert r"\mathrm{Gamma}(4, 0.25)\text{~on~}[0, 3]" in latex and r"\mathrm{median} = 0.5" in latex
    assert "Gamma" not in model.export("latex", set={"gamma": 1})
    with pytest.warns(LampWarning, match="only the value is written for gamma, b"):
        model.export("sbml")
    report = lampdsl.report(model, model, draws=100)
    assert f"<b>{report.verdicts[0].share:.0%}</b>" in report.html
    assert all(words in report.html for words in ("Uniform", "--draws 100", "<code>b</code> is high"))
