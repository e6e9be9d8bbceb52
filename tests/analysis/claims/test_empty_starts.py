"""Shares and diversities of species that start at zero, against closed forms."""

from math import e, log

import numpy as np
import pytest

# R and D share what leaves C.
CHAIN = """param k = 1
species A = 1, B = 0, C = 0, R = 0, D = 0
flow A -> B @ k * A
flow B -> C @ k * B
flow C -> R @ 0.9 * k * C
flow C -> D @ 0.1 * k * C
time 0 to 20"""
# Each stage is a Poisson probability: X[n] = (k t)^n exp(-k t) / n!.
STAGES = "param k = 1\nspecies X0 = 1\nX0' = -k * X0\ntime 0 to 10\n" + "".join(
    f"species X{n} = 0\nX{n}' = k * (X{n - 1} - X{n})\n" for n in range(1, 6)
)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("peak(-R * log(R) if R > 0 else 0)", 1 / e),
        ("peak(-R * log2(R) if R > 0 else 0)", 1 / e / log(2)),
        ("peak(-B * log(B + 1e-300))", 1 / e),
        ("peak(D / (D + R) if D + R > 0 else 0)", 0.1),
        ("average(D / (D + R) if D + R > 0 else 0)", 0.1),
    ],
)
def test_a_guarded_measure_is_decided(judge, measure, expected):
    verdict = judge(CHAIN, f"{measure} ~ {expected!r} within 1e-6")
    assert verdict.holds and not verdict.notes


@pytest.mark.parametrize("n", [2, 3, 4, 5])
def test_rounding_at_the_start_makes_no_peak_in_a_ratio(judge, sweep, n):
    share, k = f"peak(X{n} / (X{n - 1} + X{n}) if X{n - 1} + X{n} > 0 else 0)", np.linspace(0.5, 2, 12)
    assert sweep(STAGES, share, k=k) == pytest.approx(10 * k / (n + 10 * k), rel=1e-6)
    assert judge(STAGES, f"peak(X{n} / X{n - 1} if X{n - 1} > 0 else 0) ~ 10 / {n} within 1e-6").holds


def test_a_share_is_decided_in_calendar_years(judge):
    model = STAGES.replace("0 to 10", "1990 to 2000")
    assert judge(model, "peak(X3 / (X2 + X3) if X2 + X3 > 0 else 0) ~ 10 / 13 within 1e-6").holds
