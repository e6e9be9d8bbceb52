"""HIRES: 8 stiff states, k from 200 to 360, 1,024 members, and otherwise as the food chain."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import Race, Target
from benchmarks.ode_race import race_ode
from benchmarks.ode_solvers import SOLVERS
from benchmarks.ode_work import OdeWork, Values

MODEL = Path(__file__).parents[1] / "models" / "hires.lamp"
INITIAL = {f"y{i}": 0.0 for i in range(1, 9)} | {"y1": 1.0, "y8": 0.0057}
# Antimony writes a rate as lampdsl does.
ANTIMONY = "\n".join(
    [
        *(f"{name} = {value}" for name, value in (INITIAL | {"k": 280}).items()),
        *(line for line in MODEL.read_text(encoding="utf-8").splitlines() if "' = " in line),
    ]
)


def rates(
    t: float, k: float, y1: float, y2: float, y3: float, y4: float, y5: float, y6: float, y7: float, y8: float
) -> tuple[float, ...]:
    bound = k * y6 * y8
    return (
        -1.71 * y1 + 0.43 * y2 + 8.32 * y3 + 0.0007,
        1.71 * y1 - 8.75 * y2,
        -10.03 * y3 + 0.43 * y4 + 0.035 * y5,
        8.32 * y2 + 1.71 * y3 - 1.12 * y4,
        -1.745 * y5 + 0.43 * y6 + 0.43 * y7,
        0.69 * y4 + 1.71 * y5 - 0.43 * y6 + 0.69 * y7 - bound,
        bound - 1.81 * y7,
        1.81 * y7 - bound,
    )


_LINEAR_PART = np.transpose([np.subtract(rates(0, 0, *unit), rates(0, 0, *0 * unit)) for unit in np.eye(8)])


def jacobian(t: float, k: float, *y: float) -> Values:
    matrix = _LINEAR_PART.copy()
    matrix[5:, 5::2] += np.outer([-k, k, -k], [y[7], y[5]])
    return matrix


WORK = OdeWork(
    model=MODEL,
    param="k",
    values=np.linspace(200, 360, 1024),
    times=np.linspace(0, 321.8122, 101),
    initial=INITIAL,
    rates=lambda _: rates,
    jacobian=jacobian,
    antimony=ANTIMONY,
    stiff=True,
    checked=16,
    atol_over_rtol=1e-3,
)


def run() -> Iterator[Race]:
    # Diffrax would take minutes to find its tolerances.
    solvers = {name: methods for name, methods in SOLVERS.items() if name != "Diffrax"}
    yield Race("HIRES, 8 stiff states: a member of 1,024", race_ode(WORK, solvers), Target(7.8), Target(15))
