import numpy as np
import pytest
from numpy.testing import assert_allclose

import lampdsl

T = np.arange(5.0)


def test_the_text_is_what_a_person_would_write(s):
    text = s.text(
        s.function("hill", "lambda(x, K, x / (K + x))"),
        s.compartment("cell", 0.5),
        s.parameter("K", 2, name="half saturation"),
        s.species("A", initialConcentration=1.5, name="sugar"),
        s.species("B", initialConcentration=0),
        s.reaction("eat", "A -> 2 B", "cell * v * hill(A, K)", v=3),
        s.event("time >= 10", {"A": "A + 1"}),
        id="Eating",
    )
    assert [line for line in text.splitlines() if line and not line.startswith("#")] == [
        "model Eating",
        "def hill(x, K) = x / (K + x)",
        "param cell = 0.5",
        'param K = 2  "half saturation"',
        "param eat_v = 3",
        'species A = 1.5  "sugar (concentration)"',
        'species B = 0  "concentration"',
        "let eat = cell * eat_v * hill(A, K)",
        "flow A -> 2 * B @ eat / cell",
        "at event1: 10 { A += 1 }",
    ]


def test_amounts_concentrations_boundaries_and_conversion_factors(s):
    run = s.run(
        s.compartment("cell", 2),
        s.compartment("bath", 10),
        s.parameter("all", 3, constant=True),
        s.parameter("own", 5, constant=True),
        s.species("A", initialAmount=0.5),
        s.species("B", "bath", initialConcentration=0.5, conversionFactor="own"),
        s.species("C", initialConcentration=4, hasOnlySubstanceUnits=True),
        s.species("D", initialAmount=7, boundaryCondition=True),
        s.reaction("r", "A + D -> 2 B + C + -3 C", "D - all", all=2.5),
        conversionFactor="all",
    )
    assert_allclose(
        [run[n] for n in "ABCD"], [(0.5 - 3 * T) / 2, 0.5 + T, 8 - 6 * T, 3.5 + 0 * T], atol=1e-12
    )
    assert_allclose(run["r"], 1)


def test_a_growing_compartment_dilutes_all_but_a_rate_rule(s):
    run = s.run(
        s.compartment("cell", 2),
        s.rate("cell", "1"),
        s.species("A", initialConcentration=3),
        s.species("B", initialConcentration=3, constant=True),
        s.species("C", initialAmount=6),
        s.rate("C", "1"),
        s.reaction("r", "-> A", "1"),
        s.let("slope", "rateOf(A)"),
    )
    assert_allclose([run["A"], run["B"], run["C"]], [(6 + T) / (2 + T), 6 / (2 + T), 3 + T])
    assert_allclose(run["slope"], -4 / (2 + T) ** 2)


def test_a_size_may_start_from_a_concentration_within_it(s):
    growing = (s.compartment("cell"), s.initial("cell", "2 * A"), s.rate("cell", "1"))
    assert_allclose(s.run(*growing, s.species("A", initialConcentration=3))["A"], 18 / (6 + T))


def test_stoichiometries_that_change(s):
    species = [s.species(name, initialAmount=0) for name in "AB"]
    rules = (s.rule("n", "time"), s.initial("m", "-2"), s.rate("m", "1"))
    run = s.run(s.compartment("cell"), *species, s.reaction("r", "n A -> m B", "1"), *rules)
    assert_allclose([run["A"], run["B"]], [-(T**2) / 2, T**2 / 2 - 2 * T], atol=1e-9)


def test_level_2_and_its_formulas_for_stoichiometry(s):
    s.path.write_text(f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
    <listOfCompartments><compartment id="point" spatialDimensions="0"/></listOfCompartments>
    <listOfSpecies><species id="A" compartment="point" initialAmount="1"/></listOfSpecies>
    <listOfReactions><reaction id="r"><listOfReactants><speciesReference species="A"/></listOfReactants>
    <listOfProducts><speciesReference species="A"><stoichiometryMath>{s.math("1 + time")}</stoichiometryMath>
    </speciesReference></listOfProducts>
    <kineticLaw>{s.math("k")}<listOfParameters><parameter id="k" value="2"/></listOfParameters></kineticLaw>
    </reaction></listOfReactions></model></sbml>""")
    assert_allclose(lampdsl.load(s.path).simulate(until=4, every=1)["A"], 1 + T**2)


def test_an_initial_assignment_holds_its_value_and_follows_set(s):
    start = (s.parameter("k", 2), s.let("twice", "2 * k"), s.parameter("x", 1), s.rate("x", "1"))
    frozen = (s.parameter("a"), s.initial("a", "twice + 1"), s.parameter("b"), s.initial("b", "x + time"))
    run = s.run(*start, *frozen, set={"k": 5, "x": 7})
    assert_allclose([run["a"], run["b"]], [[11] * 5, [7] * 5])
    assert "a" in lampdsl.load(s.path).params


def test_counts_in_a_compartment_jump_by_one(s):
    file = s.file(s.compartment("cell", 4), s.species("A", initialAmount=0), s.reaction("r", "-> A", "10"))
    amounts = (
        4 * lampdsl.load(file).simulate(until=1, points=2, method="gillespie", runs=4000, seed=1)["A"][:, -1]
    )
    assert_allclose([amounts.mean(), amounts.var()], 10, rtol=0.1)  # Poisson


def test_jumps_warn_that_they_cannot_count_a_concentration(s):
    species = s.species("A", initialConcentration=10)
    text = s.text(s.compartment("cell", 0.25), species, s.reaction("r", "A ->", "A"))
    with pytest.warns(lampdsl.LampWarning, match="A is described as a concentration"):
        lampdsl.loads(text).simulate(until=1, method="gillespie", seed=1)


@pytest.mark.parametrize(
    ("law", "is_species"),
    [
        ("k * A", True),
        ("A^2 / (k + A^2) * exp(-B)", True),
        ("A * B / (A + B)", True),
        ("(1 - k) * A - B", True),
        ("k", False),
        ("A + B", False),
        ("A / (A + B)", False),
        ("sqrt(A)", False),
        ("ceil(A)", False),
        ("delay(A, 1)", False),
        ("A - sin(time)", False),
        ("A - B * wave", False),
    ],
)
def test_a_species_is_one_that_cannot_go_negative(s, law, is_species):
    text = s.text(
        s.compartment("cell"),
        s.parameter("k", 0.5),
        *(s.parameter("wave", 1), s.rate("wave", "-1")),
        *(s.species(name, initialAmount=1) for name in "ABC"),
        s.reaction("r", "A ->", law),
        s.reaction("decay", "B ->", "B"),
        s.reaction("made", "-> C", "A"),
    )
    assert ("species A" in text, "species B" in text, "species C" in text) == (is_species, True, is_species)


def test_an_event_or_a_start_below_zero_makes_a_state(s):
    species = (s.compartment("cell"), s.species("A", initialAmount=1), s.species("B", initialAmount=-1))
    run = s.run(*species, s.rate("B", "-B"), s.event("time >= 1", {"A": "A - 3"}))
    assert_allclose([run["A"][-1], run["B"][-1]], [-2, -np.exp(-4)])


def test_delays_and_what_lies_before_the_start(s):
    run = s.run(
        s.function("ago", "lambda(v, delay(2 * v, 2))"),
        *(s.parameter("k", 3), s.parameter("x", 1), s.rate("x", "1")),
        *(s.parameter("y"), s.initial("y", "x + clock"), s.let("clock", "k * time")),
        s.let("a", "ago(x + 1) + delay(k, 1)"),
        s.let("b", "delay(y, 2)"),
        s.let("c", "delay(rateOf(x), 1.5)"),
    )
    past = np.maximum(T - 2, 0)
    assert_allclose([run["a"], run["b"], run["c"]], [7 + 2 * past, 1 + 3 * np.minimum(T - 2, 0), T > 1.5])
