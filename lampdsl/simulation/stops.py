"""The share of runs that a model's `stop` has ended, and how well the runs determine it."""

import numpy as np

from lampdsl.runtime.arrays import Floats

_NORMAL_975 = 1.959963984540054


def count_stopped(stopped_at: Floats, times: Floats) -> Floats:
    """Counts the runs along the last axis that have stopped by each time. The times replace that axis."""
    rows = stopped_at.reshape(-1, stopped_at.shape[-1])
    # NaN sorts last, into a column of its own.
    width = len(times) + 1
    places = np.searchsorted(times, rows) + width * np.arange(len(rows))[:, None]
    counts = np.bincount(places.ravel(), minlength=width * len(rows)).reshape(-1, width)
    return counts[:, :-1].cumsum(axis=1, dtype=float).reshape(*stopped_at.shape[:-1], -1)


def wilson_interval(share: Floats, runs: Floats) -> tuple[Floats, Floats]:
    """Gives the 95% confidence interval of Wilson (1927), which has a width even at a share of 0 or 1."""
    with np.errstate(all="ignore"):
        weight = _NORMAL_975**2 / runs
        centre = share + weight / 2
        radius = np.sqrt(weight * (share * (1 - share) + weight / 4))
        return (centre - radius) / (1 + weight), (centre + radius) / (1 + weight)
