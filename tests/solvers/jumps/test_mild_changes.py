"""Rates that never change by as much as a leap allows. Arrivals are Poisson about the rate's integral."""

import math

import numpy as np
import pytest

import lampdsl

END = 20.5
# Each factor of the rate, and its integral up to the end.
FACTORS = {
    "season": ("1 + 0.02 * sin(2 * pi * t)", END + 0.02 / math.pi),
    "fast season, through lets": ("1 + 0.02 * squared", END * 1.01),
    "step": ("1 + 0.04 * (t > 13.3)", END + 0.04 * 7.2),
    "pulses": ("1 + 0.04 * (mod(t, 1) < 0.1)", END + 0.04 * 2.1),
    "sawtooth": ("1 + 0.04 * mod(t, 1)", END + 0.04 * 10.125),
    "bell": ("1 + 0.04 * exp(-((t - 15.2) / 0.3)^2)", END + 0.012 * math.sqrt(math.pi)),
    "table": ("1 + 0.04 * lines", END + 0.04 * 1.25),
    "table of steps": ("1 + 0.04 * stairs", END + 0.04 * 0.5),
}


def arrivals(folder, scale, factor, method, runs):
    (folder / "weather.csv").write_text("t,v\n0,0\n15,0\n17,1\n17.5,0\n21,0\n")
    (folder / "model.lamp").write_text(f"""
        input lines = table("weather.csv", "t", "v")
        input stairs = table("weather.csv", "t", "v", between="steps")
        let wave = sin(8 * pi * t), squared = wave^2
        species N = 0
        flow -> N @ {scale} * ({factor})
    """)
    model = lampdsl.load(folder / "model.lamp")
    return model.simulate(until=END, points=2, method=method, runs=runs, seed=1)["N"][:, -1]


@pytest.mark.filterwarnings("ignore:(?s).*W201")
@pytest.mark.parametrize("case", FACTORS)
def test_leaps_follow_a_mild_change(tmp_path, case):
    factor, integral = FACTORS[case]
    counts = arrivals(tmp_path, 1e6, factor, "tau-leap", 400)
    scores = (counts - 1e6 * integral) / math.sqrt(1e6 * integral)
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.2)


@pytest.mark.filterwarnings("ignore:(?s).*W201")
@pytest.mark.parametrize("case", ["pulses", "table"])
def test_single_jumps_follow_a_mild_change(tmp_path, case):
    factor, integral = FACTORS[case]
    counts = arrivals(tmp_path, 1e3, factor, "gillespie", 400)
    assert counts.mean() == pytest.approx(1e3 * integral, abs=3.5 * np.sqrt(1e3 * integral / 400))


@pytest.mark.filterwarnings("ignore:(?s).*W201")
def test_huge_numbers_pass_a_mild_step(tmp_path):
    factor, integral = FACTORS["pulses"]
    assert arrivals(tmp_path, 1e18, factor, "tau-leap", 32) == pytest.approx(1e18 * integral, rel=1e-6)
