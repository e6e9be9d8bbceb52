"""Both methods against the closed forms of processes whose distributions are known."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, linalg, stats

import lampdsl


def test_birth_and_death_follow_kendalls_distribution(runs_of, follows):
    counts = runs_of("species N = 1\nflow N -> 2 * N @ 2 * N\nflow N -> @ N", until=2)["N"][:, -1]
    extinct = (math.exp(2) - 1) / (2 * math.exp(2) - 1)
    assert follows(counts, lambda n: 1 - (1 - extinct) * (2 * extinct) ** n)


def test_a_closed_population_follows_its_master_equation(runs_of, follows):
    text = "species S = 18; species I = 2\nflow S + I -> 2 * I @ 0.1 * S * I\nflow I -> S @ I"
    run, n = runs_of(text, until=3), np.arange(21)
    generator = np.diag((0.1 * (20 - n) * n)[:-1], 1) + np.diag(n[1:], -1)
    chances = linalg.expm(3 * (generator - np.diag(generator.sum(axis=1))))[2]
    assert follows(run["I"][:, -1], lambda k: np.cumsum(chances)[k.astype(int)])
    assert (run["S"] + run["I"] == 20).all()


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("2 * t", 9),
        ("4 * (1 + sin(40 * t))", 12 + 0.1 * (1 - math.cos(120))),
        ("5e6 if 1 < t < 1.000001 else 0", 5),
        ("1000 * exp(-((t - 2) / 0.002)^2)", 2 * math.sqrt(math.pi)),
        ("10 * (mod(t, 1) < 0.25)", 7.5),
        ("1 / sqrt(t) if t > 0 else 0", 2 * math.sqrt(3)),
    ],
)
def test_arrivals_at_a_changing_rate_are_poisson(runs_of, follows, rate, mean):
    counts = runs_of(f"species N = 0\nflow -> N @ {rate}", until=3, runs=10_000)["N"][:, -1]
    assert follows(counts, stats.poisson(mean).cdf)


def test_survival_under_a_seasonal_hazard_is_binomial(runs_of, follows):
    run = runs_of(
        "species N = 50\nlet risk = 0.5 * (1 + cos(3 * t))\nflow N -> @ risk * N", until=2, points=3
    )
    for column, t in [(1, 1), (2, 2)]:
        assert follows(run["N"][:, column], stats.binom(50, math.exp(-t / 2 - math.sin(3 * t) / 6)).cdf)


def test_a_flow_waits_for_its_individuals(runs_of, follows):
    pairs = runs_of("species A = 5; species B = 0\nflow 2 * A -> B @ 1")
    assert follows(pairs["B"][:, -1], stats.poisson(1).cdf)
    assert pairs["A"].min() == 1


def test_fractional_yields_have_their_mean_and_keep_a_whole_total(runs_of, follows):
    run = runs_of(
        "param p = 0.3\nspecies A = 400; species B = 0; species C = 0; species D = 0; state mass = 0\n"
        "flow A -> p * B + (1 - p) * C + 2.25 * D + 0.1 * mass @ A",
        until=40,
        runs=4000,
    )
    assert follows(run["B"][:, -1], stats.binom(400, 0.3).cdf)
    assert follows(run["D"][:, -1] - 800, stats.binom(400, 0.25).cdf)
    assert (run["B"] + run["C"])[:, -1].tolist() == [400] * 4000
    assert run["mass"][:, -1] == approx(40)


def test_a_yield_is_read_when_its_flow_fires(runs_of):
    counts = runs_of("species N = 0\nflow -> t * N @ 5", until=2)["N"][:, -1]
    assert counts.mean() == approx(10, abs=4 * stats.sem(counts))


def test_a_fractional_start_keeps_its_mean(runs_of, follows):
    with pytest.warns(lampdsl.LampWarning, match="W540"):
        run = runs_of("species A = 2.3; species B = 5 - A; species food = 0.5\nflow A -> B @ food * A")
    assert follows(run["A"][:, 0] - 2, stats.bernoulli(0.3).cdf)
    assert (run["A"] + run["B"] == 5).all() and (run["food"] == 0.5).all()


def test_a_drawn_start_is_thinned(runs_of, follows):
    counts = runs_of("species N = poisson(20)\nflow N -> @ N")["N"][:, -1]
    assert follows(counts, stats.poisson(20 / math.e).cdf)


def test_a_sweep_gives_each_member_its_own_rate(method, follows):
    model = lampdsl.loads("param k = 1\nspecies N = 0\nflow -> N @ k")
    counts = model.sweep({"k": [2, 7, 7]}, until=1, last_only=True, runs=5000, seed=1, method=method)["N"][
        ..., 0
    ]
    assert follows(counts[0], stats.poisson(2).cdf) and follows(counts[1], stats.poisson(7).cdf)
    assert (counts[1] == counts[2]).all()


def test_a_run_depends_on_its_seed_and_number_alone(runs_of):
    text = "species N = 3000\nflow -> N @ 2000 + 500 * sin(t)\nflow N -> @ N\nevery 0.3 { N *= 0.9 }"
    many = runs_of(text, runs=70, threads=3)["N"]
    assert (many[:3] == runs_of(text, runs=3, threads=1)["N"]).all()
    assert (many == runs_of(text, runs=70, threads=1)["N"]).all()
    assert len(set(many[:, -1])) > 30


def test_the_outputs_do_not_change_an_exact_run():
    model = lampdsl.loads("species N = 100\nflow -> N @ 100 * t\nflow N -> @ N")
    coarse, fine = (model.simulate(until=2, points=n, method="gillespie", seed=3)["N"] for n in (3, 201))
    assert coarse.tolist() == fine[::100].tolist()


class TestLeaps:
    @pytest.fixture
    def method(self):
        return "tau-leap"

    def test_the_mean_of_many_deaths_is_right_to_second_order(self, runs_of):
        text, exact = "species N = 1e15\nflow N -> @ N", 1e15 * math.exp(-5)
        errors = [
            runs_of(text, until=5, runs=32, rtol=rtol)["N"][:, -1].mean() / exact - 1
            for rtol in (0.05, 0.0125)
        ]
        assert abs(errors[0]) < 2e-3
        assert math.log(errors[0] / errors[1], 4) == approx(2, abs=0.25)

    def test_the_spread_at_an_equilibrium_is_right(self, runs_of, follows):
        counts = runs_of("species N = 1e8\nflow -> N @ 1e8\nflow N -> @ N", until=8, runs=5000)["N"][:, -1]
        assert follows(counts, stats.poisson(1e8).cdf)

    def test_a_large_population_dies_out_as_it_should(self, runs_of, follows):
        run = runs_of("species N = 1e6\nflow N -> @ N", until=13, runs=5000, points=14)
        assert follows(run["N"][:, -1], stats.binom(10**6, math.exp(-13)).cdf)
        assert (np.diff(run["N"]) <= 0).all()

    def test_a_steady_harvest_takes_no_more_than_there_is(self, runs_of):
        run = runs_of("species N = 1e7; species catch = 0\nflow N -> catch @ 1e7", until=2, runs=500)
        assert (run["N"][:, -1] == 0).all() and (run["catch"][:, -1] == 1e7).all()

    def test_a_rare_invader_is_followed_exactly_among_millions(self, runs_of, follows):
        text = (
            "species R = 1e7; species N = 1\nflow -> R @ 1e7\nflow R -> @ R\n"
            "flow -> N @ 2e-7 * R * N\nflow N -> @ N"
        )
        extinct = (math.exp(2) - 1) / (2 * math.exp(2) - 1)
        assert follows(runs_of(text, until=2)["N"][:, -1], lambda n: 1 - (1 - extinct) * (2 * extinct) ** n)

    def test_fractional_yields_of_many_firings(self, runs_of, follows):
        text = (
            "species A = 1e6; species B = 0; species C = 0; species D = 0\n"
            "flow A -> 0.6 * B + 0.7 * C + 0.7 * D @ A"
        )
        run = runs_of(text, until=40, runs=2000)
        for name, share in {"B": 0.6, "C": 0.7, "D": 0.7}.items():
            assert follows(run[name][:, -1], stats.binom(10**6, share).cdf)
        assert ((run["B"] + run["C"] + run["D"])[:, -1] == 2e6).all()

    def test_huge_numbers_follow_the_equations_through_a_pulse(self, runs_of):
        text = (
            "species H = 1e12; species L = 5e11\nflow -> H @ H\nflow H -> L @ H * L / 1e12\n"
            "flow L -> @ L * (1 + 50 * exp(-((t - 3) / 0.01)^2))"
        )

        def rates(t, y):
            return [y[0] * (1 - y[1]), y[1] * (y[0] - 1 - 50 * math.exp(-(((t - 3) / 0.01) ** 2)))]

        exact = integrate.solve_ivp(rates, (0, 6), [1, 0.5], rtol=1e-9, max_step=0.005).y[:, -1]
        run = runs_of(text, until=6, runs=2)
        assert [run["H"][0, -1], run["L"][0, -1]] == approx(1e12 * exact, rel=1e-3)
