import pickle
from math import exp, sqrt

import pytest

import lampdsl

LOGISTIC = "param r = 1\nspecies N = 1\nN' = r * N * (1 - N / 5)\ntime 0 to 50"
WALK = (
    "param drift = 0\nstate x = 0\nnext x = x + normal(drift, 1)\ntime 0 to 25\nscenario up { drift = 0.001 }"
)
CHAOS = "species N = 10\nnext N = N * exp(3 * (1 - N / 100))\ntime 0 to 500"
LORENZ = """state x = 1, y = 1, z = 1
x' = 10 * (y - x); y' = x * (28 - z) - y; z' = x * y - 8 / 3 * z
time 0 to 45"""


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("final(N) ~ 5.04 within 1%", True),
        ("final(N) ~ 5.06 within 1%", False),
        ("final(N) ~ 5.5 within 0.51", True),
        ("final(N) ≈ 5.5 within 0.49", False),
        ("1 < N(1) < N(2) and not peak(N) > 6", True),
        ("N(1) > N(2) or trough(N) < 0.5", False),
        ("N(0) == 1", True),
        ("trough(N > 0.5)", True),
        ("N(x) > 1.5 for x in 0..3", False),
        ("N(1) ~ 5 / (1 + 4 * exp(-r)) within 1e-6 for r in [0.5, 2]", True),
        ("N(1) > 2 for r in [2, 0.5]", False),
        ("N(0.1) > 8 for N in [10, 20]", True),
        ("final(N) > 1 or peak(N) <= 5", True),
    ],
)
def test_a_claim_must_hold_and_what_is_disputed_must_not(judge, condition, holds):
    claim, disputed = judge(LOGISTIC, condition), judge(LOGISTIC, condition, "disputed")
    assert (claim.ok, disputed.ok, claim.flagged) == (holds, not holds, False)


@pytest.mark.parametrize("word", ["claim", "disputed"])
@pytest.mark.parametrize(
    ("model", "condition", "reason"),
    [
        ("state x = 1\nx' = x - x^3", "equilibrium(x) > 0", "2 stable equilibria"),
        ("state x = 1\nx' = x", "equilibrium(x) > 0", "no stable equilibrium"),
        ("state x = 1\nx' = x", "final(x) > 0", "no end"),
        ("state x = 1\nx' = x^2\ntime 0 to 2", "not final(x) > 0", "x"),
        (LOGISTIC, "period(N) > 0", "does not swing"),
        (LOGISTIC, "argmax(equilibrium(N), r in 1..2) > 0", "flat"),
        (LOGISTIC, "argmax(min(r, 1.5), r in 1..2) > 0", "flat"),
        (LOGISTIC, "N(-1) > 0", "before the start"),
        (LOGISTIC, "peak(log(N - 2)) > 0", "not a number"),
        (CHAOS, "N(2.5) > 0", "discrete time"),
        (CHAOS, "period(N) > 0", "do not repeat"),
        (CHAOS, "final(N) > 100", "numerical error"),
        (LORENZ, "final(x) > 0", "numerical error"),
        (WALK, "final(x) > 0", "differs from run to run"),
    ],
)
def test_what_cannot_be_decided_fails_either_way(judge, word, model, condition, reason):
    verdict = judge(model, condition, word)
    assert (verdict.ok, verdict.holds) == (False, None)
    assert reason in verdict.evidence


def test_sides_that_cannot_be_told_apart_are_equal_and_flagged(judge):
    verdicts = [judge(LOGISTIC, f"peak(N) {sign} 5") for sign in ("<=", "<")]
    assert [(v.holds, v.flagged) for v in verdicts] == [(True, True), (False, True)]


def test_a_mean_and_a_spread_come_with_their_standard_errors(judge):
    verdict = judge(WALK, "expected(final(x)) < spread(final(x))", runs=2500)
    mean, spread = verdict.values
    assert mean.uncertainty == pytest.approx(5 / 50, rel=0.25)
    assert spread.uncertainty == pytest.approx(5 / 50 / sqrt(2), rel=0.25)
    assert abs(mean.value) < 4 * mean.uncertainty
    assert abs(spread.value - 5) < 4 * spread.uncertainty
    assert "±" in verdict.evidence
    assert "2,500 runs, seed 1" in verdict.evidence


def test_a_close_call_gets_more_runs_and_then_a_flag(judge):
    decided, close = judge(WALK, "expected(final(x)) < 0.3"), judge(WALK, "expected(final(x)) < 0")
    assert (decided.ok, decided.flagged) == (True, False)
    assert decided.runs > 100
    assert (close.flagged, close.runs, close.notes[0].code) == (True, 10_000, "W741")


def test_scenarios_meet_the_same_chances(judge):
    verdict = judge(WALK, "expected(final(up.x)) > expected(final(x))")
    assert (verdict.ok, verdict.flagged, verdict.runs) == (True, False, 100)


def test_what_never_came_up_is_not_taken_for_impossible(judge):
    assert judge(WALK, "expected(final(x) > 30) < 0.001", runs=100).flagged
    assert not judge(WALK, "expected(final(x) > 30) < 0.1", runs=100).flagged


def test_the_seed_is_fixed_and_can_be_changed(judge):
    first, again, other = (judge(WALK, "expected(peak(x)) > 0", seed=seed).values for seed in (None, None, 2))
    assert first == again != other


def test_what_holds_of_every_run_holds(judge):
    assert judge(WALK, "peak(x) >= final(x) - 1e-9").ok


def test_noise_and_flows_are_random_too(judge):
    noise = "noise xi\nstate x = 2\nx' = -x + xi\ntime 0 to 1"
    sd = sqrt((1 - exp(-2)) / 2)
    condition = f"expected(final(x)) ~ 2 / exp(1) within 5% and spread(final(x)) ~ {sd} within 5%"
    death = "species N = 5\nflow N -> @ N\ntime 0 to 2"
    for verdict in (
        judge(noise, condition),
        judge(death, "expected(final(N) == 0) ~ (1 - exp(-2))^5 within 0.03"),
    ):
        assert (verdict.ok, verdict.flagged) == (True, False)
    assert verdict.method == "gillespie"


def test_verdicts_read_well_and_pickle():
    text = f'{LOGISTIC}\nclaim "<five>": final(N) ~ 5 within 1%\nclaim "six": final(N) > 6'
    verdicts = pickle.loads(pickle.dumps(lampdsl.loads(text).verify()))
    assert repr(verdicts).startswith("holds     <five>: final(N) = 5\nFAILS     six: final(N) = 5")
    assert not verdicts
    assert "&lt;five&gt;" in verdicts._repr_html_()
