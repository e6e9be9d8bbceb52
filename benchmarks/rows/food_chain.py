"""Food chain: b1 from 2 to 3, 4,096 members, 101 outputs to t = 200, error within 1e-6 of the range."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import Race, Target
from benchmarks.ode_race import race_ode
from benchmarks.ode_work import OdeWork

ANTIMONY = """
plant = 0.8; grazer = 0.2; hunter = 8; b1 = 3
grazing := 5 * plant / (1 + b1 * plant) * grazer
hunting := 0.1 * grazer / (1 + 2 * grazer) * hunter
plant' = plant * (1 - plant) - grazing
grazer' = grazing - hunting - 0.4 * grazer
hunter' = hunting - 0.01 * hunter
"""


def rates(t: float, b1: float, plant: float, grazer: float, hunter: float) -> tuple[float, ...]:
    grazing = 5 * plant / (1 + b1 * plant) * grazer
    hunting = 0.1 * grazer / (1 + 2 * grazer) * hunter
    return plant * (1 - plant) - grazing, grazing - hunting - 0.4 * grazer, hunting - 0.01 * hunter


def jacobian(t: float, b1: float, plant: float, grazer: float, hunter: float) -> list[list[float]]:
    grazing_by_plant, grazing_by_grazer = 5 * grazer / (1 + b1 * plant) ** 2, 5 * plant / (1 + b1 * plant)
    hunting_by_grazer, hunting_by_hunter = (
        0.1 * hunter / (1 + 2 * grazer) ** 2,
        0.1 * grazer / (1 + 2 * grazer),
    )
    return [
        [1 - 2 * plant - grazing_by_plant, -grazing_by_grazer, 0],
        [grazing_by_plant, grazing_by_grazer - hunting_by_grazer - 0.4, -hunting_by_hunter],
        [0, hunting_by_grazer, hunting_by_hunter - 0.01],
    ]


WORK = OdeWork(
    model=Path(__file__).parents[1] / "models" / "food_chain.lamp",
    param="b1",
    values=np.linspace(2, 3, 4096),
    times=np.linspace(0, 200, 101),
    initial={"plant": 0.8, "grazer": 0.2, "hunter": 8},
    rates=lambda _: rates,
    jacobian=jacobian,
    antimony=ANTIMONY,
    stiff=False,
)


def run() -> Iterator[Race]:
    yield Race("A three-species food chain: a member of 4,096", race_ode(WORK), Target(6.7), Target(10))
