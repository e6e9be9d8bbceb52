import json
import math

import pytest
from pytest import approx

MODEL = """
index stage = [young, old]
param b = 4 ~ uniform(2, 6), K = 2, R0 = 1
species N[stage] = 1, food = 0.1
let total = N[young] + N[old]
food' = food * (1 - food / K - total)
flow -> N[young] @ b * R0 * food * N[old] / 2
flow N[young] -> N[old] @ N[young]
flow N[old] -> @ N[old]
scenario poor { K = 0.5 }
"""


@pytest.fixture(autouse=True)
def stages(folder):
    (folder / "m.lamp").write_text(MODEL, encoding="utf-8")


def test_json_and_a_figure(call, folder):
    data = json.loads(call("growth m.lamp N --format json --plot m.png").out)
    assert (data["growth_rate"], data["multiplier"], data["R0"]) == approx((1, math.e, 4))
    assert data["stable_stage"] == approx({"N[young]": 2 / 3, "N[old]": 1 / 3})
    assert data["new"] == [[0, 4], [0, 0]] and data["residents"] == {"food": 2}
    assert (folder / "m.png").stat().st_size


def test_a_pipe_gets_the_stages_and_the_rate_goes_to_standard_error(call):
    done = call("growth m.lamp N --scenario poor --set b=9")
    assert done.column("reproductive_value") == approx([1, 1.5]) and "growth rate is 0.5" in done.err


def test_draws(call):
    done = call("measure m.lamp g=growth_rate(N) r=poor.R0(N) --draws 50 --seed 1")
    assert done.column("g") == approx([math.sqrt(b) - 1 for b in done.column("b")])
    assert done.column("r") == approx([b / 4 for b in done.column("b")])


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("root(R0(N) - 1, K in 0.1..3)", 0.5),
        ("derivative(growth_rate(N[i] for i in stage), K)", 0.5),
        ("max(growth_rate(N[old], N[young]) - b / 6, b in 1..20)", 0.5),
        ("R0 * R0(N)", 4),
    ],
)
def test_they_nest(call, measure, expected):
    assert call(f"measure m.lamp 'x={measure}'").column("x") == approx([expected], rel=1e-8)


@pytest.mark.parametrize("measure", ["growth_rate()", "growth_rate(total)", "R0(K)", "growth_rate(2 * food)"])
def test_only_states_are_listed(call, measure):
    assert "E653" in call(f"measure m.lamp '{measure}'").err
