"""A point on every branch of one face, by interval arithmetic over the states and the whole range.

The box is divided until each part is shown to hold no equilibrium, or one simple arc of a branch. Folds are
no obstacle, as an arc may run along any of the coordinates.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from lampdsl.analysis.arithmetic.floats import Array, Mask
from lampdsl.analysis.arithmetic.intervals import Interval
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.continuation.axes import Axis
from lampdsl.analysis.continuation.curve import SPAN, Space
from lampdsl.analysis.roots.krawczyk import bounds_over, independent, krawczyk, rows_of
from lampdsl.analysis.roots.restricted import Restricted

_MAX_STATES = 6
# In parts, times the entries of the Jacobian.
_EFFORT = 400_000
# In the space's coordinates: a part that is not divided further, and a species that counts as absent.
_SMALL, _ABSENT = 1e-5, 1e-9


@dataclass
class Cover:
    """Rows of the problem's unknowns: `points` on the arcs, and `doubts` at the parts that stay undecided."""

    points: list[Array] = field(default_factory=list)
    doubts: list[Array] = field(default_factory=list)
    is_whole: bool = False


def inner_range(axis: Axis) -> tuple[float, float]:
    """At the very end of a range, as at a growth rate of 0, every state may be at rest."""
    return axis.value(1e-6), axis.value(1 - 1e-6)


def confirmed(problem: Restricted, points: list[Array], ends: tuple[float, float]) -> list[Array]:
    """Keeps those that are proved to lie on a branch which moves on with the param, and is not upright."""
    if not points:
        return []
    table = np.array(points)
    slack = abs(table) * np.append(np.full(table.shape[1] - 1, 1e-8), 1e-16) + 1e-30
    with np.errstate(all="ignore"):
        test = krawczyk(independent(problem, ends), Interval(table - slack, table + slack))
    return list(table[test.unique & test.free[:, -1]])


def cover(problem: Restricted, space: Space, reach: Array) -> Cover:
    """The last unknown is the param. `reach` bounds the size of each of the others. Raises Undecided."""
    size, (first, last), found = len(problem.indices), inner_range(space.axis), Cover()
    if size - 1 > _MAX_STATES:
        raise Undecided(f"{size - 1} states are too many for interval arithmetic")
    grid, curve = _Grid(problem, space), independent(problem, (first, last))
    low = np.append(np.where(problem.positive[:-1], 0, -reach), first)
    parts, effort = Interval(low[None], np.append(reach, last)[None]), 0
    with np.errstate(all="ignore"):
        while len((parts := grid.possible(parts)).low):
            if (effort := effort + (len(parts.low) + 100) * size * (size - 1)) > _EFFORT:
                found.doubts += list(parts.low / 2 + parts.high / 2)
                return found
            test, before = krawczyk(curve, parts), grid.widths(parts)
            parts = Interval(np.fmax(parts.low, test.image.low), np.fmin(parts.high, test.image.high))
            widths, inside = grid.widths(parts), np.all(parts.low <= parts.high, axis=1)
            is_small = (widths < _SMALL).all(axis=1)
            # An arc that leaves the feasible region may be inside it only for a short way.
            is_arc = inside & test.unique & (is_small | grid.is_inner(test.image))
            found.points += list(_on_arcs(problem, curve, rows_of(test.image, is_arc), test.free[is_arc]))
            is_blurred = (widths[:, -1] < 1e-12) | ~(test.smear[:, -1] > 0.2 * test.smear.sum(axis=1))
            is_asymptote = grid.is_far(parts) & (widths[:, -1] < _SMALL)
            is_doubt = inside & ~is_arc & ((is_small & is_blurred) | is_asymptote)
            found.doubts += list((parts.low / 2 + parts.high / 2)[is_doubt])
            left = inside & ~is_arc & ~is_doubt
            shrinks = (np.where(before > _ABSENT, widths / before, 1) < 0.5).any(axis=1)
            halves = grid.halves(rows_of(parts, left & ~shrinks), test.smear[left & ~shrinks])
            parts = Interval(*map(np.concatenate, zip(rows_of(parts, left & shrinks), halves, strict=True)))
    return replace(found, is_whole=True)


class _Grid:
    """Measures and divides parts in the coordinates of the space."""

    def __init__(self, problem: Restricted, space: Space) -> None:
        self.problem, self.axis, states = problem, space.axis, list(problem.indices[:-1])
        self.scales, self.farthest = space.scales[states], space.farthest[states]

    def _coordinates(self, values: Array) -> Array:
        return np.column_stack(
            [np.arcsinh(values[:, :-1] / self.scales), SPAN * self.axis.share(values[:, -1])]
        )

    def widths(self, parts: Interval) -> Array:
        return self._coordinates(parts.high) - self._coordinates(parts.low)

    def possible(self, parts: Interval) -> Interval:
        bounds = bounds_over(self.problem, parts)
        keep = np.asarray((self._coordinates(parts.high)[:, self.problem.positive] > _ABSENT).all(axis=1))
        for equation in self.problem.implied:
            keep &= bounds(equation).has_zero()
        return rows_of(parts, keep)

    def is_inner(self, parts: Interval) -> Mask:
        within = (parts.low[:, -1] >= self.axis.low) & (parts.high[:, -1] <= self.axis.high)
        return np.asarray(within & (parts.low[:, self.problem.positive] > 0).all(axis=1))

    def is_far(self, parts: Interval) -> Mask:
        """Tells which lie where a branch counts as having gone to infinity."""
        low, high = (self._coordinates(ends)[:, :-1] for ends in parts)
        return np.asarray(((low > self.farthest) | (high < -self.farthest)).any(axis=1))

    def halves(self, parts: Interval, smear: Array) -> Interval:
        """Cuts across what blurs the equations most, or else across the longest side."""
        widths, rows = self.widths(parts), np.arange(len(parts.low))
        smear = np.where(widths > np.append(np.full(len(self.scales), _SMALL), 1e-12), smear, 0)
        is_clear = np.all([np.isfinite(smear).all(1), smear.any(1), (widths[:, :-1] < 2).all(1)], axis=0)
        side = np.where(is_clear[:, None], smear, widths).argmax(axis=1)
        # Off centre, so that a round number does not end up on a cut.
        middle = 0.51 * self._coordinates(parts.low) + 0.49 * self._coordinates(parts.high)
        cuts = np.column_stack([self.scales * np.sinh(middle[:, :-1]), self.axis.value(middle[:, -1] / SPAN)])
        below, above = parts.high.copy(), parts.low.copy()
        below[rows, side] = above[rows, side] = np.clip(cuts, *parts)[rows, side]
        return Interval(np.concatenate([parts.low, above]), np.concatenate([below, parts.high]))


def _on_arcs(problem: Restricted, curve: Restricted, boxes: Interval, free: Array) -> Array:
    """Gives the middle of each arc, by Newton's method, if it also meets the equations that `curve` lacks."""
    points = boxes.low / 2 + boxes.high / 2
    if not len(points):
        return points
    for _ in range(8):
        residual, derivatives = curve.linearised(points)
        matrices = np.concatenate([derivatives, free[:, None]], axis=1)
        steps = np.linalg.solve(matrices, np.pad(residual, ((0, 0), (0, 1)))[..., None])[..., 0]
        points = np.clip(points - steps, *boxes)
    slack = 1e-9 * (abs(points) + boxes.high - boxes.low)
    bounds = bounds_over(problem, Interval(points - slack, points + slack))
    meets = np.ones(len(points), bool)
    for equation in problem.equations:
        meets &= bounds(equation).has_zero()
    return np.asarray(points[meets])
