"""Estimates and intervals, against regression formulas, closed forms and SciPy."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lampdsl

GROWTH = "param r = 1\nspecies N = 1\nN' = r * N"
LOGISTIC = "param r = 1, K = 300\nspecies N = 2\nN' = r * N * (1 - N / K)"
T = np.arange(13.0)


def logistic(t, r, K, N=2):
    return K / (1 + (K / N - 1) * np.exp(-r * t))


def noise(size, sd, seed=1):
    return np.random.default_rng(seed).normal(0, sd, size)


def codes(found):
    return [warning.code for warning in found.warnings]


def test_growth_on_the_log_scale_is_a_regression(fit):
    t = np.array([1990, 1990.5, 1992, 1992, 1993.25, 1997, 1997, 1999])
    logs = 3 - 0.2 * (t - 1990) + noise(8, 0.1)
    line, reach = stats.linregress(t - 1990, logs), stats.t.ppf(0.975, 6)
    found = fit(GROWTH, {"year": t, "n": np.exp(logs)}, "r,N", scale="log")

    assert found.estimates == pytest.approx({"r": line.slope, "N": np.exp(line.intercept)}, rel=1e-7)
    assert found.intervals["r"] == pytest.approx(
        line.slope + reach * line.stderr * np.array([-1, 1]), rel=1e-6
    )
    assert found.standard_errors["N"] == pytest.approx(
        np.exp(line.intercept) * line.intercept_stderr, rel=1e-6
    )
    residuals = logs - line.intercept - line.slope * (t - 1990)
    likelihood = stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2))).sum()
    assert found.aic == pytest.approx(6 - 2 * likelihood)
    assert sorted(found.series["N"].residuals) == pytest.approx(sorted(residuals), abs=1e-7)
    band = np.exp(line.intercept + reach * line.intercept_stderr * np.array([0, -1, 1]))
    assert found.series["N"].curve[1:, 0] == pytest.approx(band, rel=1e-6)
    assert (found.gradients, found.start, codes(found)) == ("exact", 1990, [])


@pytest.mark.parametrize(("scale", "forward"), [("linear", np.positive), ("sqrt", np.sqrt), ("log", np.log)])
def test_each_scale_agrees_with_curve_fit(fit, scale, forward):
    counts = logistic(T, 0.8, 500) * np.exp(noise(13, 0.1))
    best, covariance = optimize.curve_fit(
        lambda t, *p: forward(logistic(t, *p)), T, forward(counts), [0.8, 500, 2], xtol=1e-14, ftol=1e-14
    )
    found = fit(LOGISTIC, {"t": T, "N": counts}, ["r", "K", "N"], scale=scale)
    assert list(found.estimates.values()) == pytest.approx(best, rel=1e-5)
    assert list(found.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def test_the_intervals_hold_the_truth_95_times_in_100(fit):
    truth, hits = {"r": 0.8, "K": 500}, 0
    for seed in range(40):
        data = {"t": T, "N": logistic(T, **truth) + noise(13, 15, seed)}
        found = fit(LOGISTIC, data, "r,K", starts=1)
        hits += sum(low < truth[name] < high for name, (low, high) in found.intervals.items())
    assert stats.binom.ppf(0.005, 80, 0.95) <= hits < 80


def test_seven_cycles_are_found_from_values_that_give_one(fit):
    text = """
    param a = 0.2 in 0.1..3, b = 0.05 in 0.005..0.2, c = 0.2 in 0.1..3
    species H = 30, L = 4
    H' = (a - b * L) * H
    L' = (0.03 * H - c) * L
    """
    t = np.arange(0, 30, 0.5)

    def rates(_, y):
        return (1.7 - 0.1 * y[1]) * y[0], (0.03 * y[0] - 1.3) * y[1]

    hares = integrate.solve_ivp(rates, (0, 30), [30, 4], "DOP853", t, rtol=1e-11, atol=0).y[0]
    found = fit(text, {"t": t, "H": hares}, "a,b,c")
    assert found.estimates == pytest.approx({"a": 1.7, "b": 0.1, "c": 1.3}, rel=1e-7)


def test_a_map_with_gaps_and_an_observed_let(fit):
    text = "param R = 1.2, M = 50, q = 0.1\nspecies N = 5\nlet catch = q * N\nnext N = R * N / (1 + N / M)"
    t = np.array([0, 1, 2, 5, 6, 9, 14])
    stock = 80 * 5 / (5 + 75 * 1.8**-t)  # Beverton and Holt's closed form, with K = (R - 1) M
    found = fit(text, {"t": t + 0.1, "catch": 0.3 * stock}, "R,M,q")
    assert found.estimates == pytest.approx({"R": 1.8, "M": 100, "q": 0.3}, rel=1e-8)
    assert (found.gradients, codes(found)) == ("exact", [])


@pytest.mark.parametrize(("free", "gradients"), [("a", "exact"), ("a,tau", "finite differences")])
def test_a_delay(fit, free, gradients):
    text = "param a = 0.3 in 0.1..2, tau = 1.5 in 0.5..3\nstate x = 1\nx' = -a * x(t - tau)"
    t = np.linspace(0, 4.5, 19)
    x = 1 - 0.7 * t + (0.7 * np.maximum(t - 1.5, 0)) ** 2 / 2 - (0.7 * np.maximum(t - 3, 0)) ** 3 / 6
    found = fit(text, {"t": t, "x": x}, free, set={"tau": 2.5} if "tau" in free else None)
    assert list(found.estimates.values()) == pytest.approx([0.7, 1.5][: len(found.estimates)], rel=1e-6)
    assert found.gradients == gradients


def test_differences_give_the_errors_of_a_switch_on_a_state(fit):
    text = "param r = 0.4, cap = 12 in 2..30\nspecies N = 1\nN' = r * N if N < cap else 1"

    def closed(t, r, cap):
        return np.where(np.exp(r * t) < cap, np.exp(r * t), cap + t - np.log(cap) / r)

    counts = closed(T, 0.5, 9) + noise(13, 0.1)
    best, covariance = optimize.curve_fit(closed, T, counts, [0.5, 9])
    found = fit(text, {"t": T, "N": counts}, "r,cap")
    assert found.gradients == "finite differences"
    assert list(found.estimates.values()) == pytest.approx(best, rel=1e-5)
    assert list(found.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_derivatives_that_are_not_finite_give_way_to_differences(fit):
    found = fit("param a = 1\nspecies N = 0\nlet y = sqrt(N)\nN' = a", {"t": T, "y": np.sqrt(3 * T)}, "a")
    assert (found.estimates["a"], found.gradients) == (pytest.approx(3), "finite differences")


def test_what_depends_on_a_free_name_follows_it_unless_it_is_free_or_set(fit):
    text = "param K = 100, r = K / 1000\nspecies N = K / 250\nN' = r * N * (1 - N / K)"
    assert fit(text, {"t": T, "N": logistic(T, 0.5, 500)}, "K").estimates == pytest.approx({"K": 500})
    data = {"t": T, "N": logistic(T, 0.9, 500, 7) + noise(13, 5)}
    for free, given in (("K,r,N", None), ("K", {"r": 0.9, "N": 7})):
        found, plain = (fit(model, data, free, set=given) for model in (text, LOGISTIC))
        assert found.estimates == pytest.approx(plain.estimates, rel=1e-6)
        assert found.standard_errors == pytest.approx(plain.standard_errors, rel=1e-5)


def test_a_range_guides_but_binds_only_on_request(fit):
    text, data = GROWTH.replace("= 1\n", "= 0.2 in 0.1..0.5\n", 1), {"t": T, "N": np.exp(-0.3 * T)}
    loose, bound = (fit(text, data, "r", bounded=bounded) for bounded in (False, True))
    assert (loose.estimates["r"], codes(loose)) == (pytest.approx(-0.3), ["W644"])
    assert (bound.estimates["r"], bound.intervals["r"][0], codes(bound)) == (0.1, 0.1, ["W644", "W646"])


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_the_size_of_the_numbers_does_not_matter(fit, unit):
    found = fit(LOGISTIC, {"t": T, "N": unit * logistic(T, 0.8, 500)}, "r,K,N")
    assert found.estimates == pytest.approx({"r": 0.8, "K": 500 * unit, "N": 2 * unit}, rel=1e-6, abs=0)


@pytest.mark.parametrize("rate", ["b * d", "b - d"])
def test_tangled_params_have_no_interval_and_the_others_keep_theirs(fit, rate):
    text = f"param b = 2, d = 1, K = 300, spare = 1\nspecies N = 2\nN' = ({rate}) * N * (1 - N / K)"
    data = {"t": T, "N": logistic(T, 0.8, 500) + noise(13, 10)}
    found, plain = fit(text, data, "b,d,K,spare"), fit(LOGISTIC, data, "r,K")
    assert codes(found) == ["W643", "W643"]
    assert "nothing about spare" in found.warnings[0].message
    assert "cannot tell b and d apart" in found.warnings[1].message
    assert found.to_dict()["intervals"]["b"] == [None, None]
    assert found.intervals["K"] == pytest.approx(plain.intervals["K"], rel=1e-6)


def test_a_param_that_runs_off_to_infinity(fit):
    found = fit(LOGISTIC, {"t": T, "N": 2 * np.exp(0.1 * T + 0.001 * T**2)}, "r,K")
    assert "no limit to K" in found.warnings[0].message
    assert found.intervals["K"] == (-np.inf, np.inf)


def test_params_that_are_hard_to_tell_apart(fit):
    text = "param v = 5, h = 20\nlet uptake = v * t / (h + t)"
    found = fit(text, {"t": T, "uptake": 10 * T / (60 + T) + noise(13, 0.03)}, "v,h")
    assert found.correlations["v"]["h"] > 0.99
    assert "hardly tell v and h apart" in found.warnings[0].message


def test_of_two_equal_fits_the_nearer_wins_and_the_other_is_named(fit):
    text = "param a = -1 in -2..2\nspecies N = 1\nN' = -a^2 * N"
    found = fit(text, {"t": T, "N": np.exp(-0.25 * T) + noise(13, 1e-5)}, "a")
    assert found.estimates["a"] == pytest.approx(-0.5, rel=1e-4)
    assert found.warnings[0].message.endswith("a = 0.5")


def test_a_faster_cycle_that_meets_the_same_points_does_not_win(fit):
    text = "param w = 5\nstate x = 1, v = 0\nx' = v\nv' = -w^2 * x"
    data = {"t": T, "x": np.cos(0.6 * T) + noise(13, 0.05)}
    (best,), _ = optimize.curve_fit(lambda t, w: np.cos(w * t), T, data["x"], [0.6])
    found = fit(text, data, "w", starts=1024)
    assert (found.estimates["w"], codes(found)) == (pytest.approx(best, rel=1e-6), [])


def test_a_threshold_that_makes_the_sum_of_squares_jump(fit):
    text = "param r = 0.4, cap = 8 in 3..20\nspecies N = 1\nN' = r * N\nwhen N > cap { N *= 0.3 }"
    t = np.arange(0, 15, 0.5)
    culls = np.maximum(np.ceil((0.5 * t - np.log(11)) / -np.log(0.3)), 0)
    found = fit(text, {"t": t, "N": np.exp(0.5 * t) * 0.3**culls}, "r,cap", starts=1024)
    assert found.estimates["r"] == pytest.approx(0.5)
    assert "nothing about cap" in found.warnings[0].message  # Between two counts, it leaves no trace.


def test_a_species_that_is_never_seen_starts_at_zero(fit):
    found = fit(GROWTH, {"t": T, "N": 0 * T}, "r,N")
    assert (found.estimates["N"], codes(found)) == (0, ["W643", "W644"])


def test_zeros_on_the_log_scale_are_left_out_with_a_warning():
    data = {"t": [0, 1, 2, 3, 4], "N": [0, 2, 4, 0, 16]}
    with pytest.warns(lampdsl.LampWarning, match="zero has no logarithm.* 2 of the 5 values"):
        found = lampdsl.loads(GROWTH).fit(data, "r", scale="log", starts=8)
    assert (found.estimates["r"], found.observations) == (pytest.approx(np.log(2)), 3)


def test_the_scenario_gives_the_fitted_run(fit):
    text = """
    index site = [a, b]
    param r[site] = [1, 1], K = 300, h = 0
    species N[site] = 2
    N[i]' = r[i] * N[i] * (1 - N[i] / K) - h * N[i] for i in site
    scenario fitted { K = 2 * 250; h = 1 }
    """
    data = {"t": T + 5, "N[a]": logistic(T, 0.8, 450), "N[b]": logistic(T, 0.5, 450)}
    found = pickle.loads(pickle.dumps(fit(text, data, "r", scenario="fitted", set={"h": "K / 1e4"})))
    assert found.estimates.keys() == {"r[a]", "r[b]"}
    assert "--from 5 --until 17" in found.scenario
    run = lampdsl.loads(f"{text}\n{found.scenario}").simulate(
        scenario="fitted_2", start=5, until=17, points=13
    )
    assert run["N[b]"] == pytest.approx(found.series["N[b]"].fitted, rel=1e-6)


def test_a_model_that_never_runs_says_why(fit):
    with pytest.raises(lampdsl.RunError, match=r"(?s)E645.*N .*below zero"):
        fit("param r = 1 in 1..2\nspecies N = 1\nN' = -r", {"t": T, "N": T}, "r", bounded=True)
