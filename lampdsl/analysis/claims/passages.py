"""The first time at which a condition holds on a course, for one that no single run can watch."""

from typing import Any

import numpy as np

from lampdsl.analysis.claims.cells import Look, Subdivision
from lampdsl.analysis.claims.courses import Course
from lampdsl.analysis.claims.frame import Effort
from lampdsl.runtime.arrays import Floats


def earliest(course: Course, effort: Effort) -> tuple[Floats, Floats]:
    """Gives each member's time, and by how much it may be too late.

    A cell is cut while the condition may hold in it, and no earlier time is known.
    """
    division = Subdivision(course, effort.is_rough)
    best, doubtful = np.full((2, len(course)), np.inf)

    def find(look: Look) -> tuple[Any, ...]:
        cells = look.cells
        for times in (cells.low, cells.high):
            holds = abs(division.values(cells.members, times)) > 0
            np.minimum.at(best, cells.members[holds], times[holds])
        return (~(look.model.high <= 0),)

    while len(cells := division.cells):
        (may_hold,) = division.looks(find)
        is_open = may_hold & (cells.low < best[cells.members])
        chosen = division.can_cut(is_open)
        np.minimum.at(doubtful, cells.members[is_open & ~chosen], cells.low[is_open & ~chosen])
        division.cut(chosen)
    return np.where(division.failed, np.nan, best), np.where(doubtful < best, best - doubtful, 0)
