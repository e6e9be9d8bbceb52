"""The greatest value of a course, by branch and bound: a cell is cut while its bound tops the best value."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lampdsl.analysis.claims.cells import Look, Subdivision
from lampdsl.analysis.claims.courses import Course
from lampdsl.analysis.claims.frame import Effort
from lampdsl.runtime.arrays import Flags, Floats, Ints

# A flat top is level over a short share of the window, or within the solver's error over a long one.
_LEVEL, _ERROR_IN_TOLERANCES = 1e-12, 10
_SHORT, _LONG = 1 / 2700, 1 / 20
_NEGLIGIBLE = 1e-6  # of the values' size


@dataclass(frozen=True)
class Extremes:
    """Each member takes its value at its time. A value that was not found may top it by its gap."""

    values: Floats
    times: Floats
    gaps: Floats
    is_flat: Flags


def greatest(course: Course, effort: Effort, sign: int = 1, needs_time: bool = False) -> Extremes:
    """Works on `sign` times the course. It looks for a flat top only if it `needs_time`."""
    return _Search(course, effort, sign, needs_time).finished()


class _Search:
    def __init__(self, course: Course, effort: Effort, sign: int, needs_time: bool) -> None:
        self._division, self._sign, self._needs_time = Subdivision(course, effort.is_rough), sign, needs_time
        self._rtol = _LEVEL if needs_time else effort.rtol
        self._near = _ERROR_IN_TOLERANCES * effort.rtol * needs_time
        self._best, self._times = np.full(len(course), -np.inf), np.full(len(course), np.nan)
        self._size = np.zeros(len(course))
        self._tops: list[tuple[Ints, Floats, Floats]] = []

    def finished(self) -> Extremes:
        division, best = self._division, self._best
        ceiling = np.full(len(best), -np.inf)
        while len(division.cells):
            members = division.cells.members
            bound, own, rounding, jumps, gaps = division.looks(self._look)
            tolerance = self._rtol * np.nan_to_num(abs(best[members]), posinf=0.0) + rounding
            is_open = wanted = bound > best[members] + tolerance
            if self._needs_time:
                is_near = bound >= (best - self._near * self._size)[members]
                wanted = is_open | (is_near & (bound > own + tolerance) & ~self._is_flat()[members])
            chosen = division.can_cut(wanted | gaps)
            # Around a jump, the ends of the narrowest cell show both sides, and its bound is idle.
            is_small = (bound <= (best + _NEGLIGIBLE * self._size)[members]) | (
                division.is_at_zero & (bound < np.inf)
            )
            is_left = is_open & ~chosen & ~(division.is_narrowest & (jumps | is_small))
            np.maximum.at(ceiling, members[is_left], bound[is_left])
            division.cut(chosen)
        values = np.where(division.failed, np.nan, best)
        is_flat = self._is_flat() & ~division.failed
        return Extremes(
            self._sign * values, self._times, np.where(ceiling > values, ceiling - values, 0), is_flat
        )

    def _look(self, look: Look) -> tuple[Any, ...]:
        cells, bound = look.cells, look.model.high if self._sign > 0 else -look.model.low
        bound, own = np.where(np.isnan(bound), np.inf, bound), self._sampled(cells.members, cells.low)
        is_near = ~(bound < (self._best - self._near * self._size)[cells.members])
        near = cells[is_near]
        for times in (near.high, near.at(look.model.turning_point(is_near))):
            own[is_near] = np.maximum(own[is_near], self._sampled(near.members, times))
        return bound, own, look.rounding, look.jumps, look.gaps

    def _sampled(self, members: Ints, times: Floats) -> Floats:
        values = self._sign * self._division.values(members, times)
        np.fmax.at(self._best, members, values)
        np.fmax.at(self._size, members, np.where(np.isinf(values), 0, abs(values)))
        is_best = values == self._best[members]
        self._times[members[is_best]] = times[is_best]
        if self._needs_time:
            is_near = values >= (self._best - self._near * self._size)[members]
            self._tops.append((members[is_near], times[is_near], values[is_near]))
        return values

    def _is_flat(self) -> Flags:
        """Tells whether it is flat over a stretch of its top, or has that top in two places."""
        found = np.zeros(len(self._best), bool)
        if self._tops:
            members, times, values = map(np.concatenate, zip(*self._tops, strict=True))
            for level, stretch in ((_LEVEL, _SHORT), (self._near, _LONG)):
                is_far = abs(times - self._times[members]) > stretch * self._division.span
                found[members[is_far & (values >= (self._best - level * self._size)[members])]] = True
        return found
