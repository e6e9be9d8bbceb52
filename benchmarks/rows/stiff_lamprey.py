"""Stiff lamprey: delta from 0.005 to 0.02, to t = 3000, and otherwise as the food chain."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import Race, Target
from benchmarks.ode_race import race_ode
from benchmarks.ode_work import OdeWork

# With the spec's values, the female share 1 - S is 0.22 + 0.0011 R, and r / Rmax is 0.0005.
ANTIMONY = """
N = 100; R = 200; delta = 0.01
N' = 0.0005 * N * (0.22 + 0.0011 * R) * (1 - N / 1000) * R - 0.001 * N
R' = 200 - R - delta * N * R
"""


def rates(t: float, delta: float, N: float, R: float) -> tuple[float, ...]:
    return 0.0005 * N * (0.22 + 0.0011 * R) * (1 - N / 1000) * R - 0.001 * N, 200 - R - delta * N * R


def jacobian(t: float, delta: float, N: float, R: float) -> list[list[float]]:
    return [
        [
            0.0005 * (0.22 + 0.0011 * R) * R * (1 - N / 500) - 0.001,
            0.0005 * N * (1 - N / 1000) * (0.22 + 0.0022 * R),
        ],
        [-delta * R, -1 - delta * N],
    ]


WORK = OdeWork(
    model=Path(__file__).parents[2] / "specs" / "resource" / "lamprey.lamp",
    param="delta",
    values=np.linspace(0.005, 0.02, 4096),
    times=np.linspace(0, 3000, 101),
    initial={"N": 100, "R": 200},
    rates=lambda _: rates,
    jacobian=jacobian,
    antimony=ANTIMONY,
    stiff=True,
)


def run() -> Iterator[Race]:
    yield Race("The stiff lamprey model: a member of 4,096", race_ode(WORK), Target(20), Target(30))
