from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lampdsl.model.elaborate.build import build_system
from lampdsl.model.printing import expression_text, model_text
from lampdsl.syntax.source_files import read_source

SPECS = Path(__file__).parents[2] / "specs"


def meaning(item):
    """All that a run can depend on. Flows count only where a model is made of them."""
    if isinstance(item, tuple):
        return [meaning(part) for part in item]
    if not is_dataclass(item):
        return item
    idle = {"sources", "warnings", "written", "places", "fixed", "claims", "figures", "families"}
    idle |= {"flows"} if any(state.direct_span for state in getattr(item, "states", ())) else set()
    names = [f.name for f in fields(item) if f.name not in idle and not f.name.endswith("span")]
    return type(item).__name__, {name: meaning(getattr(item, name)) for name in names}


@pytest.mark.parametrize("path", sorted(SPECS.rglob("*.lamp")), ids=lambda path: path.stem)
def test_a_printed_spec_is_the_same_model(build, path):
    system = build_system(read_source(path))
    assert meaning(build(model_text(system))) == meaning(system)


def test_awkward_names_and_texts_survive(build):
    base = "let wave = exp(t) * pi + min(t, 1)"
    system = build(
        r"""
        model extends "base.lamp" "a \"quote\" \\"
        param exp = 1, pi = 2 in -1..(1 if exp else 2), min = 1, labels = 1, to = 1
        index i = [north, exp]; state time[i, k] = -1 for k in -1..0
        process p(X) { param k = 1; species hidden = k; flow hidden -> X @ k }
        p(time[north, -1]); hunt[j]: p(time[j, 0]) for j in i
        time (to + 1) * to to 9
        scenario s { hunt[exp].k = 3; wave = 0 }
        """,
        base=base,
    )
    assert meaning(build(model_text(system))) == meaning(system)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "r * N * (1 - N / K)",
            "-N^2",
            "(-2)^N",
            "N^(-r)",
            "r^K^N",
            "(r^K)^N",
            "1 / sqrt(N)",
            "N / (r * K)",
        ),
        *(
            "0.001 * N",
            "1e-9",
            "2 * N / 3",
            "N / 3 / (r + K)",
            "-((1 + N) * (r + K))",
            "(N / K)^200",
            "exp(1)",
            "floor((N - 1) / 7)",
        ),
        *("1 if N > 0 and not (r or K) else 0 / 0", "(1 if N else 2) if r != K else 3", "(N > r) == 1"),
    ],
)
def test_expressions_print_as_one_would_write_them(build, text):
    system = build(f"param r = 1, K = 1; state N = 1; let y = {text}")
    assert expression_text(system.lets[0].value, system) == text


DECLARED = """
index lake = [erie, huron]
param a = 2, s = 0.5
species N = 10, M[lake] = 1
state x = -1
let g = a * N
input T = table([0, 2.5, 9], [1, -1e-7, 3], between = "steps", outside = a)
def twice(v) = v * exp(v)
"""
PLAIN = ("a", "N", "M[erie]", "g", "t", "T", "T(t + 1)", "T(mod(t, 9))", "N(t - 1)", "g(t - a)", "0.1")
DRAWS = ("normal(0, s)", "poisson(a)", "twice(uniform(0, 1))", "(0 < normal(1, a) < 1)", "binomial(N, s)")
DRAWS += ("gamma(mean = a, sd = s)", "beta(a, 2)", "negative_binomial(N, a)", "student_t(3, x, s)")
RATES = ("N'", "M[erie]'^2", "-N' / a")
INTEGRALS = ("integral(u * exp(-u / s) * N(t - u), u, 0, inf)", "integral(g(t - s), s, 0, a)", "x(t - a - s)")
CENSUSES = ("count(F)", "count(F where age > a)", "mean(F.age where sex)", "sum(F.age * count(F))")


def values(*atoms):
    def joined(parts):
        forms = st.sampled_from(("{} + {}", "sin({}) * cos({})", "max({}, {})", "(1 if {} > x else {})"))
        return st.builds(str.format, forms, parts, parts)

    return st.recursive(st.sampled_from(atoms), joined, max_leaves=3)


def blocks(value, lines):
    line = st.builds(str.format, st.sampled_from(lines), value)

    def nested(inner):
        return st.one_of(
            st.builds("{}; {}".format, inner, inner),
            st.builds("if {} > 1 {{ {} }} else {{ {} }}".format, value, inner, inner),
            st.builds("for i in 1..2 {{ {} }}".format, inner),
        )

    return st.recursive(line, nested, max_leaves=3)


def statements(*choices):
    return st.tuples(*(st.builds(form.format, *parts) for form, *parts in choices)).map("\n".join)


LINES = ("N = {}", "x -= {}", "M[lake] *= {}", "if x {{ let g = {}; N += g }}", "if {} > 9 {{ stop }}")
LIVES = ("age += {}", "spawn poisson(a) {{ sex = {} }}", "if {} > age {{ die }}", "spawn")
ACTIONS = blocks(values(*PLAIN, *DRAWS), LINES)
CONTINUOUS = statements(
    ("noise xi, eta[lake] stratonovich; x' = {} + N * xi + eta[erie]", values(*PLAIN, *INTEGRALS)),
    ("history N = {}", st.sampled_from(("2", "a * exp(t)"))),
    ("when low[lake]: M[lake] < {} {{ N += 1 }}", values(*PLAIN, *RATES)),
    ("at cull: 1, 2 * a before low {{ {} }}", ACTIONS),
    ("every a from s {{ {} }}", ACTIONS),
)
DISCRETE = statements(
    ("next N = {}; next x = N; state z = {}", values(*PLAIN, *DRAWS, *CENSUSES), st.sampled_from(DRAWS)),
    ("step first before next {{ {} }}", ACTIONS),
    (
        "agents F = 5 {{ trait age = {}, sex = bernoulli(s); step {{ {} }} }}",
        st.sampled_from(DRAWS),
        blocks(values(*PLAIN, *DRAWS, *CENSUSES, "age"), LIVES),
    ),
    ("scenario other {{ z = {} }}", st.sampled_from(DRAWS)),
)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(CONTINUOUS | DISCRETE)
def test_any_construct_prints_as_the_same_model(build, text):
    system = build(DECLARED + text)
    assert meaning(build(model_text(system))) == meaning(system)


def test_a_draw_that_is_used_twice_stays_one_draw(build):
    text = model_text(build("def f(v) = v * exp(v); state x = f(normal(0, 1))"))
    assert text.count("normal(0, 1, site = 0)") == 2
    assert "site" not in model_text(build("state x = normal(0, 1); next x = x + normal(0, 2)"))


def test_a_model_of_flows_keeps_them(build):
    text = model_text(build("param e = 0.5; species A = 9, B = 1; flow eat: A + B -> (1 + e) * B @ A * B"))
    assert "flow eat: A + B -> (1 + e) * B @ A * B\n# A' = -A * B\n" in text


def test_a_trait_does_not_hide_the_quantity_of_its_name(build):
    text = "param age = 3; def limit() = age; agents F = 1 { trait age = 0; step { age += limit() } }"
    (kind,) = build(model_text(build(text))).agents
    assert {item.name for item in kind.block[0].value.free_symbols} == {"age", kind.traits[0].name}
