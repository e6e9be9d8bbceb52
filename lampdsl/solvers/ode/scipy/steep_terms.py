"""Finds how much of a step can stand, if it may have leapt over a bell or a sigmoid of a state."""

from collections.abc import Callable, Mapping

import numpy as np

from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.program import SteepTerms

_SAMPLES = np.linspace(0, 1, 3)


def safe_share(
    code: SteepTerms,
    p: Mapping[str, Floats],
    given: Floats,
    path: Callable[[Floats], Floats],
    time_at: Callable[[float], float],
    least: float,
) -> float:
    """`path` and `time_at` take shares of the step. The search ends at the share `least`."""
    share = 1.0
    while share > least:
        y = path(share * _SAMPLES)
        bounds = []
        for first, middle, last in y[code.states].tolist():
            slack = abs(first - 2 * middle + last)  # Twice what the curvature allows.
            slack = 0.0 if abs(last - first) >= 4 * slack else slack
            bounds += [min(first, last) - slack, max(first, last) + slack]
        if not code.module.is_too_long(time_at(0.0), time_at(share), y[:, 0], p, np.append(given, bounds))[0]:
            break
        share /= 2
    return share
