"""The rightmost roots of det(z - Σ A·exp(-z·lag)), which judge an equilibrium of a model with delays.

Collocation of the past at Chebyshev points (Breda, Maset and Vermiglio 2005) suggests roots, Newton's method
refines them, and the argument principle counts all that lie right of a line, so that none is missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from lampdsl.analysis.arithmetic.floats import Array
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.stability.spectrum import Spectrum

Complexes = NDArray[np.complex128]

_MAX_UNKNOWNS = 1200
_MAX_POINTS = 300_000
_CHUNK = 1_000_000
# Relative to a root's size: those nearer are one, and a real part or an imaginary one that is smaller is 0.
_SAME = 1e-6
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Lagged:
    """x' is the sum over k of matrices[k] · x(t - lags[k]). The first lag is 0, and so may others be."""

    lags: Array
    matrices: Array

    @cached_property
    def balanced(self) -> "Lagged":
        """Gives the same roots, whatever the units of the states."""
        from scipy.linalg import matrix_balance

        _, (scales, _) = matrix_balance(abs(self.matrices).sum(axis=0), permute=False, separate=True)
        return Lagged(self.lags, self.matrices * scales / scales[:, None])

    def bound(self, edge: float) -> float:
        """No root right of the edge is larger."""
        sizes = np.tensordot(np.exp(-edge * self.lags), abs(self.matrices), 1)
        return float(abs(np.linalg.eigvals(sizes)).max()) if np.isfinite(sizes).all() else math.inf

    def at(self, z: Complexes, *, derivative: bool = False) -> Complexes:
        """Gives the characteristic matrix at each point, or its derivative."""
        matrices = self.matrices * (-self.lags[:, None, None] if derivative else 1)
        flat, size = matrices.reshape(len(matrices), -1), _CHUNK // len(self.lags) + 1
        parts = [np.exp(-z[k : k + size, None] * self.lags) @ flat for k in range(0, len(z) or 1, size)]
        past = np.concatenate(parts).reshape(-1, *matrices.shape[1:])
        return np.asarray((1 if derivative else z[:, None, None]) * np.eye(matrices.shape[1]) - past, complex)

    def newton_step(self, z: Complexes) -> Complexes:
        """Gives det / det′; 0 on a root, and NaN where numbers overflow."""
        matrix, derivative = self.at(z), self.at(z, derivative=True)
        finite = np.asarray((np.isfinite(matrix) & np.isfinite(derivative)).all(axis=(1, 2)))
        regular = finite & (np.linalg.slogdet(np.where(finite[:, None, None], matrix, 0))[0] != 0)
        steps = np.where(finite, 0j, np.nan)
        steps[regular] = 1 / np.einsum("kii->k", np.linalg.solve(matrix[regular], derivative[regular]))
        return steps


def rightmost(system_for: Callable[[float], Lagged], wanted: int) -> Spectrum:
    """Finds about `wanted` roots. `system_for(frequency)` is right for roots up to that size."""
    roots: list[complex] = []
    with np.errstate(all="ignore"):
        try:
            system = system_for(0.0)
            if not system.lags.any():
                return _spectrum(_tidied(system, np.linalg.eigvals(system.matrices.sum(axis=0))), -math.inf)
            system, starts = system_for(4 * system.bound(0.0)).balanced, np.empty(0, complex)
            for points in (24, 60, 150, 400):
                starts = np.concatenate([starts, roots, _suggested(system, points)[: 8 * wanted + points]])
                roots = _refined(system, starts)
                # Far to the left the count is dear, and a kernel's tail may outweigh the rest.
                for count in dict.fromkeys((wanted, 2, 1)):
                    edge, kept = _edge(system, roots, count)
                    found, starts = _count(system, edge)
                    if kept and found == len(kept):
                        return _spectrum(kept, edge)
                    if found is not None:
                        break
        except (Undecided, np.linalg.LinAlgError):
            pass
    return unsettled([root for root in roots[:wanted] if root.real > 0])


def unsettled(growing: list[complex]) -> Spectrum:
    """Some roots that grow may be known, but not that there are no others."""
    return Spectrum(tuple(growing), 0, len(growing), proved=False, is_whole=False)


def _spectrum(roots: list[complex], edge: float) -> Spectrum:
    decaying, growing = sum(z.real < 0 for z in roots), sum(z.real > 0 for z in roots)
    clear = all(abs(z.real) > 1e3 * _ROUNDING * abs(z) for z in roots)
    return Spectrum(tuple(roots), decaying, growing, clear, edge=edge) + Spectrum()


def _suggested(system: Lagged, points: int) -> Complexes:
    """Gives the eigenvalues of the model with its past held at so many points, the rightmost first."""
    size, longest = system.matrices.shape[1], system.lags.max()
    delayed = np.flatnonzero(system.matrices[system.lags > 0].any(axis=(0, 1)))
    points = max(min(points, _MAX_UNKNOWNS // max(len(delayed), 1)), 4)
    nodes = np.cos(np.pi * np.arange(points + 1) / points)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, points))
    derivatives = chebyshev.chebvander(nodes, points - 1) @ chebyshev.chebder(to_series) * 2 / longest
    shares = chebyshev.chebvander(1 - 2 * system.lags / longest, points) @ to_series
    present = np.hstack(list(np.tensordot(shares.T, system.matrices, 1)))
    kept = np.concatenate([np.arange(size), (size * np.arange(1, points + 1)[:, None] + delayed).ravel()])
    node, state = np.divmod(kept, size)
    generator = derivatives[np.ix_(node, node)] * (state[:, None] == state)
    generator[:size] = present[:, kept]
    found = np.concatenate([np.linalg.eigvals(generator), np.linalg.eigvals(system.matrices.sum(axis=0))])
    found = found[found.imag >= 0].astype(complex)
    return found[np.argsort(-found.real)]


def _refined(system: Lagged, starts: Complexes) -> list[complex]:
    """Gives the roots that these lead to, with their conjugates and repeats, the rightmost first."""
    z, steps, floor = starts.copy(), np.full(len(starts), np.inf, complex), _floor(system)
    for iteration in range(80):
        sizes = abs(steps) / (abs(z) + floor)
        # A start that still wanders is given up: the count shows whether a root is missing.
        if not (moving := (sizes > 1e-14) & ((sizes < 0.8**iteration / 10) | (iteration < 8))).any():
            break
        steps[moving] = system.newton_step(z[moving])
        z[moving] -= steps[moving]
    z = z[abs(steps) < 0.1 * _SAME * (abs(z) + floor)]
    distinct: list[complex] = []
    for root in _tidied(system, z.real + 1j * abs(z.imag)):
        if all(abs(root - other) > 4 * _SAME * (abs(root) + floor) for other in distinct):
            distinct.append(root)
    centres = np.array(distinct, complex)[:, None]
    around: Any = 4 * _SAME * (abs(centres) + floor) * np.exp(2j * np.pi * np.arange(16) / 16)
    turns = np.mean(around / system.newton_step((centres + around).ravel()).reshape(-1, 16), axis=1)
    return [
        each
        for root, count in zip(distinct, np.nan_to_num(turns.real), strict=True)
        for each in [root, root.conjugate()][: 2 if root.imag else 1] * min(round(count), 1000)
    ]


def _floor(system: Lagged) -> float:
    """Gives the size below which a root is known only absolutely."""
    return min(system.bound(0.0), 1 / system.lags.max()) if system.lags.any() else system.bound(0.0)


def _tidied(system: Lagged, roots: Any) -> list[complex]:
    sizes = np.linalg.svd(system.matrices.sum(axis=0), compute_uv=False)
    has_zero, floor = sizes[-1] <= 1e-15 * abs(system.matrices).sum(), _floor(system)
    tidy = []
    for z in map(complex, roots):
        size = abs(z) + floor
        z = complex(z.real * (abs(z.real) > _ROUNDING * size), z.imag * (abs(z.imag) > 2 * _SAME * size))
        tidy.append(0j if has_zero and abs(z) < _SAME * floor else z + 0j)
    return sorted(tidy, key=lambda z: (-z.real, -z.imag))


def _edge(system: Lagged, roots: list[complex], wanted: int) -> tuple[float, list[complex]]:
    """Gives a line in the gap after the wanted roots, and those right of it."""
    if not roots:
        return 0.0, []
    last, gap = roots[min(wanted, len(roots)) - 1].real, 0.5 / system.lags.max()
    kept = [z for z in roots if z.real >= last - 1e-7 * gap]
    following = roots[len(kept)].real if len(kept) < len(roots) else -math.inf
    return max((kept[-1].real + following) / 2, kept[-1].real - gap), kept


def _count(system: Lagged, edge: float) -> tuple[int | None, Complexes]:
    """Counts the roots right of the edge (None if too dear), and gives its points nearest to roots.

    Each step up the line is so short that, by a bound on the matrix's derivative, the determinant turns by
    under π.
    """
    size, top = system.matrices.shape[1], 1.1 * system.bound(edge) + _floor(system)
    derivative = np.eye(size) + np.tensordot(
        system.lags * np.exp(-edge * system.lags), abs(system.matrices), 1
    )
    most = min(_MAX_POINTS, 100 * _CHUNK // (size**3 + len(system.lags) * size))
    heights, phases, reaches, fresh = np.empty(0), np.empty(0, complex), np.empty(0), np.linspace(0, top, 64)
    while len(fresh):
        if len(heights) + len(fresh) > most or not math.isfinite(top):
            return None, np.empty(0, complex)
        matrix = system.at(edge + 1j * fresh)
        reach = 0.7 / math.sqrt(size) / np.linalg.norm(abs(np.linalg.inv(matrix)) @ derivative, axis=(1, 2))
        order = np.argsort(heights := np.append(heights, fresh))
        heights, reaches = heights[order], np.append(reaches, reach)[order]
        phases = np.append(phases, np.linalg.slogdet(matrix)[0])[order]
        long = np.diff(heights) > reaches[1:] + reaches[:-1]
        fresh = (heights[1:][long] + heights[:-1][long]) / 2
    # On the arc that closes the contour, z outweighs all the rest of the matrix.
    corner = np.array([edge + 1j * top])
    arc = size * np.angle(corner[0]) + np.angle(np.linalg.eigvals(system.at(corner)[0] / corner[0])).sum()
    dips = 1 + np.flatnonzero((reaches[1:-1] < reaches[:-2]) & (reaches[1:-1] <= reaches[2:]))
    nearest = np.append(0.0, heights[dips[np.argsort(reaches[dips])[:400]]])
    return round((arc - np.angle(phases[1:] / phases[:-1]).sum()) / np.pi), edge + 1j * nearest
