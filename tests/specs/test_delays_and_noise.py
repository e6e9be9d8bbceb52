"""The specs with delays, steps and noise, run by the engines, against values computed apart from them."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lampdsl

SPECS = Path(__file__).parents[2] / "specs"


@cache
def load(name):
    return lampdsl.load(SPECS / f"{name}.lamp")


@pytest.mark.parametrize(
    ("name", "until", "expected"),
    [
        ("tri_trophic/stage_delay", 10, {"u": 72.22307837, "v": 28.97419019}),
        ("tri_trophic/stage_delay", 400, {"u": 123.716223061, "v": 44.932896412}),
        ("tri_trophic/delayed_competition", 1000, {"U": 56.55980886, "V": 32.21158895}),
        ("tri_trophic/logistic", 7, {"P": 2000 / (1 + 19 * np.exp(-3.5))}),
        ("tri_trophic/host_parasite", 300, {"x1": 51.81818182, "x2": 7.27272727}),
        ("tri_trophic/food_chain_continuous", 3e4, {"L": 148.148148148, "F": 740.740740741, "P": 500}),
        ("two_sex/continuous", 2e5, {"N": 104705.924988, "PF": 0.292133926}),
        ("esc/growth", 200, {"S": 0.25 / 0.0003, "Smax": 0.25 / 0.0003}),
        # Until the first delay is over, the production is constant.
        ("classics/mackey_glass", 17, {"x": (c := 2.4 / (1 + 1.2**10)) + (1.2 - c) * np.exp(-1.7)}),
        ("classics/blowflies", 15, {"N": (c := 800 * np.exp(-1 / 6) / 0.175) + (100 - c) * np.exp(-2.625)}),
    ],
)
def test_continuous_values(name, until, expected):
    run = load(name).simulate(until=until, points=2)
    assert {key: run[key][-1] for key in expected} == pytest.approx(expected, rel=1e-6)


def test_the_scenarios_of_the_classics():
    steady = load("classics/mackey_glass").simulate(scenario="steady", until=3000)
    assert steady["x"][-1] == pytest.approx(1, rel=1e-6)
    few = load("classics/blowflies").simulate(scenario="few_eggs", until=3000)
    assert few["N"][-1] == pytest.approx(600 * np.log(1 / 0.175), rel=1e-6)
    cycle = load("classics/ricker").simulate(scenario="alternating", until=500)["N"][-2:]
    assert cycle.sum() == pytest.approx(200, rel=1e-9)  # The two growth rates cancel.
    assert np.ptp(cycle) > 100


def test_the_seasonal_capacity():
    def rate(t, P):
        return 0.5 * P * (1 - P / (2000 + 600 * np.sin(np.pi * t / 5)))

    expected = solve_ivp(rate, (0, 50), [100], "DOP853", rtol=1e-11).y[0, -1]
    assert load("tri_trophic/logistic").simulate(scenario="periodic")["P"][-1] == pytest.approx(
        expected, rel=1e-6
    )


def test_a_small_swing_of_prey_and_predators_has_its_period():
    run = load("tri_trophic/lotka_volterra").simulate(set={"U": 25.01}, until=2 * np.pi / 0.5**0.5, points=3)
    assert run["U"] - 25 == pytest.approx([0.01, -0.01, 0.01], rel=1e-2)


def test_the_food_chain():
    run = load("tri_trophic/food_chain").simulate(until=5000)
    rows = {
        1: (103.735, 4940.6625, 50.04668075),
        10: (142.261988243, 4149.210908424, 50.553055196),
        100: (131.019869190, 710.841511408, 58.313708098),
        5000: (148.148148148, 740.740740741, 497.352138354),
    }
    for step, expected in rows.items():
        assert [run[name][step] for name in "LFP"] == pytest.approx(expected, rel=1e-9)
    assert (run["L"].argmax(), run["F"].argmin()) == (37, 66)
    assert (run["L"].max(), run["F"].min(), run["s"][-1]) == pytest.approx(
        (248.865, 540.057, 0.7637037), rel=3e-6
    )
    pinned = [
        load("tri_trophic/food_chain").simulate(scenario=s)["L"][100] for s in ("few_males", "many_males")
    ]
    assert pinned == pytest.approx([137.7, 130.4], abs=0.05)


def test_the_two_sex_model():
    printed = load("two_sex/as_printed").simulate()
    assert printed["N"][-1] == pytest.approx(7.034795e10, rel=1e-6)
    assert printed["PF"] == pytest.approx(0.5, abs=1e-12)
    run = load("two_sex/repaired").simulate(until=60_000)
    rows = {
        1: (100139.926608635, 0.495892148, -0.041101652, 0.003333333, 0.001934067),
        1000: (143196.483372, 0.139260909, -0.284410135, 0.00148669, 0.001984042),
        8000: (100948.172500, 0.320131741, 0.030623095, 0.002044989, 0.001936633),
    }
    for step, expected in rows.items():
        found = [run[name][step] for name in ("N", "PF", "F", "B", "M")]
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)
    found = [run[name][-1] for name in ("N", "PF", "B", "M")]
    assert found == pytest.approx((104705.924988, 0.292133926, 0.00194756, 0.00194756), rel=1e-9, abs=1e-9)
    assert abs(run["F"][-1]) < 1e-7  # That N and PF leave the food 1e-8 short.


def test_the_two_sex_scenarios():
    model = load("two_sex/repaired")
    harsh = model.simulate(scenario="harsh")
    assert (harsh["N"][1000], harsh["PF"][1000]) == pytest.approx((4067.58, 0.9904), rel=1e-4)
    assert harsh["N"][-1] < 1 <= harsh["N"][-2]
    late = model.simulate(scenario="mild", until=60_000)["N"][50_000:]
    assert (late.min(), late.max()) == pytest.approx((126_000, 471_000), abs=1000)
    assert model.simulate(scenario="vulnerable", until=20_000)["PF"][-1] == pytest.approx(0.483, abs=1e-3)


def test_the_context_walks_at_random():
    paths = load("two_sex/random_context").simulate(runs=2000, seed=1, until=100, points=2)
    assert (paths["CT"][:, -1].mean(), paths["CT"][:, -1].std()) == pytest.approx((0.5, 0.1), abs=0.008)
    assert abs(np.corrcoef(paths["CT"][:, -1], paths["CW"][:, -1])[0, 1]) < 0.08


def test_the_long_run_averages_of_hosts_and_parasites():
    paths = load("tri_trophic/host_parasite_noise").simulate(runs=200, seed=1, until=1100, every=1)
    for name, expected in (("x1", 50.54545455), ("x2", 6.18181818)):
        averages = paths[name][:, 100:].mean(axis=1)
        error = averages.std(ddof=1) / np.sqrt(len(averages))
        assert abs(averages.mean() - expected) < 4 * error < 0.015 * expected


def test_noisy_lampreys_keep_the_deterministic_level():
    last = load("resource/noisy").simulate(runs=64, seed=1, points=2)["N"][:, -1]
    assert last.mean() == pytest.approx(683.96, abs=15)
    assert last.std() > 10


@pytest.mark.parametrize(
    ("m", "fastest", "largest"),
    [(0, 0.666667, 0.566391), (0.2, 0.637851, 0.511528), (0.5, 0.607625, 0.453850), (1, 0.577350, 0.401279)],
)
def test_the_best_female_shares(m, fastest, largest):
    shares = np.linspace(0.35, 0.7, 3501)
    grid = load("esc/growth").sweep({"R": shares, "m": [m]}, until=1, last_only=True)
    assert shares[[grid["g"].argmax(), grid["Smax"].argmax()]] == pytest.approx([fastest, largest], abs=1e-4)


def test_more_females_bring_the_prey_down_faster():
    prey = load("esc/predation").sweep({"R": [0.25, 0.5, 0.75]}, until=2, points=2)["P"][:, -1]
    assert 1000 > prey[0] > prey[1] > prey[2]


@pytest.mark.parametrize(("scenario", "before", "after"), [(None, 6100, 4300), ("fixed_ratio", 5400, 3100)])
def test_the_individuals_before_and_after_the_disaster(scenario, before, after):
    paths = load("esc/agents").simulate(scenario=scenario, runs=40, seed=1, until=200)
    assert (paths["S"][:, 150].mean(), paths["S"][:, 200].mean()) == pytest.approx((before, after), rel=0.1)
    if scenario is None:
        assert paths["R"][:, 130:150].mean() == pytest.approx(0.24, abs=0.02)
