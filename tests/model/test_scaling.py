"""From its text to its graph, a model costs work in proportion to its size. Work is counted in calls."""

import sys

import pytest

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.outlining import outline_of
from lampdsl.codegen.passes.events import Events
from lampdsl.codegen.passes.nan_propagation import CheckedExecution
from lampdsl.errors import Source
from lampdsl.model.elaborate.build import build_system
from lampdsl.model.transforms.audits import audited
from lampdsl.model.transforms.cancellation import rewriting
from lampdsl.model.transforms.log_transform import log_space_form
from lampdsl.model.transforms.runnable import runnable

MODELS = {
    "diffusion": """
        species U[p] = 0.5 + 0.3 * cos(0.02 * p), V[p] = 2 + sin(pi * p / 1009)
        U[p]' = U[p] * (1 - U[p]) - U[p] * V[p] / (0.3 + U[p])
        V[p]' = 2 * U[p] * V[p] / (0.3 + U[p]) - 0.8 * V[p]
        U[i]' += 7 * (U[i + 1] - U[i]) for i in 1..SIZE - 1
    """,
    "flows": """
        param beta[p] = 0.3 + p / 1000
        species S[p] = 990, I[p] = 10
        flow S[p] -> I[p] @ beta[p] * S[p] * I[p] / (S[p] + I[p])
        flow I[i] -> I[i + 1] @ 0.01 * I[i] for i in 1..SIZE - 1
    """,
    "a map whose members all read one total": """
        param r[p] = 1 + p / 1000
        species N[p] = 1
        let total = sum(N[i] for i in p), share[p] = N[p] / total
        next N[p] = N[p] * exp(r[p] * (1 - total / 1000)) + 0.01 * share[p]
    """,
    "noises": "noise xi[p]\nspecies N[p] = 1\nN[p]' = N[p] * (1 - N[p]) + 0.1 * N[p] * xi[p]",
    "conditions on one state": "species N = 1\nN' = 1\nwhen N > i { N -= 0.1 } for i in p",
    "a condition on each state": "species N[p] = 1\nN[p]' = N[p]\nwhen N[i] == 3 { N[i] /= 2 } for i in p",
    "timed events": "species N = 1\nN' = N\nat i / 40 { N *= 1 - i / 9001 } for i in p",
}


def system_of(text, size):
    return build_system(Source("m", f"index p = 1..SIZE\n{text}".replace("SIZE", str(size))))


def prepare(text, size):
    system = runnable(system_of(text, size), 1)
    outline_of(system)
    for kind in ("conditions", "rounding", "thresholds"):
        audited(system, kind)
    if not (system.is_discrete or system.noises):
        log_space_form(system)
    equations = Equations(system)
    Events(equations, {}).has_changed()
    for step in system.steps:
        CheckedExecution(equations, equations.time).run(step.block)
    return equations.rates


def calls(work, *arguments):
    count = 0

    def note(frame, event, argument):
        nonlocal count
        count += event == "call"

    sys.setprofile(note)
    try:
        work(*arguments)
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize("text", MODELS.values(), ids=MODELS)
def test_ten_times_the_members_take_at_most_twelve_times_the_calls(text):
    prepare(text, 9)  # for the imports
    assert calls(prepare, text, 200) <= 12 * calls(prepare, text, 20)


def test_a_matrix_costs_the_same_for_each_entry():
    text = "param A[p, p] = -0.1\nspecies N[p] = 1\nN[i]' = N[i] * sum(A[i, j] * N[j] for j in p) for i in p"
    prepare(text, 2)
    assert calls(prepare, text, 40) <= 1.2 * 16 * calls(prepare, text, 10)


def test_ten_times_the_rows_of_a_table_take_at_most_twelve_times_the_calls(tmp_path):
    def load(rows):
        (tmp_path / "rain.csv").write_text("day,mm\n" + "".join(f"{k},{k % 7}.5\n" for k in range(rows)))
        text = 'input rain = table("rain.csv", "day", "mm")\nstate x = 0\nx\' = rain'
        build_system(Source("m.lamp", text, str(tmp_path / "m.lamp")))

    load(5)
    assert calls(load, 3000) <= 12 * calls(load, 300)


def test_like_members_are_searched_for_cancellation_a_few_times_only(monkeypatch):
    searched, forms = [], rewriting.forms
    monkeypatch.setattr(rewriting, "forms", lambda term, at: searched.append(term) or forms(term, at))
    runnable(system_of("species N[p] = 1\nN[p]' = N[p] * (2 - N[p]) - N[p] / (3 + N[p])", 300), 1)
    assert 0 < len(searched) < 50


def test_the_one_member_that_cancels_is_still_rewritten():
    text = "species N[p] = 1\nN[p]' = (1 if p == 40 else 2) - exp(-N[p])"
    system = system_of(text, 50)
    changed = [
        new.name for new, old in zip(runnable(system, 1).states, system.states, strict=True) if new != old
    ]
    assert changed == ["N[40]"]
