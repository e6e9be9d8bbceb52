"""Taylor models, after Berz and Makino: a polynomial, and a bound on how far a function may be from it.

Each array ends in an axis of cells, and the variable runs from −1 to 1 over a cell. Unlike intervals, these
see that terms cancel, so their bounds close in as a high power of the cell's width. Rounding is not directed.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from lampdsl.runtime.arrays import Flags, Floats

# A few units in the last place.
ROUNDING = 2.0**-49
_TERMS = 8
_NEWTON_STEPS = 3


@dataclass(frozen=True)
class TaylorModel:
    """`terms` is [power, cell]. The function lies within `error` of that, and from `low` to `high`.

    Rounding alone moves its value by about ROUNDING · `scale`.
    """

    terms: Floats
    error: Any
    low: Any
    high: Any
    scale: Any

    @property
    def centre(self) -> Floats:
        return self.terms[0]

    @cached_property
    def reach(self) -> Floats:
        """Bounds how far the function is from `centre`."""
        return abs(self.terms[1:]).sum(axis=0) + self.error

    @property
    def mean(self) -> Floats:
        return (1 / np.arange(1, len(self.terms) + 1, 2)) @ self.terms[::2]

    def beyond(self, degree: int) -> Floats:
        """Bounds how far the function is from its terms up to this degree."""
        return abs(self.terms[degree + 1 :]).sum(axis=0) + self.error

    def turning_point(self, cells: Flags) -> Floats:
        """Gives where the polynomial's slope is 0 in each of these cells, or else some place in it."""
        terms = np.broadcast_to(self.terms, (len(self.terms), len(cells)))[:, cells]
        slope = np.polynomial.polynomial.polyder(_padded(terms, 3))
        both, place = (slope, np.polynomial.polynomial.polyder(slope)), np.zeros(slope.shape[1])
        for _ in range(_NEWTON_STEPS):
            first, second = (np.polynomial.polynomial.polyval(place, each, tensor=False) for each in both)
            place = np.clip(np.where(second != 0, place - first / second, place), -1, 1)
        return np.nan_to_num(place)

    def within(self, low: Any, high: Any) -> "TaylorModel":
        """Narrows it to bounds that are known by other means."""
        return enclosed(
            self.terms, self.error, np.clip(self.low, low, high), np.clip(self.high, low, high), self.scale
        )

    def __neg__(self) -> "TaylorModel":
        return TaylorModel(-self.terms, self.error, -self.high, -self.low, self.scale)

    def __add__(self, other: "TaylorModel") -> "TaylorModel":
        terms, error = _sum(self.terms, other.terms), self.error + other.error
        return enclosed(terms, error, self.low + other.low, self.high + other.high, self.scale + other.scale)

    def __sub__(self, other: "TaylorModel") -> "TaylorModel":
        return self + -other

    def __mul__(self, other: "TaylorModel") -> "TaylorModel":
        terms, error = _product(self.terms, self.error, other.terms, other.error)
        # Where 0 meets an infinite bound, the other corners decide.
        corners = [x * y for x in (self.low, self.high) for y in (other.low, other.high)]
        scale = abs(self.centre) * other.scale + abs(other.centre) * self.scale
        return enclosed(terms, error, reduce(np.fmin, corners), reduce(np.fmax, corners), scale)

    def put_into(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Gives the terms and the error of a polynomial in it, whose coefficients are [power, cell]."""
        terms, error = coefficients[-1:], np.zeros(1)
        for coefficient in coefficients[-2::-1]:
            terms, error = _product(terms, error, self.terms, self.error)
            terms[0] += coefficient
        return terms, error


def constant(value: Any) -> TaylorModel:
    value = np.array(value, float, ndmin=1)
    return TaylorModel(value[None], np.zeros(1), value, value, abs(value))


def between(low: Any, high: Any) -> TaylorModel:
    """Models a function of which only the bounds are known."""
    return enclosed(np.zeros((1, 1)), np.full(1, np.inf), low, high, 0.0)


def variable(low: Floats, high: Floats) -> TaylorModel:
    radius = (high - low) / 2
    return TaylorModel(np.array([low + radius, radius]), np.zeros(1), low, high, np.maximum(-low, high))


def enclosed(terms: Floats, error: Any, low: Any, high: Any, scale: Any) -> TaylorModel:
    """Takes the tighter of the polynomial's bounds and those given. A useless polynomial is dropped."""
    least, most = _bounds(terms)
    radius = np.where(low == high, 0.0, (high - low) / 2)
    is_useless = ~((error <= radius) & np.isfinite(most - least + error)) | (radius == 0)
    if is_useless.any():
        middle = np.where(np.isfinite(radius), low + radius, 0.0)
        terms, error = np.where(is_useless, 0.0, terms), np.where(is_useless, radius, error)
        terms[0] = np.where(is_useless, middle, terms[0])
        least, most = np.where(is_useless, low, least), np.where(is_useless, high, most)
    # Rounding must neither narrow the bounds, where large terms cancel, nor turn them around.
    margin = error + ROUNDING * (error + (most - least))
    low, high = (np.fmin(np.fmax(end, low), high) for end in (least - margin, most + margin))
    return TaylorModel(terms, error, low, high, scale)


def chosen(is_first: Flags, is_second: Flags, a: TaylorModel, b: TaylorModel) -> TaylorModel:
    """Gives `a` in some cells and `b` in others. In the rest, the function may be either."""
    if is_first.all() or is_second.all():
        return a if is_first.all() else b

    def pick(first: Any, second: Any, either: Any) -> Any:
        return np.where(is_first, first, np.where(is_second, second, either))

    count = max(len(a.terms), len(b.terms))
    first, second = _padded(a.terms, count), _padded(b.terms, count)
    return enclosed(
        np.where(is_second, second, first),
        pick(a.error, b.error, np.maximum(a.error, b.error + abs(first - second).sum(axis=0))),
        pick(a.low, b.low, np.fmin(a.low, b.low)),
        pick(a.high, b.high, np.fmax(a.high, b.high)),
        pick(a.scale, b.scale, np.fmin(a.scale, b.scale)),
    )


def _padded(terms: Floats, count: int) -> Floats:
    missing = count - len(terms)
    return np.concatenate([terms, np.zeros((missing, terms.shape[1]))]) if missing > 0 else terms


def _sum(a: Floats, b: Floats) -> Floats:
    return _padded(a, len(b)) + _padded(b, len(a))


def _product(a: Floats, a_error: Any, b: Floats, b_error: Any) -> tuple[Floats, Floats]:
    if len(a) > len(b):
        return _product(b, b_error, a, a_error)
    terms = np.zeros((len(a) + len(b) - 1, max(a.shape[1], b.shape[1])))
    for power, factor in enumerate(a):
        terms[power : power + len(b)] += factor * b
    error = abs(terms[_TERMS:]).sum(axis=0)
    if np.any(a_error) or np.any(b_error):
        error = error + a_error * (abs(b).sum(axis=0) + b_error) + b_error * abs(a).sum(axis=0)
    return terms[:_TERMS], error


def _bounds(terms: Floats) -> tuple[Floats, Floats]:
    """They are exact for a parabola, and for a polynomial that is seen to be monotone."""
    if len(terms) <= 2:
        reach = abs(terms[1:]).sum(axis=0)
        return terms[0] - reach, terms[0] + reach
    centre, slope, bend, sizes = terms[0], abs(terms[1]), terms[2], abs(terms[2:])
    rest, at_vertex = sizes[1:].sum(axis=0), np.where(slope < 2 * sizes[0], -(slope**2) / (4 * bend), bend)
    least, most = np.minimum(bend - slope, at_vertex) - rest, np.maximum(bend + slope, at_vertex) + rest
    is_monotone = slope >= np.arange(2, len(terms)) @ sizes
    even, odd = terms[2::2].sum(axis=0), abs(terms[1::2].sum(axis=0))
    return centre + np.where(is_monotone, even - odd, least), centre + np.where(is_monotone, even + odd, most)
