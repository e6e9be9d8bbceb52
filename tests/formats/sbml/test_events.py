import numpy as np
import pytest
from numpy.testing import assert_allclose


def last(s, values, *elements, set=None):
    run = s.run(*(s.parameter(name, value) for name, value in values.items()), *elements, set=set)
    return [run[name][-1] for name in values]


def test_assignments_are_made_at_once(s):
    event = s.event("time >= 1", {"a": "b", "b": "sum", "c": "a"})
    assert last(s, {"a": 1, "b": 2, "c": 0}, s.let("sum", "a + b"), event) == [2, 3, 1]


@pytest.mark.parametrize(("early", "values"), [(True, [2, 1]), (False, [2, 2])])
def test_values_from_the_trigger_or_from_the_moment(s, early, values):
    events = (s.event("time >= 1", {"a": "b"}), s.event("2 * time >= 2", {"b": "a"}, early=early))
    assert last(s, {"a": 1, "b": 2}, *events) == values


@pytest.mark.parametrize(("persistent", "count"), [(True, 1), (False, 0)])
def test_an_event_that_is_not_persistent_can_be_called_off(s, persistent, count):
    trigger = "time >= 1 && open > 0"
    events = (s.event(trigger, {"open": "0"}), s.event(trigger, {"n": "n + 1"}, persistent=persistent))
    assert last(s, {"open": 1, "n": 0}, *events) == [0, count]


@pytest.mark.parametrize(
    ("trigger", "initial", "count"),
    [
        ("x > 0", True, 0),
        ("x > 0", False, 1),
        ("time >= 0", True, 0),
        ("time >= -1", False, 1),
        ("time > 0", True, 1),
        ("time == 0", True, 0),
        ("time == 2 * x", True, 1),
        ("cos(2 * time) > 0", True, 1),
    ],
)
def test_firing_at_the_start(s, trigger, initial, count):
    assert last(s, {"x": 1, "n": 0}, s.event(trigger, {"n": "n + 1"}, initial=initial)) == [1, count]


def test_the_rule_for_the_start_follows_set(s):
    assert last(s, {"x": -1, "n": 0}, s.event("x > 0", {"n": "1"}), set={"x": 1}) == [1, 0]


def test_one_event_sets_off_another_at_the_start(s):
    events = (s.event("x > 0", {"n": "1"}), s.event("true", {"x": "1"}, initial=False))
    assert last(s, {"x": 0, "n": 0}, *events) == [1, 1]


@pytest.mark.parametrize(("persistent", "count"), [(True, 1), (False, 0)])
def test_a_trigger_that_holds_only_between_two_events(s, persistent, count):
    moves = (s.event("time >= 1", {"a": "1"}), s.event("time >= 1", {"b": "1"}))
    watcher = s.event("a != b", {"n": "a + 10 * b"}, persistent=persistent)
    assert last(s, {"a": 0, "b": 0, "n": 0}, *moves, watcher) == [1, 1, count]


def test_resizing_a_compartment_keeps_the_amounts(s):
    species = [s.species(name, initialConcentration=3) for name in "ABC"]
    event = s.event("time >= 2", {"half": "2", "B": "5"})
    sized = (s.compartment("cell"), s.parameter("half", 1), s.rule("cell", "2 * half"))
    run = s.run(*sized, *species, s.rate("C", "1"), event)
    assert_allclose([run[name][-1] for name in "ABC"], [1.5, 2.5, 2.5 + 2])


def test_firings_that_crowd_without_end_die_out(s):
    # Each meeting halves the gap between the two and the reset, so the meetings pile up at t = 1.
    moving = (s.parameter("a", 0), s.rate("a", "1"), s.parameter("b", 1), s.rate("b", "-1"))
    run = s.run(*moving, s.event("a > b", {"a": "0"}))
    assert_allclose(run["a"][2:], np.arange(1, 4), rtol=1e-6)


def test_events_at_different_times_stay_plain(s):
    doses = [s.event(f"time >= {time}", {"x": "x + 1"}) for time in (1, 2)]
    text = s.text(s.parameter("x", 0), *doses)
    assert text.endswith("# Events\nat event1: 1 { x += 1 }\nat event2: 2 { x += 1 }\n")
