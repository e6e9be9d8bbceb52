"""Predator and prey that diffuse along a row of patches, for lampdsl and for SciPy.

Each solver imports its package itself, so that a new process can time that too.
"""

from typing import Any

import numpy as np

from benchmarks.ode_work import Method, Values, one_by_one

MIXING, TIMES = 200.0, np.linspace(0, 50, 101)


def model_text(patches: int) -> str:
    return f"""
index patch = 1..{patches}
param D = {MIXING}
species U[patch] = 0.5 + 0.3 * cos(0.02 * patch)
species V[patch] = 0.3 + 0.2 * sin(0.03 * patch)
U[patch]' = U[patch] * (1 - U[patch]) - U[patch] * V[patch] / (0.3 + U[patch])
V[patch]' = 2 * U[patch] * V[patch] / (0.3 + U[patch]) - 0.8 * V[patch]
U[i]' += D * (U[i + 1] - U[i]) for i in 1..{patches - 1}
U[i]' += D * (U[i - 1] - U[i]) for i in 2..{patches}
V[i]' += D * (V[i + 1] - V[i]) for i in 1..{patches - 1}
V[i]' += D * (V[i - 1] - V[i]) for i in 2..{patches}
time 0 to {TIMES[-1]}
"""


def by_lampdsl(patches: int) -> Method:
    import lampdsl
    from benchmarks.lampdsl_methods import by_simulate
    from benchmarks.measuring import uncached

    names = [f"{name}[{i + 1}]" for i in range(patches) for name in "UV"]
    return by_simulate(lampdsl.loads(uncached(model_text(patches))), "D", names, TIMES)


def by_odeint(patches: int) -> Method:
    """The two species alternate, so that the Jacobian has a narrow band."""
    from scipy.integrate import odeint

    place = np.arange(1, patches + 1)
    start = np.column_stack([0.5 + 0.3 * np.cos(0.02 * place), 0.3 + 0.2 * np.sin(0.03 * place)]).ravel()

    def rates(y: Values, _: float, mixing: float) -> Values:
        prey, predators = y[0::2], y[1::2]
        eaten, padded = prey * predators / (0.3 + prey), np.concatenate([y[:2], y, y[-2:]])
        found = mixing * (padded[:-4] + padded[4:] - 2 * y)
        found[0::2] += prey * (1 - prey) - eaten
        found[1::2] += 2 * eaten - 0.8 * predators
        return found

    def run(mixing: float, rtol: float, atol: float) -> Any:
        return odeint(rates, start, TIMES, (mixing,), ml=2, mu=2, rtol=rtol, atol=atol, mxstep=10**5)

    return one_by_one("banded LSODA", run)
