"""Cuts the window of a course into cells of time, and cuts again those that a measure cannot yet trust."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lampdsl.analysis.arithmetic.taylor_models import ROUNDING, TaylorModel
from lampdsl.analysis.claims.courses import Course
from lampdsl.codegen.abi import SAME_INSTANT
from lampdsl.runtime.arrays import Flags, Floats, Ints

_CELLS_AT_ONCE = 8192
# A rough effort cuts elsewhere.
_PARTS = {False: 8, True: 7}
# The cells that a course may take in all, that each member may, and that each of the solver's steps adds.
_SHARED_BUDGET, _OWN_BUDGET, _BUDGET_OF_A_STEP = 2_000_000, 10_000, 200
_MAX_CELLS = 4_000_000
# Of the time itself. A cell of one double would not show a pole beside it.
_NARROWEST = 2.0**-48
# Near time zero, doubles are finer than any model needs.
_FINEST_SHARE = 1e-30
# Where a function may leave its domain, it is sampled at least so closely, as a share of the window.
_SEARCH_FOR_GAPS = 1 / 4096
_UNDERFLOW = 1e-300


@dataclass(frozen=True)
class Cells:
    """Each has the times from `low` to `high`, with both. The next one starts at the double after that."""

    members: Ints
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, chosen: Any) -> "Cells":
        return Cells(self.members[chosen], self.low[chosen], self.high[chosen])

    def at(self, places: Floats | float) -> Floats:
        """Gives the times at these places, from −1 to 1."""
        return np.clip(self.low + (self.high - self.low) * (places + 1) / 2, self.low, self.high)

    def cut(self, parts: int) -> "Cells":
        low = np.stack([self.at(place) for place in np.linspace(-1, 1, parts + 1)[:-1]], axis=1)
        high = np.column_stack([np.nextafter(low[:, 1:], -np.inf), self.high])
        return Cells(np.repeat(self.members, parts), low.ravel(), high.ravel())[(low <= high).ravel()]


@dataclass(frozen=True)
class Look:
    """The course over some cells. It may jump where `jumps`, and lack a value where `gaps`."""

    cells: Cells
    model: TaylorModel
    jumps: Flags
    gaps: Flags

    @cached_property
    def rounding(self) -> Floats:
        """No closer look can tell values apart that differ by less."""
        return ROUNDING * np.nan_to_num(self.model.scale, posinf=0.0) + _UNDERFLOW


class Subdivision:
    """`cells` are those in doubt. A member that has no value at some time has `failed`."""

    def __init__(self, course: Course, is_rough: bool) -> None:
        self.course, self._parts = course, _PARTS[is_rough]
        (start, end), (members, low) = course.window, course.edges()
        self.span, self.failed = end - start, np.zeros(len(course), bool)
        is_last = np.append(members[1:] != members[:-1], True)
        high = np.where(is_last, end, np.nextafter(np.roll(low, -1), -np.inf))
        # An event that only rounding parts from the start of the window comes before it.
        self.cells = Cells(members, low, high)[is_last | (high >= start + SAME_INSTANT * abs(start))]
        steps = np.bincount(members, minlength=len(course))
        self._budget = max(_SHARED_BUDGET // len(course), _OWN_BUDGET) + _BUDGET_OF_A_STEP * steps

    def looks(self, find: Callable[[Look], tuple[Any, ...]]) -> Iterator[Any]:
        """Gives what `find` gives for each cell."""
        found = []
        for first in range(0, len(self.cells), _CELLS_AT_ONCE):
            cells = self.cells[first : first + _CELLS_AT_ONCE]
            model, numbers = self.course.bounds(cells.members, cells.low, cells.high)
            gaps = numbers.gaps & (cells.high - cells.low > _SEARCH_FOR_GAPS * self.span)
            found.append(np.broadcast_arrays(cells.low, *find(Look(cells, model, numbers.jumps, gaps)))[1:])
        return map(np.concatenate, zip(*found, strict=True))

    def values(self, members: Ints, times: Floats) -> Floats:
        values = self.course.values(members, times) if len(times) else times
        self.failed[members[np.isnan(values)]] = True
        return values

    @property
    def is_at_zero(self) -> Flags:
        return np.maximum(-self.cells.low, self.cells.high) <= _FINEST_SHARE * self.span

    @property
    def is_narrowest(self) -> Flags:
        low, high = self.cells.low, self.cells.high
        return (high - low <= _NARROWEST * np.maximum(-low, high)) | self.is_at_zero

    def can_cut(self, wanted: Flags) -> Flags:
        """Gives those of the wanted cells that are wide enough, and within their member's budget."""
        members = self.cells.members
        wanted = wanted & ~self.is_narrowest & ~self.failed[members]
        costs = np.bincount(members[wanted], minlength=len(self.course)) * self._parts
        is_within = costs <= self._budget
        is_within &= np.cumsum(costs * is_within) <= max(_MAX_CELLS, self._parts * len(members) // 2)
        self._budget = self._budget - costs * is_within
        return wanted & is_within[members]

    def cut(self, chosen: Flags) -> None:
        self.cells = self.cells[chosen].cut(self._parts)
