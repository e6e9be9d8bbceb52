"""The share of runs that a model's `stop` has ended, and how well the runs determine it."""

import numpy as np

from lampdsl.runtime.arrays import Floats

_NORMAL_975 = 1.959963984540054


class StopCounts:
    """Counts the stops of some points, from one block of their members after another.

    A point's members go by draw, and then by the `runs` of each draw.
    """

    def __init__(self, points: int, times: Floats, draws: int, runs: int) -> None:
        self.stopped, self._squares = np.zeros((2, points, len(times)))
        self.earliest = np.full(points, np.nan)
        self._times, self._draws, self._runs = times, draws, runs
        self._unfinished = np.empty((points, 0))

    def add(self, stopped_at: Floats) -> None:
        """It is [point, member]."""
        self.stopped += count_by(stopped_at, self._times)
        self.earliest = np.fmin(self.earliest, np.fmin.reduce(stopped_at, axis=1))
        if min(self._draws, self._runs) > 1:
            waiting = np.concatenate([self._unfinished, stopped_at], axis=1)
            whole, self._unfinished = np.split(waiting, [waiting.shape[1] // self._runs * self._runs], axis=1)
            if whole.size:
                by_draw = count_by(whole.reshape(len(whole), -1, self._runs), self._times)
                self._squares += np.square(by_draw).sum(axis=1)

    def effective_runs(self, valid: Floats) -> Floats:
        """Gives how many independent runs would tell the share as well as the `valid` ones do.

        The runs of one draw resemble each other, so they are a cluster sample (Kish 1965). A few draws
        may lack the rare one that holds most of the risk, so the variance among them is taken with half a
        draw more in which all runs stop, and half a one in which none does.
        """
        draws, runs = self._draws, self._runs
        if min(draws, runs) == 1:
            return valid
        share = (self.stopped / runs + 0.5) / (draws + 1)
        variance = (self._squares / runs**2 + 0.5) / (draws + 1) - share**2
        return np.minimum(share * (1 - share) / variance, runs) * valid / runs


def count_by(ends: Floats, times: Floats) -> Floats:
    """Counts the `ends` along the last axis that have come by each time. The times replace that axis."""
    rows = ends.reshape(-1, ends.shape[-1])
    # NaN sorts last, into a column of its own.
    width = len(times) + 1
    places = np.searchsorted(times, rows) + width * np.arange(len(rows))[:, None]
    counts = np.bincount(places.ravel(), minlength=width * len(rows)).reshape(-1, width)
    return counts[:, :-1].cumsum(axis=1, dtype=float).reshape(*ends.shape[:-1], -1)


def wilson_interval(share: Floats, runs: Floats) -> tuple[Floats, Floats]:
    """Gives the 95% confidence interval of Wilson (1927), which has a width even at a share of 0 or 1."""
    with np.errstate(all="ignore"):
        weight = _NORMAL_975**2 / runs
        centre = share + weight / 2
        radius = np.sqrt(weight * (share * (1 - share) + weight / 4))
        low, high = (centre - radius) / (1 + weight), (centre + radius) / (1 + weight)
    return np.where(share == 0, 0.0, low), np.where(share == 1, 1.0, high)
