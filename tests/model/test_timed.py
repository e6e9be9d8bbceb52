"""Events, steps, delays, integrals, noise, individuals and inputs, as the System holds them."""

import pytest
import sympy

from lampdsl.errors import UsageError
from lampdsl.model.elaborate.build import build_system
from lampdsl.model.printing import expression_text
from lampdsl.model.system import TIME, symbol
from lampdsl.model.transforms.variants import variant
from lampdsl.syntax.source_files import is_unchanged, read_source

N = "species N = 1; "
FISH = "agents F = 5 { trait a = 1 }; "


@pytest.mark.parametrize(
    ("text", "code", "place", "words"),
    [
        (N + "N' = N * normal(0, 1)", "E220", "normal(0, 1)", "noise"),
        (N + "when bernoulli(0.1) { N = 2 }", "E220", "bernoulli(0.1)", "inside the block"),
        ("param a = uniform(0, 1)", "E220", "uniform(0, 1)", "initial value"),
        (N + "next N = normal(0, -1)", "E221", "-1", "at least 0"),
        (N + "next N = normal(0, 1) + normal(0, 1, site = 0)", "E221", "0", "every draw"),
        (N + "next N = normal(1, 2, 3)", "E206", "3", "normal(mean, sd)"),
        (N + "noise xi, eta; N' = xi * eta", "E222", "N'", "not linear"),
        (N + "noise xi; let g = xi; N' = 1 / g", "E222", "N'", "not linear"),
        (N + "noise xi; at 1 { N += xi }", "E222", "xi", "normal(0, sd)"),
        (N + "N' = -N; next N = 2", "E226", "N'", "every 1"),
        (N + "step a before c { }; step cc { }", "E317", "c", "cc"),
        (N + "step a before b { }; step b after a { }", "E317", "before b", "circle"),
        (N + "override step a { }", "E304", "step a", "no inherited step a"),
        (N + "next N = 1; next N = 2", "E202", "next N", "twice"),
        (N + "N(t + 1) = 2 * N(t)", "E116", "N(t + 1)", "next N"),
        (N + "next N = N(t - 0.5)", "E223", "N(t - 0.5)", "whole"),
        (N + "param tau = 1; N' = N(t - tau); scenario s { tau = -1 }", "E223", "N(t - tau)", "future"),
        (N + "N' = integral(N(t - s), s, -1, 1)", "E223", "integral(N(t - s), s, -1, 1)", "future"),
        (N + "N' = integral(N(s), s, 0, t)", "E111", "N(s)", "N(t - s)"),
        (N + "N' = N[t - 1]", "E310", "N[t - 1]", "N(t - tau)"),
        (N + "N' = N(t - 1); history N = N * t", "E224", "N * t", "param"),
        (N + "N' = N(t - 1); history N = -1", "E212", "-1", "state"),
        (N + "param r = 1; at 5 { r = 2 }", "E203", "r", "state"),
        (N + "at 5 { M = 2 }", "E201", "M", "species M"),
        (N + "at N { N = 2 }", "E204", "at N", "when"),
        (N + "at 5 { N' = 2 }", "E110", "N'", "assign"),
        (N + "at 5: N = 2", "E110", ":", "braces"),
        (N + "when N = 5 { stop }", "E118", "=", ">="),
        (N + "if N < 1 { N = 2 }", "E110", "if N < 1 { N = 2 }", "when"),
        (N + "step { next N = 2 }", "E110", "next", "leave out"),
        (N + "step { if N { } elif N { } }", "E110", "elif", "else if"),
        (N + "step { die }", "E230", "die", "stop"),
        ("agents F = 5 { a += 1 }", "E110", "a", "traits and steps"),
        ("agents F = 5 { trait a = b; trait b = 1 }", "E201", "b", "above"),
        ("agents F = count(F) { }", "E205", "F", "before"),
        (FISH + "let n = count(F); species R = n", "E205", "R", "when true"),
        (FISH + "let n = F.a", "E231", "F.a", "mean(F.a)"),
        (FISH + "let n = count(F); let m = n(t - 1)", "E223", "n(t - 1)", "state"),
        ("let T = table([1, 1], [2, 3])", "E133", "[1, 1]", "rise"),
        ("let T = table([1, 2], [2, 3], outside = hold)", "E206", "hold", '"hold"'),
        ('let T = table("a.csv", "b", "c", dates = "days since 2020-13-01")', "E206", None, "years"),
    ],
)
def test_mistakes(faults, text, code, place, words):
    (fault,) = faults(text)
    assert (fault.code, fault.span.text) == (code, place or fault.span.text)
    assert words in f"{fault.message} {fault.hint}"


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("N' = N; let g = 2 * N; when t > 1 and g(t - 1) == 5 { stop }", ["W204"]),
        ("N' = N; when N == 5 { stop }", []),
        ("N' = N; when 50 { stop }", ["W204"]),
        ("N' = N; when floor(N) == 5 { stop }", []),
        ("next N = N + 1; when N == 5 { stop }", []),
        ("N' = N; history N = 2", ["W201"]),
        ("N' = N; input T = table([0, 1], [2, 3])", ["W201"]),
    ],
)
def test_warnings(build, text, codes):
    assert [warning.code for warning in build(N + text).warnings] == codes


def test_named_steps_and_events_are_placed_and_overridden(build):
    base = N + "step a { N += 1 }; step b before a { N += 2 }; at x: 1 { stop }; at y: 2 { stop }"
    more = "step c after b { }; override step b { N += 3 }; override when x: N > 9 { }; at z: 3 before y { }"
    system = build(f'model extends "base.lamp"; {more}', base=base)
    assert [step.name for step in system.steps] == ["b", "c", "a"]
    assert system.steps[0].block[0].value == symbol("N") + 3
    assert [(e.name, type(e.trigger).__name__) for e in system.events] == [
        ("x", "When"),
        ("z", "At"),
        ("y", "At"),
    ]


def test_the_past_of_a_let_is_its_definition_shifted(build):
    system = build(N + "let g = sin(t) * N(t - 2); N' = g(t - 1)")
    (delay,) = [delay for delay in system.delays if symbol(delay.name) in system.states[0].rate.free_symbols]
    assert (delay.lag, system.states[0].rate) == (3, sympy.sin(TIME - 1) * symbol(delay.name))


def test_noise_is_parted_from_the_drift_through_lets(build):
    (state,) = build(N + "noise xi, eta; let r = 2 + 3 * xi; N' = r * N + eta").states
    assert (state.rate, dict(state.diffusion)) == (
        symbol("r") * symbol("N"),
        {"xi": 3 * symbol("N"), "eta": 1},
    )


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ("", 1 / 4),
        ("history N = exp(t)", 1 / 9),
        ("history N = 1 - t", 1 / 2),
        ("history N = 2 + cos(t)", 31 / 50),
        ("history N = 2 + sin(t)", 17 / 50),
    ],
)
def test_a_chain_starts_at_the_integral_of_the_history(build, history, expected):
    """The expected values are Laplace transforms of s * history(-s), at 2."""
    system = build(N + f"N' = integral(s * exp(-2 * s) * N(t - s), s, 0, inf); {history}")
    starts = {state.symbol: state.value.subs({TIME: 0, symbol("N"): 1}) for state in system.states}
    assert not system.integrals and not system.delays
    assert [state.private for state in system.states] == [False, True, True]
    assert float(system.states[0].rate.subs(starts)) == pytest.approx(expected, rel=1e-12)


def test_a_chain_follows_a_change_of_its_shape(build):
    system = build(N + "param k = 2; N' = integral(s^k * exp(-s) * N(t - s), s, 0, inf)")
    assert len(variant(system, changes={"k": "5"}).states) == 7
    assert len(variant(system, changes={"k": "2.5"}).integrals) == 1


def test_a_delay_cannot_be_set_below_zero(build):
    with pytest.raises(UsageError, match="E223"):
        variant(build(N + "param tau = 1; N' = -N(t - tau)"), changes={"tau": "-1"})


def test_a_census_inside_another_keeps_its_kind(build):
    system = build(FISH + "agents G = 2 { }; let y = sum(count(G) * F.a)")
    assert [census.kind for census in system.censuses] == ["G", "F"]


def test_an_input_is_read_beside_its_model_and_is_one_of_its_sources(tmp_path):
    (tmp_path / "lakes.csv").write_text(
        "Lake;Sex;Year;N\nErie;f;1;9\nHuron;f;2;7,5\nHuron;f;1;6\nHuron;m;1;0"
    )
    call = 'table("lakes.csv", "year", "n", where = "lake = huron, sex == f", outside = 0)'
    (tmp_path / "model.lamp").write_text(f"input T = {call}; let y = T")
    system = build_system(read_source(tmp_path / "model.lamp"))
    expected = 'table([1, 2], [6, 7.5], outside = "hold") if t >= 1 and t <= 2 else 0'
    assert expression_text(system.lets[0].value, system) == expected
    assert [is_unchanged(source) for source in system.sources] == [True, True]
    (tmp_path / "lakes.csv").write_text("changed")
    assert [is_unchanged(source) for source in system.sources] == [True, False]
