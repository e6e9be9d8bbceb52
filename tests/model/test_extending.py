import pytest
import sympy

from lampdsl.errors import ModelError
from lampdsl.model.elaborate.build import build_system
from lampdsl.model.system import symbol
from lampdsl.syntax.source_files import read_source

A, B, N, c, r = map(symbol, "ABNcr")
CHILD = 'model Child extends "base.lamp"\n'
BASE = """
param r = 1 in 0..2 "rate", c = 2
species N = 1; species A = 1
def f(x) = x
N' = r * f(N)
N' -= c
flow death: N -> A @ pi
process feed(X) { param amount = 3; X' += amount }
meal: feed(A)
time 0 to 5
scenario fast { r = 2 }
"""


def rates(system):
    return {state.name: state.rate for state in system.states}


def test_flows(build):
    system = build("""
        param c = 1, r = 1; species A = 1; species B = 1; species N = 1
        flow eat: A + 2 * B -> c / 2 * N + B @ r
        flow -> A @ 3
        N' -= N
    """)
    assert rates(system) == {"A": 3 - r, "B": -r, "N": c * r / 2 - N}
    eat = system.flows[0]
    assert (eat.name, eat.reactants, eat.products) == ("eat", (("A", 1), ("B", 2)), (("N", c / 2), ("B", 1)))
    assert [bool(state.direct_span) for state in system.states] == [False, False, True]


def test_all_is_inherited_with_the_base_first(build):
    system = build(CHILD + "species B = 1; flow N -> B @ 1; time 0 to 9", base=BASE)
    assert list(rates(system)) == ["N", "A", "B"]
    assert rates(system)["N"] == r * N - c - sympy.pi - 1
    assert (system.time, system.scenarios[0].name) == ((0, 9), "fast")


@pytest.mark.parametrize(
    ("line", "rate_of_n", "rate_of_a"),
    [
        ("N' = 7", 7 - c - sympy.pi, sympy.pi + symbol("meal.amount")),
        ("def f(x) = 2", 2 * r - c - sympy.pi, sympy.pi + symbol("meal.amount")),
        ("flow death: N -> @ 1", r * N - c - 1, symbol("meal.amount")),
        ("meal: feed(N)", r * N - c - sympy.pi + symbol("meal.amount"), sympy.pi),
        ("process feed(X) { X' += 1 }", r * N - c - sympy.pi, sympy.pi + 1),
        ("param A = 4", r * N - c - sympy.pi, None),
        ("let meal.amount = t", r * N - c - sympy.pi, sympy.pi + symbol("meal.amount")),
        ("scenario fast { r = 3 }", r * N - c - sympy.pi, sympy.pi + symbol("meal.amount")),
    ],
)
def test_replacing_takes_override(build, faults, line, rate_of_n, rate_of_a):
    found = rates(build(f"{CHILD}override {line}", base=BASE))
    assert (found["N"], found.get("A")) == (rate_of_n, rate_of_a)
    (fault,) = faults(CHILD + line, base=BASE)
    assert (fault.code, fault.related[0][1].source.name) == ("E303", "base.lamp")
    assert "override" in fault.hint


@pytest.mark.parametrize(
    "line", ["param q = 1", "A' = 1", "N' += 1", "feed(N)", "lunch: feed(N)", "def g(x) = x"]
)
def test_override_needs_something_to_replace(faults, line):
    assert [fault.code for fault in faults(f"{CHILD}override {line}", base=BASE)] == ["E304"]


def test_an_override_keeps_the_place_description_and_range(build):
    first = build(CHILD + "override param r = 0.5", base=BASE).params[0]
    assert (first.name, 2 * first.value, first.doc, first.range) == ("r", 1, "rate", (0, 2))


def test_a_new_name_changes_neither_a_base_nor_a_library(build):
    assert rates(build(CHILD + "param pi = 3", base=BASE)) == rates(build(BASE))
    text = "use ecology; species A = 1; species B = 1; predation(A, B, 1, 1)\n"
    assert rates(build(text + "param predation = 1, prey = 1; def holling2(x) = 0")) == rates(build(text))


def test_names_in_a_process_stay_apart(build, faults):
    text = """
        process inner(X, k) { let loss = k * X; X' -= loss }
        process outer(X, a = 2, b = a + 1) { param k = b; part: inner(X, k); inner(X, 1) }
        param k = 5, outer_1 = 1; species N = 1
        hunt: outer(N, a = k); outer(b = 7, X = N)
    """
    system = build(text)
    assert [(p.name, p.value, p.private) for p in system.params[2:]] == [
        ("hunt.k", symbol("k") + 1, False),
        ("outer_2.k", 7, True),
    ]
    assert [(let.name, let.private) for let in system.lets] == [
        *[
            ("hunt.part.loss", False),
            ("inner_1.loss", True),
            ("outer_2.part.loss", True),
            ("inner_2.loss", True),
        ]
    ]
    assert system.states[0].rate == -sum(let.symbol for let in system.lets)
    assert [fault.code for fault in faults(text + "let y = outer_2.k + loss")] == ["E201", "E201"]


def test_a_fault_shows_where_it_is_written_and_where_it_is_used(faults):
    def places(fault):
        return [str(fault.span), *(str(span) for _, span in fault.related)]

    (fault,) = faults('use "lib.lamp"\nstate x = 1\np(x)', lib="process p(X) { X' += z }")
    assert places(fault) == ["lib.lamp:1:22", "model:3:1"]
    (fault,) = faults('use "lib.lamp"\np(2)', lib="process p(X) { X' += 1 }")
    assert places(fault) == ["model:2:3", "lib.lamp:1:16"]
    for base in ("let y = z", "let y = $"):
        (fault,) = faults(CHILD, base=base)
        assert places(fault) == ["base.lamp:1:9", "model:1:21"]


def test_use_brings_defs_and_processes_only(build, faults):
    files = {
        "a": 'use "c.lamp"; param k = 1; def g(x) = f(x)',
        "b": 'use "c.lamp"; def g(x) = 0',
        "c": "def f(x) = 2 * x",
    }
    system = build('use "a.lamp"; use "b.lamp"; let y = f(1)', **files)
    assert (system.params, system.lets[0].value) == ((), 2)
    assert [fault.code for fault in faults('use "a.lamp"; use "b.lamp"; let y = g(1)', **files)] == ["E202"]


def test_paths_are_relative_to_the_file_and_a_snapshot_needs_no_disk(tmp_path):
    (tmp_path / "sub").mkdir()
    texts = {
        "top": 'model extends "sub/mid.lamp"',
        "sub/mid": 'model extends "../base.lamp"; use ecology',
        "base": BASE,
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.lamp").write_text(text)
    system = build_system(read_source(tmp_path / "top.lamp"))
    assert (system.name, len(system.sources)) == ("top", 4)
    (tmp_path / "base.lamp").write_text('model extends "sub/../top.lamp"')
    assert build_system(system.sources[0], system.sources) == system
    with pytest.raises(ModelError, match="E302"):
        build_system(system.sources[0])


def test_a_missing_base_is_the_only_fault(faults):
    assert [fault.code for fault in faults(CHILD + "override param r = q\nN' += r\ngrow(N)")] == ["E301"]
