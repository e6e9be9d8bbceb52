"""Tests whether a curve misses its data: whether the residuals are a pattern, and not noise.

Noise is measured as the scatter about a line through each value's two neighbours (Gasser, Sroka and
Jennen-Steinmetz 1986), which needs no model.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, fdtrc, ndtr

from lampdsl.analysis.fitting.residuals import Objective
from lampdsl.runtime.arrays import Floats

_LEAST_TIMES, _LAGS = 5, 4
# A pattern counts if chance would give it this seldom: as a reason to search on, and as one to warn.
_SUSPECT, _SURE, _LIKELY = 1e-2, 1e-3, 0.1
# Residuals below this share of the values' size may come of rounding, or of the solver that made them.
_ROUNDING = 1e-3
_CYCLES = 2


@dataclass(frozen=True)
class Misfit:
    """It describes one series by the mean at each time.

    `size` is the residuals' root mean square, and `noise` their scatter. `unexplained` is their mean square
    as a share of the data's variance. `chance` is the p-value of so smooth a pattern, and `echo` that of so
    high a correlation, of either sign, at a short lag.
    """

    name: str
    size: float
    noise: float
    unexplained: float
    chance: float
    echo: float

    @property
    def is_suspect(self) -> bool:
        return self.unexplained > 0.5 or (self.chance < _SUSPECT and self.size**2 > 2 * self.noise**2)

    @property
    def is_smooth_miss(self) -> bool:
        """The pattern is sure, and is either much of the data's variation or far above the noise.

        Few values make nothing sure, so less will do against a curve that is no better than their mean.
        """
        ratio = (self.size / self.noise) ** 2 if self.noise else np.inf
        is_large = (ratio > 3 and self.unexplained > 0.1) or (ratio > 16 and self.unexplained > 1e-4)
        return is_large and self.chance < (_LIKELY if self.unexplained > 0.9 else _SURE)

    @property
    def is_miss(self) -> bool:
        """A cycle of a few values is no smooth pattern, but it echoes."""
        return self.is_smooth_miss or (self.echo < _SURE / 10 and self.unexplained > 0.5)


def misfits(objective: Objective, residuals: Floats) -> list[Misfit]:
    """Leaves out the series that are met to within rounding."""
    found, seen = [], objective.observations
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(abs(seen.values * objective.scale.derivative(seen.values)))
    for name, t, (data, gaps, size) in _means(objective, objective.targets, residuals, sizes):
        square = float(np.mean(gaps**2))
        if square <= max(_ROUNDING**2 * np.mean(size**2), objective.floor / len(seen)):
            continue
        unexplained = square / variance if (variance := float(np.var(data))) else np.inf
        if len(t) < _LEAST_TIMES:
            found.append(Misfit(name, square**0.5, square**0.5, unexplained, 1.0, 1.0))
            continue
        noise = _noise(t, gaps)
        scores = [_serial_score(gaps / square**0.5, lag) for lag in range(1, _LAGS + 1)]
        chance = min(ndtr(-scores[0]), _runs_test(gaps), _variance_test(square, noise**2, len(t)))
        echo = 2 * _LAGS * ndtr(-max(map(abs, scores)))
        found.append(Misfit(name, square**0.5, noise, unexplained, float(chance), float(echo)))
    return found


def has_cycles(objective: Objective) -> bool:
    """Tells whether some series swings from its lowest third to its highest, and back, more than once."""
    for _, _, (data,) in _means(objective, objective.targets):
        low, high = np.quantile(data, [1 / 3, 2 / 3])
        sides = (data > high)[(data < low) | (data > high)]
        if np.count_nonzero(np.diff(sides)) >= 2 * _CYCLES:
            return True
    return False


def _means(objective: Objective, *columns: Floats) -> Iterator[tuple[str, Floats, list[Floats]]]:
    seen = objective.observations
    for index, name in enumerate(seen.names):
        chosen = seen.series == index
        t, places, counts = np.unique(seen.t[chosen], return_inverse=True, return_counts=True)
        yield name, t, [np.bincount(places, column[chosen]) / counts for column in columns]


def _noise(t: Floats, y: Floats) -> float:
    share = (t[2:] - t[1:-1]) / (t[2:] - t[:-2])
    gaps = share * y[:-2] + (1 - share) * y[2:] - y[1:-1]
    # The ends have one neighbour each. Left out, an outlier there would pass for a pattern.
    ends = (y[[0, -1]] - y[[1, -2]]) ** 2 / 2
    return float(np.sqrt(np.append(gaps**2 / (1 + share**2 + (1 - share) ** 2), ends).mean()))


def _serial_score(gaps: Floats, lag: int) -> float:
    """Gives an autocorrelation in its standard errors, which hold for noise of uneven size too."""
    products = gaps[lag:] * gaps[:-lag]
    return float(products.sum() / (np.linalg.norm(products) or 1.0))


def _runs_test(gaps: Floats) -> float:
    """Gives the chance of so few changes of sign."""
    signs = gaps[gaps != 0] > 0
    return float(bdtr(np.count_nonzero(np.diff(signs)), len(signs) - 1, 0.5))


def _variance_test(square: float, noise: float, count: int) -> float:
    """Gives the F test's chance. Neighbours share their values, which halves the degrees of freedom."""
    return float(fdtrc(count, (count - 2) / 2, square / noise)) if noise else 0.0
