"""Against the exact shares of the variance."""

import json
import math

import numpy as np
import pytest

import lampdsl
from lampdsl.cli import main

ISHIGAMI = """
param x1 = 0 in -pi..pi, x2 = 0 in -pi..pi, x3 = 0 in -pi..pi
param a = 7, b = 0.1
let y = sin(x1) + a * sin(x2)^2 + b * x3^4 * sin(x1)
"""


def check(found, first, total, tolerance):
    for values, intervals, exact in (
        (found.first, found.first_intervals, first),
        (found.total, found.total_intervals, total),
    ):
        assert dict(values) == pytest.approx(exact, abs=tolerance)
        assert all(low - 1e-9 <= exact[name] <= high + 1e-9 for name, (low, high) in intervals.items())


@pytest.mark.parametrize(("rule", "of"), [("", "y"), ("state z = 0\nz' = y\ntime 0 to 1", "final(z)")])
def test_the_ishigami_function(rule, of):
    one, two, both = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    variance = one + two + both
    found = lampdsl.loads(ISHIGAMI + rule).sensitivity(of, global_=True, samples=8192)
    first = {"x1": one / variance, "x2": two / variance, "x3": 0}
    check(found, first, {"x1": (one + both) / variance, "x2": two / variance, "x3": both / variance}, 0.01)
    assert list(found.total) == ["x1", "x2", "x3"]
    assert (found.mean, found.sd**2) == pytest.approx((3.5, variance), rel=0.01)
    assert found.total_intervals["x2"][1] - found.total["x2"] < 0.03


def test_an_equilibrium_that_changes_its_branch():
    # N = K max(1 - h, 0), and the population dies out in half of the range.
    model = lampdsl.loads(
        "param K = 1.5 in 1..2, h = 0.5 in 0..2\nspecies N = 1\nN' = N * (1 - N / K) - h * N"
    )
    mean_k, mean_g, var_k, var_g = 1.5, 1 / 4, 1 / 12, 1 / 6 - 1 / 16
    parts = np.array([var_k * mean_g**2, var_g * mean_k**2, var_k * var_g])
    k, h, both = parts / parts.sum()
    found = model.sensitivity("equilibrium(N)", global_=True, samples=2048)
    check(found, {"K": k, "h": h}, {"K": k + both, "h": h + both}, 0.01)


def test_a_second_stable_equilibrium_is_refused():
    model = lampdsl.loads("param a = -0.5 in -1..0.5\nspecies N = 1\nN' = N * (N - a) * (1 - N)")
    with pytest.raises(lampdsl.RunError, match="2 stable equilibria"):
        model.sensitivity("equilibrium(N)", global_=True, samples=16)


def test_one_failed_run_is_refused():
    model = lampdsl.loads("param r = 0.1 in 0..0.21\nspecies N = 1\nN' = r * N^2\ntime 0 to 5")
    with pytest.raises(lampdsl.RunError, match=r"E671.*r = 0\.20"):
        model.sensitivity("final(N)", global_=True, samples=64)


def test_the_seed_repeats_it():
    model = lampdsl.loads(ISHIGAMI)
    one, again, other = (model.sensitivity("y", global_=True, samples=50, seed=seed) for seed in (0, 0, 1))
    assert one.to_dict() == again.to_dict() != other.to_dict()
    assert (one.samples, one.evaluations) == (64, 320)


def test_the_command(tmp_path, capsys):
    (file := tmp_path / "model.lamp").write_text(
        "index i = 1..1\nparam a[i, i] = 1, b = 2\nlet y = a[1, 1] + b"
    )
    command = ["sensitivity", str(file), "--of", "y"]
    assert main(command) == 0
    assert capsys.readouterr().out.startswith("name,elasticity,derivative,value,check,error\nb,0.66666")
    ranges = [
        "--global",
        "--vary",
        "a[1,1]=0:2,b=0..1",
        "--format",
        "json",
        "--plot",
        str(tmp_path / "a.svg"),
    ]
    assert main([*command, *ranges]) == 0
    assert json.loads(capsys.readouterr().out)["first"] == pytest.approx({"a[1,1]": 0.8, "b": 0.2}, abs=0.01)
    assert (tmp_path / "a.svg").stat().st_size
    assert main([*command, "--vary", "b=1"]) == 2
