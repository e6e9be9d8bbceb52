"""The mean of a course: the integral of its Taylor models, over cells that are cut until those are tight."""

from typing import Any

import numpy as np

from lampdsl.analysis.claims.cells import Look, Subdivision
from lampdsl.analysis.claims.courses import Course
from lampdsl.analysis.claims.frame import Effort
from lampdsl.runtime.arrays import Floats

# However narrow a cell is, it may have this share of the error.
_LEAST_SHARE = 1e-3
_NEGLIGIBLE, _INTEGRABLE = 1e-7, 1e-5  # of the mean size
# Rounding may hold a state on a pole for this share of the window.
_ON_A_POLE = 1e-9


def mean(course: Course, effort: Effort) -> tuple[Floats, Floats]:
    """Gives each member's mean, and how far that may be off beyond the tolerance."""
    division, (start, end) = Subdivision(course, effort.is_rough), course.window
    total, size, gaps, weight, infinite, infinite_share = np.zeros((6, len(course)))

    def find(look: Look) -> tuple[Any, ...]:
        middle = division.values(look.cells.members, look.cells.at(0.0))
        return look.model.mean, look.model.error, middle, look.rounding, look.gaps

    def summed(values: Floats) -> Floats:
        return np.bincount(division.cells.members, values, len(course)).astype(float)

    while len(division.cells):
        cells = division.cells
        means, errors, middles, rounding, has_gaps = division.looks(find)
        shares = (np.minimum(np.nextafter(cells.high, np.inf), end) - cells.low) / (end - start)
        errors = np.where(np.isnan(errors), np.inf, errors)
        sizes = np.nan_to_num(np.maximum(abs(means) - errors, 0), posinf=0.0) * shares
        allowed = effort.rtol * (size + summed(sizes))[cells.members] * np.maximum(shares, _LEAST_SHARE)
        is_open = ((errors - rounding) * shares > allowed) & (shares > 0)
        # Beside a pole, the last cell's part shows whether the integral is finite.
        is_finite = abs(middles) * shares <= _INTEGRABLE * (size + summed(sizes))[cells.members]
        errors = np.where(division.is_narrowest & is_finite, np.fmin(errors, abs(middles)), errors)
        chosen = division.can_cut(is_open | has_gaps)
        is_done = ~chosen & (shares > 0)
        parts = np.where(is_done, np.where(is_open, middles, means) * shares, 0)
        is_infinite = np.isinf(parts)
        total += summed(np.where(is_infinite, 0, parts))
        infinite += summed(np.where(is_infinite, parts, 0))
        infinite_share += summed(np.where(is_infinite, shares, 0))
        gaps += summed(np.where(is_done & is_open, errors * shares, 0))
        size += summed(np.where(is_done, sizes, 0))
        weight += summed(np.where(is_done, shares, 0))
        division.cut(chosen)
    # A sample that hits a pole does not show that the integral diverges, nor that it does not.
    total += np.where(infinite_share > _ON_A_POLE, infinite, 0)
    gaps[(infinite_share > 0) & (infinite_share <= _ON_A_POLE)] = np.inf
    return np.where(division.failed, np.nan, total / weight), np.where(gaps > _NEGLIGIBLE * size, gaps, 0)
