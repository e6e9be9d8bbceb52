"""Many timed events are one table: the code does not grow with them, and they act as they would singly."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lampdsl
from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import schedule
from lampdsl.codegen.passes.events import Events
from lampdsl.errors import Source
from lampdsl.model.elaborate.build import build_system


def round_size(text):
    return len(schedule(Events(Equations(build_system(Source("m", text))), {}).round))


@pytest.mark.parametrize(
    "events",
    [
        "at i / 40 { N *= 0.999 } for i in 1..COUNT",
        "at start + i { let taken = N * i / 7001; N -= taken } for i in 1..COUNT",
        "at i { N += 1 } for i in 1..COUNT\nat i { if N > i + 1 { stop } } for i in 1..COUNT",
    ],
)
def test_the_round_does_not_grow_with_the_events(events):
    sizes = [
        round_size(f"param start = 1\nspecies N = 1\nN' = start * N\n{events}".replace("COUNT", count))
        for count in ("20", "200")
    ]
    assert sizes[1] <= sizes[0] + 5


@pytest.mark.parametrize("engine", ["scipy", "native"])
def test_many_harvests(engine):
    model = lampdsl.loads("species N = 1\nN' = 0.1 * N\nat i / 4 { N *= 1 - i / 9000 } for i in 1..100")
    expected = math.exp(2.6) * math.prod(1 - i / 9000 for i in range(1, 101))
    assert model.simulate(until=26, points=2, engine=engine)["N"][-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("engine", ["scipy", "native"])
def test_many_conditions_fire_in_turn(engine):
    """N grows at 1, so it passes i + 1/2 at that time."""
    text = "species N = 0\nstate x = 0\nN' = 1\nwhen N > i + 0.5 { x = x / 2 + t } for i in 1..70"
    expected = sum((i + 0.5) / 2 ** (12 - i) for i in range(1, 13))
    assert lampdsl.loads(text).simulate(until=13, points=2, engine=engine)["x"][-1] == pytest.approx(expected)


LINES = {"x += {}": lambda x, c: x + c, "x *= {}": lambda x, c: x * c, "x = {} - x": lambda x, c: c - x}
some_events = st.lists(
    st.tuples(st.integers(-2, 24), st.sampled_from(list(LINES)), st.integers(-2, 3)), min_size=20, max_size=40
)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(some_events, st.booleans())
def test_events_run_by_instant_and_then_as_written(events, is_discrete):
    lines = [f"at {quarters} / 4 {{ {line.format(c)} }}" for quarters, line, c in events]
    text = "\n".join(["state x = 1", "next x = x" if is_discrete else "x' = 0", *lines])
    x, expected = 1, []
    for quarters in range(25):
        for time, line, c in events:
            if time >= 0 and (math.ceil(time / 4) * 4 if is_discrete else time) == quarters:
                x = LINES[line](x, c)
        expected += [x] * (quarters % 4 == 0)
    found = lampdsl.loads(text).simulate(until=6, every=1, engine="auto" if is_discrete else "scipy")
    np.testing.assert_array_equal(found["x"], expected)


def test_the_row_at_fault_is_named():
    lines = [f"at {i} {{ N -= {30 if i == 6 else 1} }}" for i in range(1, 12)]
    with pytest.raises(lampdsl.LampError, match="the event `at 6` takes the species N below zero"):
        lampdsl.loads("\n".join(["species N = 20", "N' = 0", *lines])).simulate(until=12)


def test_a_table_leaves_the_draws_as_they_were():
    """An event that never fires parts the others into groups too small for a table."""
    lines = [f"at {i} {{ x += uniform(0, {i}) }}" for i in range(1, 11)]
    runs = [
        lampdsl.loads("\n".join(["state x = 0", "x' = 0", *own])).simulate(until=11, every=1, seed=3)["x"]
        for own in (lines, [*lines[:5], "when t < -1 { x = 0 }", *lines[5:]])
    ]
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize(
    ("formula", "in_doubles"),
    [
        ("h * {} * y", lambda i: i * 0.7 * 10),
        ("({} / 10 + k) * h * y * 10", lambda i: 10 * 0.7 * (i / 10 + 0.3) * 10),
    ],
)
def test_a_table_rounds_as_single_events_do(formula, in_doubles):
    """Constants are multiplied first: 3 * 0.7 * 10 is below 21, and 0.7 * 10 * 3 is not."""
    lines = [f"at {i} {{ x = floor({formula.format(i)}) }}" for i in range(1, 31)]
    text = "\n".join(["param h = 0.7, k = 0.3", "state x = 0", "state y = 10", "x' = 0", "y' = 0", *lines])
    found = lampdsl.loads(text).simulate(start=1, until=30, every=1, engine="scipy")["x"]
    assert list(found) == [math.floor(in_doubles(i)) for i in range(1, 31)]


def test_events_at_both_ends_of_a_step_run_as_written():
    lines = ["at 2 { x *= 2 }", "at 1.0000000001 { x += 1 }", *(f"at {i} {{ x = 0 }}" for i in range(3, 12))]
    found = lampdsl.loads("\n".join(["state x = 1", "next x = x", *lines])).simulate(until=2)
    assert list(found["x"]) == [1, 1, 3]
