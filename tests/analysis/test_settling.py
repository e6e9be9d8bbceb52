import numpy as np
import pytest
from scipy.optimize import brentq

import lampdsl
from lampdsl.analysis.equilibria.field import vector_field
from lampdsl.analysis.roots.settling import BoundedRun
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.source_files import source_from_text

# Newton's method is lost wherever tanh is level. Link k rests at k + 40, and the model has no time span.
CHAIN = """param p = 40; index k = 1..9; state x[k] = 0
x[i]' = tanh((p if i == 1 else x[i - 1]) + 1 - x[i]) + tanh(x[9] - x[i] - 9 + i) / 1000 for i in k"""


def reached(text):
    run = BoundedRun(vector_field(build_system(source_from_text(text))))
    return [root.floats() for root in run.roots() if run.distance(root) < 1][:1]


def test_a_search_lists_where_the_run_rests(solve):
    (one,) = solve(CHAIN).stable
    assert list(one.state.values()) == pytest.approx(range(41, 50))


def test_a_diagram_starts_from_it():
    (branch,) = lampdsl.loads(CHAIN).bifurcate({"p": (40, 50)}).branches
    assert branch["x[9]"] == pytest.approx(branch.values + 9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("species A = 3, B = 0; flow A -> B @ 1e9 * A; flow B -> A @ 2e9 * B", [2, 1]),
        ("species N = 1; N' = 1e-12 * N * (1 - N / 1e15)", [1e15]),
        ("species N = 1e9, P = 1e-9; N' = N * (1 - N / 1e12); P' = 1e-11 - P", [1e12, 1e-11]),
        ("species N = 1, P = 1; N' = N * (2 - N - P); P' = P * (N - 3)", [2, 0]),
        ("species N = 1; next N = N * exp(1.5 * (1 - N / 70))", [70]),
        ("species N = 1; N' = exp(-N(t - 1)) - N", [brentq(lambda n: np.exp(-n) - n, 0, 1)]),
        ("species N = 1; N' = N * (5 - integral(exp(-s) * N(t - s), s, 0, inf))", [5]),
    ],
)
def test_runs_on_any_scale(text, expected):
    assert reached(text) == [pytest.approx(expected, rel=1e-9, abs=0)]


@pytest.mark.parametrize("rates", ["x' = y; y' = -x", "x' = x^2; y' = 1", "x' = 1; y' = log(-1 - x)"])
def test_a_run_that_never_rests_still_ends(rates):
    assert not reached(f"state x = 1, y = 0; {rates}; time 0 to 1e12")
