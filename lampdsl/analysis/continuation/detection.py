"""Finds and names the bifurcations along a path.

The tests are the real parts of the exponents, in order of size, and the param's share of the tangent. Unlike
determinants, they see two exponents that cross together, and take no neutral saddle for a Hopf point.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.interpolate import barycentric_interpolate
from scipy.optimize import minimize_scalar

from lampdsl.analysis.arithmetic.floats import Array
from lampdsl.analysis.continuation.findings import Kind
from lampdsl.analysis.continuation.growth import Growth
from lampdsl.analysis.continuation.tracing import Path

# How far from a crossing, or from the edge of a face, the equations are well conditioned.
_CLEAR = 3e-4
_MARGIN = 3e-5


@dataclass(frozen=True)
class Event:
    """`coordinates` and `tangent` are in the curve's coordinates.

    At a crossing, another curve of its face meets it.
    """

    kind: Kind
    arclength: float
    coordinates: Array
    tangent: Array
    period: float | None = None
    invaders: tuple[str, ...] = ()
    is_crossing: bool = False


class Inspection:
    """`arclengths` are those of the path that are feasible, and clear of the edge of its face."""

    def __init__(self, path: Path, growth: Growth) -> None:
        self.path, self.growth, curve = path, growth, path.curve
        self.exponents = cache(
            lambda s: growth.exponents(curve.space.values(curve.whole(path.at(s).coordinates)))
        )
        first, last = path.feasible
        margin = min(_MARGIN, (last - first) / 4)
        first, last = first + margin * (path.ends[0] == "edge"), last - margin * (path.ends[1] == "edge")
        self.arclengths = [first, *(s for s in path.arclengths.tolist() if first < s < last), last]

    def events(self) -> Iterator[Event]:
        if self.path.is_upright:  # Its tests are all 0, and would show only their rounding.
            return
        for arclength in self._zeros(self._progress):
            yield self._crossing(arclength) or self._event("fold", arclength)
        for block, is_outward in enumerate(self.growth.is_outward):
            # Only the leading exponent of absent species has a direction in which none of them is negative.
            count = 1 if is_outward else max(len(self.exponents(s)[block]) for s in self.arclengths)
            for rank in range(count):
                test = partial(self._rate, block, rank)
                yield from filter(
                    None, (self._named(block, rank, arclength) for arclength in self._zeros(test))
                )

    def _progress(self, arclength: float) -> float:
        share = float(self.path.at(arclength).tangent[-1])
        return share if abs(share) > 1e-11 else 0.0

    def _rate(self, block: int, rank: int, arclength: float) -> float:
        """With delays, the exponents that are not listed lie left of those that are."""
        exponents = self.exponents(arclength)[block]
        rate = float(exponents[min(rank, len(exponents) - 1)].real)
        return 0.0 if math.isnan(rate) else rate

    def _zeros(self, test: Callable[[float], float]) -> Iterator[float]:
        arclengths = sorted([*self.arclengths, *self._dips(test)])
        signed = [(index, s) for index, s in enumerate(arclengths) if test(s)]
        for (i, start), (j, stop) in pairwise(signed):
            if (test(start) > 0) != (test(stop) > 0) and (j - i <= 2 or stop - start < _CLEAR):
                yield self.path.root(test, start, stop)

    def _dips(self, test: Callable[[float], float]) -> Iterator[float]:
        """Finds where the test changes sign twice between points."""
        arclengths, values = np.array(self.arclengths), np.array(list(map(test, self.arclengths)))
        sizes, signs, lengths = abs(values), np.sign(values), np.diff(arclengths)
        derivatives = np.diff(sizes) / lengths
        fall = np.maximum(-derivatives[:-1], derivatives[1:]) * (lengths[:-1] + lengths[1:])
        is_dip = (derivatives[:-1] < 0) & (derivatives[1:] >= 0) & (sizes[1:-1] < fall)
        for i in 1 + np.flatnonzero(is_dip & (signs[:-2] * signs[1:-1] > 0) & (signs[1:-1] * signs[2:] > 0)):
            found = minimize_scalar(
                lambda s, i=i: signs[i] * test(arclengths[i] + s),
                bounds=(-lengths[i - 1], lengths[i]),
                options={"xatol": 1e-7},
            )
            if found.fun < -1e-10 * max(sizes[i - 1], sizes[i + 1]):
                yield float(arclengths[i] + found.x)

    def _event(
        self, kind: Kind, arclength: float, period: float | None = None, invaders: tuple[str, ...] = ()
    ) -> Event:
        point = self.path.at(arclength)
        return Event(kind, arclength, point.coordinates, point.tangent, period, invaders)

    def _named(self, block: int, rank: int, arclength: float) -> Event | None:
        exponents, field = self.exponents(arclength)[block], self.growth.field
        if rank >= len(exponents) or np.isnan(exponents[0]):
            return None
        exponent, invaders = exponents[rank], self.growth.invaders[block]
        before, after = (self._rate(block, rank, arclength + way * _MARGIN) for way in (-1, 1))
        jumps = abs(exponent.real) > 1e-2 * min(abs(before), abs(after))
        if self.growth.is_outward[block]:
            leading = exponents[exponents.real >= exponent.real - 1e-9]
            is_pole = abs(exponent.real) > 10 * max(abs(before), abs(after))
            is_invasion = (abs(leading.imag) < 1e-9).any() and not is_pole
            return self._event("transcritical", arclength, invaders=invaders) if is_invasion else None
        if jumps:
            return self._crossing(arclength) or self._event(
                "corner" if field.has_switches else "degenerate", arclength
            )
        # Rounding can split a double real exponent into a pair.
        if (turn := abs(exponent.imag)) > 1e-7 * (1 if field.dynamics.is_map else abs(exponents).max()):
            if not field.dynamics.is_map:
                return self._event("hopf", arclength, 2 * math.pi / turn)
            is_flip = turn > math.pi - 1e-7
            return self._event("flip" if is_flip else "neimark-sacker", arclength, 2 * math.pi / turn)
        # A conserved total may hide the invader behind the state that it displaces.
        hidden = self.path.curve.face if field.laws and not invaders else frozenset()
        kind: Kind = "transcritical" if invaders or hidden else "degenerate"
        invaders = invaders or tuple(field.names[index] for index in hidden if len(hidden) == 1)
        return self._crossing(arclength) or self._event(kind, arclength, invaders=invaders)

    def _crossing(self, arclength: float) -> Event | None:
        """Newton's method keeps only half its digits at a crossing, so it is interpolated from both sides."""
        points = [self.path.at(arclength + k * _CLEAR) for k in (-2, -1, 1, 2)]
        tests = np.array([points[0].orientation(point) for point in points])
        if tests[1] * tests[2] >= 0:
            return None
        coordinates, tangent = (
            self.path.at(arclength).coordinates,
            points[2].coordinates - points[1].coordinates,
        )
        turns = points[1].tangent[-1] * points[2].tangent[-1] < 0 and abs(points[1].tangent[-1]) > 1e-13
        tests = np.array([point.tangent[-1] for point in points]) if turns else tests
        if abs(np.sign(np.diff(tests)).sum()) == 3:
            better = barycentric_interpolate(tests, [point.coordinates for point in points], 0.0)
            coordinates = better if abs(better - coordinates).max() < _MARGIN else coordinates
        tangent = tangent / np.linalg.norm(tangent)
        kind: Kind = "pitchfork" if turns else self._by_other_curve(coordinates, tangent)
        return Event(kind, arclength, coordinates, tangent, is_crossing=True)

    def _by_other_curve(self, coordinates: Array, tangent: Array) -> Kind:
        """It passes through a transcritical point, and turns back at a pitchfork."""
        for distance in (1e-3, 1e-1) if abs(tangent[-1]) > 1e-9 else ():
            one, other = self.path.curve.beside(coordinates, tangent, distance)
            if one is None or other is None:
                break
            shifts = one[-1] - coordinates[-1], other[-1] - coordinates[-1]
            if max(map(abs, shifts)) > 1e-9:
                return "pitchfork" if shifts[0] * shifts[1] > 0 else "transcritical"
        return "degenerate"
