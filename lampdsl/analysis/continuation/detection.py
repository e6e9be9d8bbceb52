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
    """`place` and `tangent` are in the curve's coordinates. At a crossing, another curve of its face meets
    it.
    """

    kind: Kind
    station: float
    place: Array
    tangent: Array
    period: float | None = None
    invaders: tuple[str, ...] = ()
    is_crossing: bool = False


class Inspection:
    """`stations` are those of the path that are feasible, and clear of the edge of its face."""

    def __init__(self, path: Path, growth: Growth) -> None:
        self.path, self.growth, curve = path, growth, path.curve
        self.exponents = cache(lambda s: growth.exponents(curve.space.values(curve.whole(path.at(s).place))))
        first, last = path.feasible
        margin = min(_MARGIN, (last - first) / 4)
        first, last = first + margin * (path.ends[0] == "edge"), last - margin * (path.ends[1] == "edge")
        self.stations = [first, *(s for s in path.stations.tolist() if first < s < last), last]

    def events(self) -> Iterator[Event]:
        if self.path.is_upright:  # Its tests are all 0, and would show only their rounding.
            return
        for station in self._zeros(self._progress):
            yield self._crossing(station) or self._event("fold", station)
        for block, is_outward in enumerate(self.growth.is_outward):
            # Only the leading exponent of absent species has a direction in which none of them is negative.
            count = 1 if is_outward else max(len(self.exponents(s)[block]) for s in self.stations)
            for rank in range(count):
                test = partial(self._rate, block, rank)
                yield from filter(None, (self._named(block, rank, station) for station in self._zeros(test)))

    def _progress(self, station: float) -> float:
        share = float(self.path.at(station).tangent[-1])
        return share if abs(share) > 1e-11 else 0.0

    def _rate(self, block: int, rank: int, station: float) -> float:
        """With delays, the exponents that are not listed lie left of those that are."""
        exponents = self.exponents(station)[block]
        rate = float(exponents[min(rank, len(exponents) - 1)].real)
        return 0.0 if math.isnan(rate) else rate

    def _zeros(self, test: Callable[[float], float]) -> Iterator[float]:
        stations = sorted([*self.stations, *self._dips(test)])
        signed = [(index, s) for index, s in enumerate(stations) if test(s)]
        for (i, start), (j, stop) in pairwise(signed):
            if (test(start) > 0) != (test(stop) > 0) and (j - i <= 2 or stop - start < _CLEAR):
                yield self.path.root(test, start, stop)

    def _dips(self, test: Callable[[float], float]) -> Iterator[float]:
        """Finds where the test changes sign twice between stations."""
        stations, values = np.array(self.stations), np.array(list(map(test, self.stations)))
        sizes, signs, lengths = abs(values), np.sign(values), np.diff(stations)
        slopes = np.diff(sizes) / lengths
        fall = np.maximum(-slopes[:-1], slopes[1:]) * (lengths[:-1] + lengths[1:])
        is_dip = (slopes[:-1] < 0) & (slopes[1:] >= 0) & (sizes[1:-1] < fall)
        for i in 1 + np.flatnonzero(is_dip & (signs[:-2] * signs[1:-1] > 0) & (signs[1:-1] * signs[2:] > 0)):
            found = minimize_scalar(
                lambda s, i=i: signs[i] * test(stations[i] + s),
                bounds=(-lengths[i - 1], lengths[i]),
                options={"xatol": 1e-7},
            )
            if found.fun < -1e-10 * max(sizes[i - 1], sizes[i + 1]):
                yield float(stations[i] + found.x)

    def _event(
        self, kind: Kind, station: float, period: float | None = None, invaders: tuple[str, ...] = ()
    ) -> Event:
        point = self.path.at(station)
        return Event(kind, station, point.place, point.tangent, period, invaders)

    def _named(self, block: int, rank: int, station: float) -> Event | None:
        exponents, field = self.exponents(station)[block], self.growth.field
        if rank >= len(exponents) or np.isnan(exponents[0]):
            return None
        exponent, invaders = exponents[rank], self.growth.invaders[block]
        before, after = (self._rate(block, rank, station + way * _MARGIN) for way in (-1, 1))
        jumps = abs(exponent.real) > 1e-2 * min(abs(before), abs(after))
        if self.growth.is_outward[block]:
            leading = exponents[exponents.real >= exponent.real - 1e-9]
            is_pole = abs(exponent.real) > 10 * max(abs(before), abs(after))
            is_invasion = (abs(leading.imag) < 1e-9).any() and not is_pole
            return self._event("transcritical", station, invaders=invaders) if is_invasion else None
        if jumps:
            return self._crossing(station) or self._event(
                "corner" if field.has_switches else "degenerate", station
            )
        # Rounding can split a double real exponent into a pair.
        if (turn := abs(exponent.imag)) > 1e-7 * (1 if field.dynamics.is_map else abs(exponents).max()):
            if not field.dynamics.is_map:
                return self._event("hopf", station, 2 * math.pi / turn)
            is_flip = turn > math.pi - 1e-7
            return self._event("flip" if is_flip else "neimark-sacker", station, 2 * math.pi / turn)
        # A conserved total may hide the invader behind the state that it displaces.
        hidden = self.path.curve.face if field.laws and not invaders else frozenset()
        kind: Kind = "transcritical" if invaders or hidden else "degenerate"
        invaders = invaders or tuple(field.names[index] for index in hidden if len(hidden) == 1)
        return self._crossing(station) or self._event(kind, station, invaders=invaders)

    def _crossing(self, station: float) -> Event | None:
        """Newton's method keeps only half its digits at a crossing, so it is interpolated from both sides."""
        points = [self.path.at(station + k * _CLEAR) for k in (-2, -1, 1, 2)]
        tests = np.array([points[0].orientation(point) for point in points])
        if tests[1] * tests[2] >= 0:
            return None
        place, tangent = self.path.at(station).place, points[2].place - points[1].place
        turns = points[1].tangent[-1] * points[2].tangent[-1] < 0 and abs(points[1].tangent[-1]) > 1e-13
        tests = np.array([point.tangent[-1] for point in points]) if turns else tests
        if abs(np.sign(np.diff(tests)).sum()) == 3:
            better = barycentric_interpolate(tests, [point.place for point in points], 0.0)
            place = better if abs(better - place).max() < _MARGIN else place
        tangent = tangent / np.linalg.norm(tangent)
        kind: Kind = "pitchfork" if turns else self._by_other_curve(place, tangent)
        return Event(kind, station, place, tangent, is_crossing=True)

    def _by_other_curve(self, place: Array, tangent: Array) -> Kind:
        """It passes through a transcritical point, and turns back at a pitchfork."""
        for distance in (1e-3, 1e-1) if abs(tangent[-1]) > 1e-9 else ():
            one, other = self.path.curve.beside(place, tangent, distance)
            if one is None or other is None:
                break
            shifts = one[-1] - place[-1], other[-1] - place[-1]
            if max(map(abs, shifts)) > 1e-9:
                return "pitchfork" if shifts[0] * shifts[1] > 0 else "transcritical"
        return "degenerate"
