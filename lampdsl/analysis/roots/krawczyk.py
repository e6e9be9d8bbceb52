"""Every root in a box, by interval arithmetic: Krawczyk's test shows that a part holds one root or none."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from sympy import S

from lampdsl.analysis.arithmetic.floats import Array, Mask
from lampdsl.analysis.arithmetic.intervals import Interval, Intervals, add, multiply, negate
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.roots.found import Found
from lampdsl.analysis.roots.restricted import Restricted, distinct

Box = Mapping[int, tuple[float, float]]

WIDEST = 1e100
_MAX_UNKNOWNS = 8
_MAX_PARTS = 20_000
_MAX_ROOTS = 200
# Parts are halved on a scale that is linear within this of 0, and logarithmic beyond.
_KNEE = 1e-3


def boxed_roots(problem: Restricted, box: Box, scale: float) -> Found:
    """A state that `box` leaves open gets the widest range in which a proof succeeds.

    Raises Undecided if none.
    """
    if not problem.indices or any(equation.has(S.NaN, S.ComplexInfinity) for equation in problem.equations):
        raise Undecided("where species are absent, the rates are at the edge of having a value")
    square = _square(problem)
    seen: list[Array] = []
    for reach in dict.fromkeys((WIDEST, 1e3 * scale, 10 * scale)):
        ranges = {}
        for index, positive in zip(problem.indices, problem.positive, strict=True):
            low, high = box.get(index, (-reach, reach))
            ranges[index] = (max(low, 0.0) if positive else low, high)
        with np.errstate(all="ignore"):
            centres, settled = _subdivide(problem, square, np.array(list(ranges.values())))
        if settled and all(map(square.enclose, centres)):
            return Found(distinct([r for x in (*centres, *seen) if (r := problem.polish(x))]), box=ranges)
        if box.keys() >= set(problem.indices):
            break
        # A root that a wider box showed is a root all the same, unless they are without number.
        seen = seen + centres if len(centres) <= 10 else []
    raise Undecided("interval arithmetic could not separate the roots: some may be multiple, or form a curve")


def _square(problem: Restricted) -> Restricted:
    """Chooses as many independent equations as there are unknowns."""
    size = len(problem.indices)
    if size > _MAX_UNKNOWNS:
        raise Undecided(
            f"the rates are not algebraic, and {size} states are too many for interval arithmetic"
        )
    if len(problem.equations) == size:
        return problem
    points = np.exp(np.random.default_rng(0).normal(size=(8, size)))
    for derivatives in problem.linearised(points)[1]:
        rows: list[int] = []
        derivatives = np.nan_to_num(
            derivatives / np.maximum(abs(derivatives).max(axis=1, keepdims=True), 1e-300)
        )
        for row in range(len(derivatives)):
            if np.linalg.matrix_rank(derivatives[[*rows, row]], tol=1e-10) > len(rows):
                rows.append(row)
        if len(rows) == size:
            return replace(problem, equations=tuple(problem.equations[row] for row in rows))
    raise Undecided("the rates are not algebraic, and the equilibria may form a curve")


def _over(problem: Restricted, parts: Interval) -> Intervals:
    return Intervals(dict(zip(problem.unknowns, map(Interval, parts.low.T, parts.high.T), strict=True)))


def _rows(parts: Interval, chosen: Any) -> Interval:
    return Interval(parts.low[chosen], parts.high[chosen])


def _subdivide(problem: Restricted, square: Restricted, ranges: Array) -> tuple[list[Array], bool]:
    """Gives a point near each root that was found, and whether the rest of the box is shown to have none."""
    parts = Interval(ranges[None, :, 0], ranges[None, :, 1])
    centres: list[Array] = []
    settled = True
    for _ in range(100 * len(ranges)):
        bounds, keep = _over(problem, parts), np.all(parts.low <= parts.high, axis=1)
        for equation in problem.equations:
            keep &= bounds(equation).has_zero()
        parts = _rows(parts, keep)
        if not 0 < len(parts.low) <= _MAX_PARTS or len(centres) > _MAX_ROOTS:
            break
        image, unique = _krawczyk(square, parts)
        parts = Interval(np.fmax(parts.low, image.low), np.fmin(parts.high, image.high))
        # Newton's method has to reach the root from the middle, so a wide image is narrowed further first.
        unique &= np.all(image.high - image.low <= 1e-6 * abs(image.low) + 1e-12, axis=1)
        inside = np.all(parts.low <= parts.high, axis=1)
        centres += list(((image.low + image.high) / 2)[unique & inside])
        stuck = np.all(parts.high - parts.low <= 1e-14 * abs(parts.low) + 1e-30, axis=1)
        settled &= not np.any(stuck & inside & ~unique)
        parts = _halves(_rows(parts, inside & ~unique & ~stuck))
    return centres, settled and not len(parts.low)


def _halves(parts: Interval) -> Interval:
    low, high = np.arcsinh(parts.low / _KNEE), np.arcsinh(parts.high / _KNEE)
    rows, widest = np.arange(len(low)), np.argmax(high - low, axis=1)
    # Off centre, so that a round number does not end up on a cut.
    cut = _KNEE * np.sinh(0.51 * low + 0.49 * high)[rows, widest]
    cut = np.clip(cut, parts.low[rows, widest], parts.high[rows, widest])
    below, above = parts.high.copy(), parts.low.copy()
    below[rows, widest] = above[rows, widest] = cut
    return Interval(np.concatenate([parts.low, above]), np.concatenate([below, parts.high]))


def _times(matrix: Interval, vector: Interval) -> Interval:
    """Gives the product along the last axis of both."""
    terms = multiply(matrix, Interval(vector.low[..., None, :], vector.high[..., None, :]))
    return reduce(add, map(Interval, np.moveaxis(terms.low, -1, 0), np.moveaxis(terms.high, -1, 0)))


def _krawczyk(problem: Restricted, parts: Interval) -> tuple[Interval, Mask]:
    """Boxes that hold all the roots of the parts (NaN where nothing is known), and which hold exactly one."""
    count, size = parts.low.shape
    middle = parts.low / 2 + parts.high / 2
    at_middle, residual = _over(problem, Interval(middle, middle)), np.empty((2, count, size))
    for row, equation in enumerate(problem.equations):
        residual[0, :, row], residual[1, :, row] = at_middle(equation)
    derivatives = problem.linearised(middle)[1]
    derivatives[~np.isfinite(determinant := np.linalg.det(derivatives)) | (determinant == 0)] = np.eye(size)
    inverse = Interval(*[np.linalg.inv(derivatives)] * 2)
    step = _times(inverse, Interval(*residual))

    # The test is made on a slightly larger box, so that it can pass for a root on a part's edge.
    margin = 0.05 * (parts.high - parts.low) + 4 * (step.high - step.low) + 1e-14 * abs(middle) + 1e-300
    wider = Interval(parts.low - margin, parts.high + margin)
    bounds, columns = _over(problem, wider), np.zeros((2, count, size, size))
    for equation in problem.equations:
        bounds(equation)
    rough = np.broadcast_to(bounds.rough, count)
    for (row, column), derivative in problem.jacobian.items():
        columns[0, :, column, row], columns[1, :, column, row] = bounds(derivative)
    product = _times(Interval(inverse.low[:, None], inverse.high[:, None]), Interval(*columns))
    shrink = add(
        Interval(np.eye(size), np.eye(size)), negate(Interval(*(np.swapaxes(p, 1, 2) for p in product)))
    )
    spread = _times(shrink, add(wider, Interval(-middle, -middle)))
    image = add(add(Interval(middle, middle), negate(step)), spread)
    known = ~rough & np.all(np.isfinite(image.low) & np.isfinite(image.high) & np.isfinite(margin), axis=1)
    image = Interval(*(np.where(known[:, None], bound, np.nan) for bound in image))
    return image, np.all((image.low > wider.low) & (image.high < wider.high), axis=1)
