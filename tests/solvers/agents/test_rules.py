"""The order of things in a step, in models whose every number can be worked out by hand."""

import numpy as np
import pytest

import lampdsl


def simulate(text, **options):
    return lampdsl.loads(text).simulate(**options)


def test_a_leslie_matrix_is_followed_exactly_across_many_blocks():
    run = simulate(
        """
        agents Fish = 37 {
          trait age = 0
          step {
            if age == 1 { spawn 2 }
            if age == 2 { spawn 9; die }
            age += 1
          }
        }
        let a0 = count(Fish where age == 0), a1 = count(Fish where age == 1), a2 = count(Fish where age == 2)
        """,
        until=10,
    )
    leslie = np.array([[0, 2, 9], [1, 0, 0], [0, 1, 0]])
    expected = np.array([np.linalg.matrix_power(leslie, n) @ [37, 0, 0] for n in range(11)]).T
    assert expected[:, -1].sum() > 100_000
    assert np.array_equal([run["a0"], run["a1"], run["a2"]], expected)


def test_a_newborn_takes_its_parents_traits_as_they_are_at_the_spawn_and_acts_in_the_next_step():
    run = simulate(
        """
        state gift = 100
        agents Cell = 1 {
          trait x = 1
          trait twice = 2 * x
          trait born = t
          step {
            x += 1
            let extra = 10 * x
            if t == 1 { spawn 3 { x = x + extra + gift } }
            x += 1
          }
        }
        let total = sum(Cell.x), doubled = sum(Cell.twice), births = sum(Cell.born)
        """,
        until=3,
    )
    assert run["total"].tolist() == [1, 3, 5 + 3 * 144, 7 + 3 * 146]
    assert run["doubled"].tolist() == [2, 2, 2 + 3 * 288, 2 + 3 * 288]
    assert run["births"].tolist() == [0, 0, 3, 3]


def test_all_kinds_see_the_start_of_the_step_and_the_models_step_sees_what_they_did():
    run = simulate(
        """
        state seen = 0
        agents Hare = 2 {
          trait x = 1
          step { x += 1; x += sum(Hare.x); spawn 1 { x = 0 } }
        }
        agents Lynx = 1 {
          trait hares = count(Hare)
          step { hares = 10 * count(Hare) + seen }
        }
        step { seen = count(Hare) }
        let xs = sum(Hare.x), noted = sum(Lynx.hares)
        """,
        until=2,
    )
    assert run["seen"].tolist() == [0, 4, 8]
    assert run["noted"].tolist() == [2, 20, 44]
    assert run["xs"].tolist() == [2, 8, 2 * 13 + 2 * 9]


def test_a_census_follows_the_states_the_time_and_other_censuses():
    run = simulate(
        """
        state bar = 0, before = 0, after = 0
        agents Fish = 1 {
          trait size = 1
          step { if size == t + 1 { spawn 1 { size = size + 1 } } }
        }
        let big = count(Fish where size > bar)
        let older = count(Fish where size > t)
        let variance = mean((Fish.size - mean(Fish.size))^2)
        step { before = big; bar += 0.5; after = big }
        at 4 { bar = 0 }
        """,
        until=4,
    )
    assert run["before"].tolist() == [0, 2, 3, 3, 4]
    assert run["after"].tolist() == [0, 2, 2, 3, 3]
    assert run["big"].tolist() == [1, 2, 2, 3, 5]
    assert run["older"].tolist() == [1] * 5
    assert run["variance"] == pytest.approx([(n * n - 1) / 12 for n in range(1, 6)])


def test_events_see_the_new_counts_and_stop_ends_the_run():
    model = lampdsl.loads(
        """
        param most = 10
        state alarms = 0
        agents Cell = 1 { step { spawn } }
        let N = count(Cell)
        when N > 3 { alarms += N }
        when N > most { stop }
        """
    )
    run = model.simulate(until=100)
    assert run.t.tolist() == [0, 1, 2, 3, 4]
    assert run["alarms"].tolist() == [0, 0, 4, 4, 4]
    grid = model.sweep({"most": [0, 5, 100]}, until=6, every=2)
    assert grid["N"].tolist() == [[1, 1, 1, 1], [1, 4, 8, 8], [1, 4, 16, 64]]


def test_stop_in_the_models_step_ends_the_run_after_that_step():
    run = simulate(
        "agents Cell = 1 { step { spawn } }\nlet N = count(Cell)\nstep { if N >= 8 { stop } }",
        start=5,
        until=50,
    )
    assert (run.t.tolist(), run["N"].tolist()) == ([5, 6, 7, 8], [1, 2, 4, 8])


def test_a_population_that_dies_out_has_means_of_zero():
    model = lampdsl.loads(
        """
        param n = 5
        species food = 1
        agents Fish = n {
          trait age = 1
          step { age += food / count(Fish); if t == 1 { die } }
        }
        let typical = mean(Fish.age)
        let old = mean(Fish.age where age > 100)
        step { food += typical }
        """
    )
    run = model.simulate(until=3)
    assert run["typical"] == pytest.approx([1, 1.2, 0, 0])
    assert run["food"] == pytest.approx([1, 2.2, 2.2, 2.2])
    assert not run["old"].any() and not run.warnings
    assert model.simulate(until=2, set={"n": 0})["food"].tolist() == [1, 1, 1]


def test_individuals_read_series_and_past_states(tmp_path):
    (tmp_path / "food.csv").write_text("year,food\n0,0\n10,100\n")
    (tmp_path / "model.lamp").write_text(
        """
        input food = table("food.csv", "year", "food")
        state clock = 0
        next clock = clock + 1
        agents Fish = 2 {
          trait mass = 0
          step { mass += food + clock(t - 1) }
        }
        let mean_mass = mean(Fish.mass)
        """
    )
    assert lampdsl.load(tmp_path / "model.lamp").simulate(until=4)["mean_mass"].tolist() == [0, 0, 10, 31, 63]
