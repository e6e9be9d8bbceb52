"""All 1,024 equilibria of ten Lotka-Volterra competitors, with their stability."""

import time
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

import lampdsl
from benchmarks.measuring import Measurement, Race, best_time

SIZE = 10
_random = np.random.default_rng(1)
GROWTH = _random.uniform(0.8, 1.2, SIZE).round(3)
COMPETITION = np.where(np.eye(SIZE), 1, _random.uniform(0, 0.1, (SIZE, SIZE)).round(4))
TEXT = f"""
index kind = 1..{SIZE}
param r[kind] = {GROWTH.tolist()}
param a[kind, kind] = {COMPETITION.tolist()}
species N[kind] = 0.5
N[i]' = N[i] * (r[i] - sum(a[i, j] * N[j] for j in kind)) for i in kind
"""


def by_hand() -> NDArray[np.float64]:
    """A row for each feasible equilibrium: its state, and its leading eigenvalue's real part."""
    rows = []
    for present in map(np.array, product((False, True), repeat=SIZE)):
        state = np.zeros(SIZE)
        state[present] = np.linalg.solve(COMPETITION[np.ix_(present, present)], GROWTH[present])
        if (state[present] > 0).all():
            jacobian = np.diag(GROWTH - COMPETITION @ state) - state[:, None] * COMPETITION
            rows.append([*state, np.linalg.eigvals(jacobian).real.max()])
    return np.array(rows)


def run() -> Iterator[Race]:
    yield Race("1,024 equilibria, exact and with proof", [*_measurements()])


def _measurements() -> Iterator[Measurement]:
    model, expected = lampdsl.loads(TEXT), by_hand()
    found = model.equilibria()
    rows = [[*one.state.values(), one.eigenvalues[0].real] for one in found]
    rows.sort(key=lambda row: [value > 0 for value in row[:SIZE]])
    error = float(abs(rows - expected).max()) if len(rows) == len(expected) else np.inf
    accurate = found.complete and error < 1e-12
    seconds = best_time(model.equilibria, repeats=1, clock=time.perf_counter)
    yield Measurement("lampdsl", seconds, error, "exact, with proof; by the wall clock", accurate)
    yield Measurement("NumPy in floats", best_time(by_hand), 0.0, "floats, for this form of model alone")
