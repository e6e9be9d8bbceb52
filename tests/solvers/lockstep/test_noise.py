import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lampdsl
from lampdsl.errors import LampWarning, RunError

SPECS = Path(lampdsl.__file__).parents[1] / "specs"
WALK = "param s = 1, a = 0.33\nnoise xi\nstate W = 0; state x = 0\nW' = s * xi\n"


def test_long_run_averages_of_host_and_parasite():
    model = lampdsl.load(SPECS / "tri_trophic" / "host_parasite_noise.lamp")
    runs = model.simulate(until=1000, runs=1000, seed=1)
    means = [runs[name][:, 40:].mean() for name in ("x1", "x2")]
    assert means == pytest.approx([50.54545455, 6.18181818], rel=0.004)


def test_the_stiff_lamprey_needs_no_options(lamprey):
    model = lampdsl.load(SPECS / "resource" / "noisy.lamp")
    calm = lamprey.simulate()["N"]
    np.testing.assert_allclose(model.simulate(seed=1, set={"sigma": 0})["N"], calm, rtol=1e-5)
    np.testing.assert_allclose(model.simulate(seed=1, runs=64)["N"].mean(axis=0), calm, atol=15)


def test_the_default_step_suits_a_fast_state_and_a_fast_season():
    fast = lampdsl.loads("noise xi\nstate x = 0\nx' = -500 * x + xi").simulate(until=10, runs=500, seed=1)
    assert fast["x"][:, 1:].var() == pytest.approx(1 / 1000, rel=0.02)
    season = lampdsl.loads(WALK + "x' = sin(2 * pi * t)^2").simulate(until=1000, points=2, seed=1)
    assert season["x"][-1] == pytest.approx(500, rel=1e-3)


def test_the_default_step_follows_a_rare_species():
    run = lampdsl.loads(WALK + "species N = 1\nN' = -3 * N").simulate(until=100, seed=1)
    assert run["N"][-1] / np.exp(-300) == pytest.approx(1, rel=0.03)


def test_a_run_depends_on_its_seed_and_number_alone():
    model = lampdsl.loads(WALK + "x' = -x + W + (1 if t > a else 0)\nat 2 * a { x += normal(0, 1) }")
    options = {"until": 1, "points": 8, "seed": 5, "dt": 0.01}
    alone = model.simulate(runs=3, threads=1, **options)
    crowd = model.sweep({"a": [0.1, 0.33, 0.4567]}, runs=45, threads=3, **options)
    np.testing.assert_array_equal(crowd["x"][1, :3], alone["x"])
    # Each member cuts its steps at its own times, and still meets the same noise.
    np.testing.assert_allclose(crowd["W"][0, :, -1], crowd["W"][2, :, -1], atol=1e-12)
    longer = model.simulate(runs=3, **{**options, "until": 2, "points": 3})
    np.testing.assert_allclose(longer["W"][:, 1], alone["W"][:, -1], atol=1e-12)
    assert not np.isin(model.simulate(runs=3, **{**options, "seed": 6})["W"][:, 1:], alone["W"]).any()


@pytest.mark.filterwarnings("ignore::lampdsl.LampWarning")
@pytest.mark.parametrize("loudness", [0.2, 1.2], ids=["plain", "overshooting"])
def test_steps_taken_four_at_a_time_are_the_single_steps(loudness):
    """An output after each step leaves no room for four."""
    rates = f"N' = N * (1 - N + x) + {loudness} * N * xi; x' = -x + eta"
    model = lampdsl.loads("noise xi, eta\nspecies N = 1; state x = 0\n" + rates)
    options = {"until": 32, "dt": 1 / 8, "runs": 40, "seed": 3, "method": "euler"}
    each, few = model.simulate(points=257, **options), model.simulate(points=3, **options)
    np.testing.assert_array_equal(few["N"], each["N"][:, ::128])
    assert [w.message for w in few.warnings] == [w.message for w in each.warnings]


def test_outputs_within_a_step_are_brownian():
    runs = lampdsl.loads(WALK + "x' = 0").simulate(until=1.5, points=6, dt=1, runs=50_000, seed=1)
    np.testing.assert_allclose(np.cov(np.diff(runs["W"]).T), 0.3 * np.eye(5), atol=0.007)


def test_noises_are_separate_or_shared():
    text = "noise a, b\nstate x = 0; state y = 0; state z = 0\nx' = a\ny' = -a\nz' = b"
    x, y, z = (lampdsl.loads(text).simulate(until=1, dt=0.1, runs=20_000, seed=1)[n][:, -1] for n in "xyz")
    assert (x == -y).all() and abs(np.corrcoef(x, z)[0, 1]) < 0.03


def test_a_noisy_flow_keeps_its_total():
    model = lampdsl.loads("noise xi\nspecies S = 9; species I = 1\nflow S -> I @ S * I / 10 * (1 + xi / 2)")
    runs = model.simulate(until=5, runs=100, seed=1)
    np.testing.assert_allclose(runs["S"] + runs["I"], 10, rtol=1e-12)


@pytest.mark.parametrize("method", ["euler", "platen"])
def test_no_step_passes_over_a_pulse_or_an_event(method):
    text = "x' = 1000 if mod(t, 2) < 1e-3 or a < t < a + 1e-3 else 0\nstate y = 0\nat 2.71 { y = t }"
    run = lampdsl.loads(WALK + text).simulate(until=10, points=2, dt=0.7, seed=1, method=method)
    assert (run["x"][-1], run["y"][-1]) == (pytest.approx(6, rel=1e-9), 2.71)


def test_a_condition_on_time_fires_on_time():
    run = lampdsl.loads(WALK + "when 3.3 < t < 3.3001 { x = t }").simulate(until=5, dt=1, points=2, seed=1)
    assert run["x"][-1] == pytest.approx(3.3, rel=1e-12)


def test_first_passage_stops_each_run_at_its_own_time():
    model = lampdsl.loads(WALK + "when W > 1 { x = t; stop }")
    times = model.simulate(until=1, points=2, dt=1e-3, runs=10_000, seed=1)["x"][:, -1]
    # A barrier that is seen at steps alone acts as one 0.5826 √dt further off (Siegmund's correction).
    for t in (0.5, 1):
        share = 2 * stats.norm.sf((1 + 0.5826 * 1e-3**0.5) / t**0.5)
        assert ((times > 0) & (times <= t)).mean() == pytest.approx(share, abs=0.015)


def test_variance_with_delayed_feedback():
    """Küchler and Mensch's: (1 + sin τ) / (2 cos τ). The longer lag outgrows the first records."""
    model = lampdsl.loads("param lag = 1\nnoise xi\nstate x = 0\nx' = -x(t - lag) + xi")
    lags = np.array([0.003, 0.5, 1.003])
    grid = model.sweep({"lag": lags}, until=200, dt=0.01, runs=200, seed=1)
    assert grid["x"][..., 20:].var(axis=(1, 2)) == pytest.approx(
        (1 + np.sin(lags)) / 2 / np.cos(lags), rel=0.04
    )


def test_a_delayed_column_follows_a_lag_that_grows():
    run = lampdsl.loads(WALK + "let then = W(t - t / 2)").simulate(until=8, every=1, dt=1e-3, seed=1)
    np.testing.assert_allclose(run["then"][::2], run["W"][:5], atol=1e-9)


@pytest.mark.filterwarnings("ignore:(?s).*W521")
@pytest.mark.parametrize("method", ["euler", "platen"])
@pytest.mark.parametrize("rate", ["N * (1 - N)", "0.01 - N"])
def test_multiplicative_noise_keeps_a_species_positive(rate, method):
    model = lampdsl.loads(f"noise xi\nspecies N = 1\nN' = {rate} + 3 * N * xi")
    assert (model.simulate(until=20, dt=0.1, runs=500, seed=1, method=method)["N"] > 0).all()


@pytest.mark.parametrize("sense", ["", "stratonovich"])
def test_geometric_growth_is_exact_at_any_step(sense):
    model = lampdsl.loads(f"noise xi {sense}\nspecies N = 1; state W = 0\nN' = -N + 2 * N * xi\nW' = xi")
    run = model.simulate(until=100, points=11, dt=0.01, runs=9, seed=1)
    np.testing.assert_allclose(np.log(run["N"]), 2 * run["W"] - (1 if sense else 3) * run.t, atol=1e-7)


def test_additive_noise_ends_at_zero_and_says_so():
    with pytest.warns(LampWarning, match="noise takes N to zero"):
        n = lampdsl.loads("noise xi\nspecies N = 1\nN' = xi").simulate(
            until=1, points=5, dt=0.25, runs=40_000, seed=1
        )["N"]
    assert n.min() == 0 and (np.diff((n == 0).astype(int)) >= 0).all()
    assert (n[:, -1] == 0).mean() == pytest.approx(2 * stats.norm.sf(1), abs=0.007)


def test_a_species_with_inflow_is_reflected():
    with pytest.warns(LampWarning, match="W520"):
        runs = lampdsl.loads("noise xi\nspecies N = 0\nN' = 1e-9 + xi").simulate(
            until=1, points=2, dt=0.25, runs=20_000, seed=1
        )
    assert stats.kstest(runs["N"][:, -1], stats.halfnorm.cdf).pvalue > 1e-3


def test_demographic_noise_dies_out_as_feller_says():
    with pytest.warns(LampWarning, match="W520"):
        runs = lampdsl.loads("noise xi\nspecies N = 1\nN' = sqrt(N) * xi").simulate(
            until=2, runs=10_000, seed=1
        )
    n = runs["N"][:, -1]
    assert ((n == 0).mean(), n.mean()) == (pytest.approx(np.exp(-1), abs=0.015), pytest.approx(1, abs=0.04))


@pytest.mark.parametrize(
    ("rate", "code", "words"),
    [
        ("-1 + 0.01 * N * xi", "E503", "N goes below zero"),
        ("N^2 + 0.01 * N * xi", "E502", "N grows without bound"),
        ("sqrt(2 - t) + N * xi", "E520", "sqrt(-"),
    ],
)
def test_failures(rate, code, words):
    with pytest.raises(RunError) as caught:
        lampdsl.loads(f"noise xi\nspecies N = 1\nN' = {rate}").simulate(until=5, seed=1)
    assert (found := caught.value.diagnostics[0]).code == code and words in found.message


def test_an_unstable_step_is_never_silent():
    model = lampdsl.load(SPECS / "resource" / "noisy.lamp")
    with pytest.warns(LampWarning, match="too long"):
        model.simulate(seed=1, dt=0.3)


def test_a_lag_may_use_a_delayed_value():
    text = "state c = 0\nhistory c = t\nc' = 1\nx' = c(t - c(t - 1) / 2 - 1)"
    # The lag is (t + 1) / 2, so the rate is (t − 1) / 2.
    assert lampdsl.loads(WALK + text).simulate(until=4, dt=0.1, seed=1)["x"][-1] == pytest.approx(2, rel=1e-9)


def test_a_step_that_overshoots_zero_says_so():
    model = lampdsl.loads("noise xi\nspecies N = 1\nN' = 3 * N * xi")
    with pytest.warns(LampWarning, match="would take N below zero"):
        model.simulate(until=20, dt=0.1, seed=1, method="euler")


def test_immigration_keeps_its_mean_where_demographic_noise_keeps_reaching_zero():
    model = lampdsl.loads("noise xi\nspecies N = 0.1\nN' = 0.1 - N + sqrt(N) * xi")
    with pytest.warns(LampWarning, match="W520"):
        settled = model.simulate(until=100, dt=0.01, runs=4000, seed=1)["N"][:, 10:]
    assert (settled.mean(), settled.var()) == pytest.approx((0.1, 0.05), rel=0.03)


def test_the_runs_that_reach_zero_are_counted_over_all_chunks():
    model = lampdsl.loads("noise xi\nspecies N = 1\nN' = xi")
    with pytest.warns(LampWarning) as caught:
        runs = model.simulate(until=1, dt=0.25, every=0.25, runs=450_000, seed=1)
    assert f"in {(runs['N'][:, -1] == 0).sum():,} of 450,000 runs, first at t = 0.25" in str(
        caught[0].message
    )


def test_one_unstable_member_of_a_large_sweep_is_reported():
    model = lampdsl.loads("param k = 1\nnoise xi\nstate x = 1\nx' = -k * x + xi")
    with pytest.warns(LampWarning, match="W521.* in 1 of 500 members"):
        model.sweep({"k": [1] * 499 + [30]}, until=1, dt=0.1, points=2, seed=1)


def test_the_quadrature_of_an_integral_is_refined_until_it_settles():
    model = lampdsl.loads(WALK + "x' = cos(40 * t)\nlet area = 1600 * integral(x(t - u), u, 0, 1)")
    area = model.simulate(until=1, points=2, seed=1)["area"][-1]
    assert area == pytest.approx(1 - np.cos(40), rel=1e-3)


@pytest.mark.parametrize("method", ["platen", "euler"])
@pytest.mark.parametrize(
    "flows",
    [
        "flow A -> e * B @ 1 + A - B + w",
        "flow A -> e * B @ A + sqrt(A) * w; flow e * B -> A @ B + sqrt(B) * v",
        "flow A -> e * B @ (A - 2) * w + A",
    ],
)
def test_a_total_is_kept_when_a_noisy_flow_empties_a_species(flows, method):
    model = lampdsl.loads(f"param e = 2; noise w, v; species A = 1, B = 4; {flows}")
    with pytest.warns(LampWarning, match="W520") as caught:
        runs = model.simulate(until=5, dt=0.01, runs=200, seed=1, method=method)
    np.testing.assert_allclose(2 * runs["A"] + runs["B"], 6, rtol=1e-10)
    assert all(int(re.search(r"in (\d+) of 200", str(each.message))[1]) <= 200 for each in caught)


@pytest.mark.parametrize("factor", ["0.8 * x(t - d)", "b(t - d)"])
def test_a_stratonovich_factor_is_the_state_itself_only_at_a_lag_of_zero(factor):
    text = f"param d = 0; noise w stratonovich; state x = 1; let b = 0.8 * x; x' = {factor} * w"
    grid = lampdsl.loads(text).sweep({"d": [0, 1e-6, 0.5]}, until=1, points=2, dt=0.01, runs=20_000, seed=1)
    assert grid["x"][..., -1].mean(axis=1) == pytest.approx([np.exp(0.32), 1, 1], rel=0.02)


@pytest.mark.parametrize("method", ["platen", "euler"])
@pytest.mark.parametrize("noise", ["0", "0.1"])
def test_a_species_that_underflows_and_grows_again_is_reported(noise, method):
    def run(rate, events=""):
        text = f"{WALK}x' = 0; species N = 1; N' = ({rate}) * N + {noise} * N * xi; {events}"
        return lampdsl.loads(text).simulate(until=20, dt=1e-3, points=2, runs=3, seed=1, method=method)

    with pytest.warns(LampWarning, match="W523: N sinks below 1e-305 in 3 of 3 runs"):
        run("-100 if t < 10 else 100")
    run("-100 if t < 19 else 100")
    run("-60 if t < 10 else 60")
    run("-100 if t < 10 else 0", "at 15 { N += 1 }")
