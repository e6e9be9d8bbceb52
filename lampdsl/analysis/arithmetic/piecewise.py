"""A piecewise linear function as one node of an expression, however many knots it has."""

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from sympy import AtomicExpr, Expr, Rational, S

from lampdsl.model.functions import Less, RealFunction, Select, Stepwise


class Line(NamedTuple):
    intercept: Fraction
    slope: Fraction

    def of(self, x: Expr) -> Expr:
        return Rational(self.intercept) + Rational(self.slope) * x


class Pieces(AtomicExpr):
    """There is one more of `lines` than of `knots`, and a knot belongs to the line on its right.

    The function has no value below `low` or above `high`, unless those are None.
    """

    is_number = False
    is_commutative = True

    knots: tuple[Fraction, ...]
    lines: tuple[Line, ...]
    low: Fraction | None
    high: Fraction | None
    digest: str

    def __new__(
        cls, knots: Sequence[Fraction], lines: Sequence[Line], low: Fraction | None, high: Fraction | None
    ) -> Self:
        self: Self = super().__new__(cls)
        bends = [index for index, (left, right) in enumerate(pairwise(lines)) if left != right]
        self.knots = tuple(knots[index] for index in bends)
        self.lines = (lines[0], *(lines[index + 1] for index in bends))
        self.low, self.high = low, high
        self.digest = hashlib.sha256(repr(self.__getnewargs__()).encode()).hexdigest()[:24]
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.knots, self.lines, self.low, self.high

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def _sympystr(self, printer: Any) -> str:
        return self.digest

    def __call__(self, x: Expr) -> Expr:
        is_stepwise = not any(line.slope for line in self.lines)
        return PiecewiseConstant(self, x) if is_stepwise else PiecewiseLinear(self, x)

    @cached_property
    def derivative(self) -> "Pieces":
        return Pieces(self.knots, [Line(line.slope, Fraction(0)) for line in self.lines], self.low, self.high)

    def from_zero(self) -> "Pieces":
        """Gives the same values from 0 up, and goes on smoothly below 0."""
        first, low = bisect_right(self.knots, 0), self.low if self.low and self.low > 0 else None
        return Pieces(self.knots[first:], self.lines[first:], low, self.high)

    def line_at(self, x: Any) -> Line | None:
        if (self.low is not None and x < self.low) or (self.high is not None and x > self.high):
            return None
        return self.lines[bisect_right(self.knots, x)]

    def as_conditions(self, x: Expr, first: int = 0, last: int | None = None) -> Expr:
        """Writes it in a model's own functions, where it has a value."""
        if first == (last := len(self.knots) if last is None else last):
            return self.lines[first].of(x)
        middle = (first + last) // 2
        sides = self.as_conditions(x, first, middle), self.as_conditions(x, middle + 1, last)
        return Select(Less(x, Rational(self.knots[middle])), *sides)

    @cached_property
    def signs(self) -> dict[int, frozenset[int]]:
        """Gives the signs that it may have, by the sign of its argument."""
        far = 1 + max(map(abs, self.knots), default=Fraction(0))
        at_zero = self.lines[bisect_right(self.knots, 0)].intercept
        found: dict[int, set[int]] = {-1: set(), 0: {_sign(at_zero)}, 1: set()}
        for start, stop in pairwise(sorted({-far, Fraction(0), *self.knots, far})):
            intercept, slope = self.lines[bisect_right(self.knots, start)]
            ends = [intercept + slope * x for x in (start, stop) if x or intercept or not slope]
            ends += [slope * x for x in (start, stop) if abs(x) == far and slope]
            found[1 if stop > 0 else -1] |= set(map(_sign, ends))
        return {side: frozenset(each | {0} if {-1, 1} <= each else each) for side, each in found.items()}

    @cached_property
    def arrays(self) -> "Arrays":
        anchors = (*(self.knots[:1] or [Fraction(0)]), *self.knots)
        # A line through the origin is measured from there, so that a rare species keeps its digits.
        anchors = tuple(x if line.intercept else x * 0 for x, line in zip(anchors, self.lines, strict=True))
        rows = [(x, a + b * x, b) for x, (a, b) in zip(anchors, self.lines, strict=True)]
        limits = [
            [a + b * x for a, b in sides] for x, sides in zip(self.knots, pairwise(self.lines), strict=True)
        ]
        return Arrays(
            np.array(self.knots, float),
            np.array(rows, float).T,
            np.array(limits, float).reshape(-1, 2),
            np.cumsum([0, *(left != right for left, right in limits)]),
            -np.inf if self.low is None else float(self.low),
            np.inf if self.high is None else float(self.high),
        )

    def on_floats(self, x: Any) -> Any:
        table = self.arrays
        value, _ = table.on_line(table.knots.searchsorted(x, "right"), x)
        return np.where((x >= table.low) & (x <= table.high), value, np.nan)[()]


class Arrays(NamedTuple):
    """The pieces in floats. `lines` has rows of an argument, the value there, and the slope.

    `limits` has the values to both sides of each knot, and `jumps` counts those before each line.
    """

    knots: Any
    lines: Any
    limits: Any
    jumps: Any
    low: float
    high: float

    def on_line(self, index: Any, x: Any) -> tuple[Any, Any]:
        """Gives the value, and the size of the terms in it."""
        anchor, level, slope = self.lines[:, index]
        x = np.where(slope == 0, anchor, x)
        return level + slope * (x - anchor), abs(level) + abs(slope) * (abs(x) + abs(anchor))


def _sign(value: Fraction) -> int:
    return (value > 0) - (value < 0)


class PiecewiseLinear(RealFunction):
    """`PiecewiseLinear(pieces, x)`."""

    @classmethod
    def eval(cls, *args: Any) -> Expr | None:
        pieces, x = args
        if x is S.NaN:
            return x
        if x.is_number and x.is_comparable:
            line = pieces.line_at(Fraction(x.p, x.q) if x.is_Rational else float(x))
            return S.NaN if line is None else line.of(x) if line.slope else Rational(line.intercept)
        return None if pieces.knots or (pieces.low, pieces.high) != (None, None) else pieces.lines[0].of(x)

    def partials(self) -> tuple[Expr, ...]:
        return S.Zero, self.args[0].derivative(self.args[1])


class PiecewiseConstant(Stepwise, PiecewiseLinear):
    pass


def in_conditions(expr: Expr) -> Expr:
    """Gives the expression in a form that can be shown and stored."""
    return expr.replace(PiecewiseLinear, Pieces.as_conditions)
