"""Samples of a course that show all its swings, for its period or for a figure."""

from typing import Any

import numpy as np

from lampdsl.analysis.claims.cells import Look, Subdivision
from lampdsl.analysis.claims.courses import Course
from lampdsl.analysis.claims.extremes import greatest
from lampdsl.analysis.claims.frame import Effort
from lampdsl.runtime.arrays import Flags, Floats

# As shares of the range: what a cell may hide anywhere, and what it may at a turn or a crossing.
_COARSE, _FINE = 1e-4, 1e-9
_STILL = 1e-7  # of the values' size
# A jump is located to this share of the window.
_SHARP = 1e-11
# What the eye sees in a figure, as a share of the range; and the most times that are added to show it.
_VISIBLE, _MOST_STRAYS = 0.01, 20_000


def swings(course: Course, effort: Effort) -> tuple[list[tuple[Floats, Floats]], Flags]:
    """Gives each member's times and values, and marks those that may have swings which these miss.

    The samples are close where it turns, and where it passes the middle of its range.
    """
    top, bottom = (greatest(course, effort, sign) for sign in (1, -1))
    middle, size = (top.values + bottom.values) / 2, np.maximum(top.values, -bottom.values)
    height = np.where(top.values - bottom.values > _STILL * size, top.values - bottom.values, np.inf)
    division, everyone = Subdivision(course, effort.is_rough), np.arange(len(course))
    found, is_unsure = (
        [(everyone, top.times), (everyone, bottom.times)],
        top.gaps + bottom.gaps > _COARSE * height,
    )

    def find(look: Look) -> tuple[Any, ...]:
        model, members = look.model, look.cells.members
        slope = abs(model.terms[1]) if len(model.terms) > 1 else 0.0
        turns = slope < 8 * model.beyond(1)
        crosses = (model.low < middle[members]) & (middle[members] <= model.high)
        hidden = np.where(
            crosses, model.beyond(1), np.where(turns, model.error, model.error * _FINE / _COARSE)
        )
        hidden = np.maximum(hidden, turns * model.beyond(2) * _FINE / _COARSE)
        is_open = ~(hidden <= _FINE * height[members] + look.rounding) & np.isfinite(height[members])
        is_open &= ~(look.jumps & (look.cells.high - look.cells.low <= _SHARP * division.span))
        return is_open, turns, model.turning_point(np.ones(len(members), bool))

    while len(division.cells):
        cells = division.cells
        is_open, turns, places = division.looks(find)
        chosen = division.can_cut(is_open)
        is_unsure[cells.members[is_open & ~chosen & ~division.is_narrowest]] = True
        done, is_turn = cells[~chosen], ~chosen & turns
        found += [(done.members, done.low), (done.members, done.high)]
        found.append((cells.members[is_turn], cells[is_turn].at(places[is_turn])))
        division.cut(chosen)
    members, times = map(np.concatenate, zip(*found, strict=True))
    keys = np.unique(members + 1j * np.nan_to_num(times, nan=course.window[0]))
    members, times = keys.real.astype(np.int64), keys.imag.copy()
    values = np.where(np.isnan(middle[members]), np.nan, course.values(members, times))
    ends = np.searchsorted(members, everyone[1:])
    return list(zip(np.split(times, ends), np.split(values, ends), strict=True)), is_unsure


def strays(course: Course, grid: Floats) -> Floats:
    """Gives the times at which a course of one member is visibly off the lines between those of the grid."""
    drawn = course.values(np.zeros(len(grid), np.int64), grid)
    if not np.isfinite(drawn).all():
        return grid[:0]
    division, height, found = Subdivision(course, False), np.ptp(drawn) + _STILL * abs(drawn).max(), []

    def find(look: Look) -> tuple[Any, ...]:
        middles = course.values(look.cells.members, look.cells.at(0.0))
        is_bounded = np.isfinite(look.model.error)
        return (
            look.model.beyond(1) - look.rounding,
            look.jumps,
            is_bounded,
            np.where(is_bounded, middles, drawn[0]),
        )

    while len(division.cells):
        cells = division.cells
        bends, jumps, is_bounded, middles = division.looks(find)
        height = np.fmax(height, np.ptp(middles))
        is_sharp = jumps & (cells.high - cells.low <= _SHARP * division.span)
        chosen = division.can_cut(~(bends <= _VISIBLE * height / 4) & ~is_sharp)
        if (~chosen & ~is_sharp & ~is_bounded).any():  # A pole would flatten the rest of the curve.
            return grid[:0]
        found += [cells.low[~chosen], cells.high[~chosen]]
        division.cut(chosen)
    times = np.unique(np.concatenate(found))
    distances = abs(course.values(np.zeros(len(times), np.int64), times) - np.interp(times, grid, drawn))
    farthest = np.argsort(-distances)[: min(np.count_nonzero(distances > _VISIBLE * height), _MOST_STRAYS)]
    return times[farthest]
