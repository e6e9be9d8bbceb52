"""`verify` with draws: shares against closed forms, counterexamples, and the names that decide."""

import json

import numpy as np
import pytest
from scipy import stats

import lampdsl
from lampdsl.analysis.claims.deciding import deciding_names
from lampdsl.cli import main
from lampdsl.errors.wording import percent

HARVEST = """
param r = 0.5 ~ uniform(0.3, 0.7)
param K = 1000 ~ lognormal(log(1000), 0.3)
species N = 500 ~ uniform(100, 900)
N' = r * N * (1 - N / K) - 0.2 * N
time 0 to 500
scenario slow { r = 0.25 }
"""


def test_the_share_its_counterexample_and_its_cause(judge):
    verdict = judge(HARVEST, "final(N) > K / 2", draws=600, seed=3)
    drawn = lampdsl.loads(HARVEST).sweep(draws=600, seed=3, last_only=True).draws
    assert verdict.ok and verdict.share == (drawn["r"] > 0.4).mean() and verdict.undecided == 0
    exact = stats.binomtest(round(600 * verdict.share), 600).proportion_ci(method="wilson")
    assert verdict.share_interval == pytest.approx((exact.low, exact.high))
    assert exact.low < 0.75 < exact.high
    assert [(each.name, each.where, each.strength) for each in verdict.deciding] == [("r", "low", 1)]
    assert verdict.counterexample == {name: v[verdict.counterexample_draw] for name, v in drawn.items()}
    assert 0.36 < verdict.counterexample["r"] < 0.4 and abs(verdict.counterexample["K"] - 1000) < 200


def test_what_is_disputed_is_ok_where_it_is_false(judge):
    verdict = judge(HARVEST, "r > 0.6", "disputed", params={"r": [0.1, 0.65, 0.9, 0.2, 0.3]})
    assert (verdict.share, verdict.counterexample, verdict.counterexample_draw) == (0.6, {"r": 0.65}, 1)
    assert "too few draws differ" in str(verdict) and verdict.seed is None


def test_a_scenario_and_a_loop_win_over_a_draw(judge):
    assert judge(HARVEST, "final(slow.N) ~ 0.2 * K within 0.1%", draws=20).share == 1
    assert judge(HARVEST, "final(N) ~ K / 2 within 0.1% for r in [0.4]", draws=20).share == 1


def test_a_formula_meets_the_draws_of_all_but_what_it_varies(judge):
    model = "param x = 1, a = 1, twice = 2 * a\nlet hill = -(x - twice)^2"
    table = {"x": [0, 5, 9, 9], "a": [1, 0.2, 2, 3]}
    assert judge(model, "argmax(hill, x in 0..9) > 1", params=table).share == 0.75
    assert judge(model, "argmax(hill, x in 0..9) > 1 for a in [2]", params=table).share == 1


def test_a_name_that_only_a_scenario_draws_can_decide(judge):
    verdict = judge(
        "param a = 1\nlet b = 2 * a\nscenario wet { a = 1 ~ uniform(0, 2) }", "wet.b > 1", draws=100
    )
    assert verdict.deciding[0].name == "wet.a" and 0.4 < verdict.counterexample["wet.a"] < 0.5


def test_a_draw_without_a_value_is_undecided_and_spoils_no_other(judge):
    model = "param a = 0.1\nspecies N = 1\nN' = -a\ntime 0 to 1"
    verdict = judge(model, "final(N) > 0.5", params={"a": [0.2, 3, 0.7, 0.4]})
    assert (verdict.share, verdict.undecided, verdict.counterexample) == (0.5, 0.25, {"a": 0.7})
    assert "draw 1" in verdict.why_undecided and "N" in verdict.why_undecided


def test_undecided_draws_do_not_hide_the_cause_of_the_failures(judge):
    # N(1) = 1 - a, which is negative for most draws, and above 0.7 where a < 0.3.
    model = "param a = 0.5 ~ uniform(0, 3)\nspecies N = 1\nN' = -a\ntime 0 to 1"
    verdict = judge(model, "final(N) < 0.7", draws=200)
    assert verdict.undecided > 0.5
    assert [(each.name, each.where, each.strength) for each in verdict.deciding] == [("a", "low", 1)]
    never_fails = judge(model, "final(N) < 2", draws=200)
    assert [(each.name, each.where) for each in never_fails.deciding] == [("a", "high")]


def test_a_fault_that_stops_a_batch_is_traced_to_its_draw(judge):
    verdict = judge(
        "param top = 1, x = 0", "argmax(x, x in 0..top) > 0.5", params={"top": [1, 2, -1, 0.2, 3]}
    )
    assert (verdict.share, verdict.undecided) == (0.6, 0.2) and "range" in verdict.why_undecided


def test_random_claims_get_the_runs_that_each_draw_needs(judge):
    model = "param drift = 1\nstate x = 0\nnext x = x + normal(drift, 1)\ntime 0 to 1"
    verdict = judge(model, "expected(final(x)) > 0", params={"drift": [3, 0.55, -0.55, -3, 0]})
    assert verdict.share in (0.4, 0.6) and verdict.share_flagged == 0.2
    assert verdict.counterexample == {"drift": -0.55}


def test_a_model_with_nothing_uncertain_keeps_its_one_verdict(judge):
    verdict = judge("param a = 1", "a > 0", draws=50)
    assert (verdict.draws, verdict.share, verdict.share_interval) == (0, 1, (1, 1))
    assert "share" not in judge("param a = 1", "a > 0").to_dict()


def test_the_status_comes_from_the_models_own_values(tmp_path, capsys):
    (file := tmp_path / "m.lamp").write_text('param a = 2 ~ uniform(0, 1)\nclaim "big": a > 1.5')
    assert main(["verify", str(file), "--draws", "30", "--format", "json"]) == 0
    (claim,) = json.loads(capsys.readouterr().out)["claims"]
    assert (claim["share"], claim["undecided"], claim["deciding"], claim["seed"]) == (0, 0, [], 1)
    assert claim["counterexample"]["a"] > 0.8
    assert main(["verify", str(file), "--draws", "30"]) == 0
    assert "holds in 0% of 30 draws (0% to 11%)" in capsys.readouterr().out
    assert lampdsl.load(file).verify(draws=30).to_pandas()["share"].tolist() == [0]


def test_both_ends_and_the_middle_are_told_apart():
    a, b, c = np.random.default_rng(1).normal(size=(3, 400))
    values = {"a": a, "b": b, "c": c, "held": np.ones(400)}
    found = deciding_names(values, (abs(a) < 1) & (b < 1))
    assert [(each.name, each.where) for each in found] == [("a", "extreme"), ("b", "high")]
    assert [(each.name, each.where) for each in deciding_names(values, abs(c) > 0.3)] == [("c", "middling")]
    assert deciding_names(values, a * b > 0) == ()


@pytest.mark.parametrize("failures", [2, 30])
def test_a_name_with_no_bearing_is_seldom_blamed(failures):
    random, is_ok = np.random.default_rng(failures), np.arange(100) >= failures
    blamed = sum(
        bool(deciding_names({"x": random.normal(size=100), "rare": 1.0 * (random.random(100) < 0.04)}, is_ok))
        for _ in range(150)
    )
    assert stats.binom.sf(blamed - 1, 150, 0.01) > 0.01


def test_a_share_never_passes_for_all_or_none():
    shares = [0, 0.0004, 0.005, 0.5, 0.99, 0.995, 0.9999, 1]
    assert " ".join(map(percent, shares)) == "0% 0.04% 0.5% 50% 99% 99.5% 99.99% 100%"


SHIFTED = """
param r = 0.5 ~ uniform(0, 1)
param d ~ uniform(r, r + 1)
species N = 1
N' = -r * N
time 0 to 1
scenario wet { r = 2.5 ~ uniform(2, 3) }
scenario high { r = 10 }
"""


@pytest.mark.parametrize(
    ("condition", "names", "cause", "least"),
    [
        ("final(wet.N) > exp(-2.7)", ["wet.r", "wet.d"], "wet.r", 2.7),
        ("high.d < 10.7", ["high.d"], "high.d", 10.7),
        ("wet.r - 0.001 * r < 2.7", ["r", "d", "wet.r", "wet.d"], "wet.r", 2.7),
        ("r < 0.7", ["r", "d"], "r", 0.7),
    ],
)
def test_a_counterexample_has_the_values_at_which_the_claim_fails(judge, condition, names, cause, least):
    verdict = judge(SHIFTED, condition, draws=60)
    assert list(verdict.counterexample) == names and verdict.counterexample[cause] > least
    assert (cause, "high", 1) in [(each.name, each.where, each.strength) for each in verdict.deciding]


def test_an_infinite_value_is_not_the_nearest(judge):
    verdict = judge("param a = 0.5", "a < 0.6", params={"a": [0.1, np.inf, 0.9]})
    assert verdict.counterexample == {"a": 0.9}


def test_a_claim_that_meets_no_drawn_name_has_no_counterexample(judge):
    verdict = judge("param a = 1\nscenario wet { a = 1 ~ uniform(0, 2) }", "a > 1.5", draws=10)
    assert (verdict.share, verdict.counterexample, verdict.counterexample_draw) == (0, None, None)


def test_a_scenario_that_cannot_be_drawn_is_named(judge):
    with pytest.raises(lampdsl.LampError, match="E412: in the scenario odd, in draw 0, d cannot"):
        judge("param s = 1\nparam d = 0 ~ normal(0, s)\nscenario odd { s = -1 }", "odd.d < 3", draws=10)
