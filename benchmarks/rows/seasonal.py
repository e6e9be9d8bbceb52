"""Seasonal: the food chain with a sin and an exp in its rates, 4,096 members, otherwise as the food chain."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from benchmarks.measuring import Race, Target
from benchmarks.ode_race import race_ode
from benchmarks.ode_work import Rates
from benchmarks.rows import food_chain

ANTIMONY = """
plant = 0.8; grazer = 0.2; hunter = 8; b1 = 3
grazing := 5 * plant / (1 + b1 * plant) * grazer
hunting := 0.05 * (1 - exp(-2 * grazer)) * hunter
plant' = (1 + 0.3 * sin(2 * pi * time / 10)) * plant * (1 - plant) - grazing
grazer' = grazing - hunting - 0.4 * grazer
hunter' = hunting - 0.01 * hunter
"""


def rates_with(maths: Any) -> Rates:
    sin, exp = maths.sin, maths.exp

    def rates(t: float, b1: float, plant: float, grazer: float, hunter: float) -> tuple[float, ...]:
        grazing = 5 * plant / (1 + b1 * plant) * grazer
        hunting = 0.05 * (1 - exp(-2 * grazer)) * hunter
        growth = (1 + 0.3 * sin(math.pi / 5 * t)) * plant * (1 - plant)
        return growth - grazing, grazing - hunting - 0.4 * grazer, hunting - 0.01 * hunter

    return rates


def jacobian(t: float, b1: float, plant: float, grazer: float, hunter: float) -> list[list[float]]:
    grazing_by_plant, grazing_by_grazer = 5 * grazer / (1 + b1 * plant) ** 2, 5 * plant / (1 + b1 * plant)
    hunger = math.exp(-2 * grazer)
    hunting_by_grazer, hunting_by_hunter = 0.1 * hunger * hunter, 0.05 * (1 - hunger)
    return [
        [(1 + 0.3 * math.sin(math.pi / 5 * t)) * (1 - 2 * plant) - grazing_by_plant, -grazing_by_grazer, 0],
        [grazing_by_plant, grazing_by_grazer - hunting_by_grazer - 0.4, -hunting_by_hunter],
        [0, hunting_by_grazer, hunting_by_hunter - 0.01],
    ]


WORK = replace(
    food_chain.WORK,
    model=food_chain.WORK.model.with_name("seasonal.lamp"),
    rates=rates_with,
    jacobian=jacobian,
    antimony=ANTIMONY,
)


def run() -> Iterator[Race]:
    yield Race("The food chain with a `sin` and an `exp`", race_ode(WORK), Target(3.9), Target(10))
