"""How a small disturbance of an equilibrium grows, a block of states at a time, in each kind of model."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from flint import fmpq

from lampdsl.analysis.arithmetic.exact import Number, nearest_float, sign_of
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.stability.characteristic import rightmost, unsettled
from lampdsl.analysis.stability.delay_terms import DelayTerm, delay_terms_of, lagged
from lampdsl.analysis.stability.linearisation import Entries, linearise, within_totals
from lampdsl.analysis.stability.spectrum import Matrix, Spectrum, blocks, multipliers_of, spectrum_of

_MIN_ROOTS, _MAX_ROOTS = 6, 24


class Response:
    """With `totals`, the conserved totals are kept, and the states that they fix are left out."""

    def __init__(self, field: VectorField, point: Sequence[Number], *, totals: bool) -> None:
        linear = linearise(field, point)
        self.field, self.guessed = field, linear.guessed
        self._at = {x: np.float64(nearest_float(value)) for x, value in zip(field.states, point, strict=True)}
        self._laws = {law.pivot: law.weights for law in field.laws if totals}
        self._sides = [within_totals(field, side) if totals else side for side in linear.sides] or [{}]
        self._delay_terms = [
            list(delay_terms_of(field, _delayed_derivatives(field, side), self._at, totals=totals))
            for side in self._sides
        ]

    def blocks(self, indices: Iterable[int]) -> list[list[int]]:
        links = {place for side in self._sides for place in side}
        links |= {(term.row, term.column) for delay_terms in self._delay_terms for term in delay_terms}
        return blocks(set(indices) - self._laws.keys(), links)

    def spectrum(self, block: list[int]) -> tuple[Spectrum, bool]:
        """Gives the least stable side's spectrum, with counts that hold for all, and whether they agree."""
        is_map, members = self.field.dynamics.is_map, set(block)
        cases: list[tuple[Matrix, list[DelayTerm]]] = []
        for side, delay_terms in zip(self._sides, self._delay_terms, strict=True):
            matrix = [[side.get((row, column), fmpq(0)) for column in block] for row in block]
            delay_terms = [term for term in delay_terms if term.row in members and term.column in members]
            if not any(
                _same(matrix, other) and _same_delay_terms(delay_terms, others) for other, others in cases
            ):
                cases.append((matrix, delay_terms))
        spectra = [
            self._delayed(block, matrix, delay_terms)
            if delay_terms
            else (multipliers_of if is_map else spectrum_of)(matrix)
            for matrix, delay_terms in cases
        ]
        worst = max(spectra, key=lambda spectrum: spectrum.abscissa)
        if len(spectra) == 1:
            return worst, True
        is_delayed = any(delay_terms for _, delay_terms in cases)
        # One state that does not swing stays on its side.
        if len(block) == 1 and not is_delayed and all(z.imag == 0 for s in spectra for z in s.exponents):
            return worst, False
        # Switching between stable linear systems can be unstable, and the reverse.
        decaying, growing = min(s.decaying for s in spectra), min(s.growing for s in spectra)
        if not growing and (
            is_delayed or not _shrink_together([matrix for matrix, _ in cases], is_map, spectra)
        ):
            decaying = 0
        return replace(worst, decaying=decaying, growing=growing, proved=False), False

    def _delayed(self, block: list[int], matrix: Matrix, delay_terms: list[DelayTerm]) -> Spectrum:
        present = np.array([list(map(nearest_float, row)) for row in matrix])
        if not (np.isfinite(present).all() and all(math.isfinite(term.derivative) for term in delay_terms)):
            derivatives = [*present.ravel(), *(term.derivative for term in delay_terms)]
            return unsettled([complex(math.inf)] * (len(block) == 1 and min(derivatives) > -math.inf))
        wanted = min(max(_MIN_ROOTS, len(self.field.states) + 1), _MAX_ROOTS)
        found = rightmost(partial(lagged, block, present, delay_terms, self._at), wanted)
        return replace(found, proved=found.proved and not any(term.tap.over for term in delay_terms))


def _delayed_derivatives(field: VectorField, side: Entries) -> Iterator[tuple[tuple[int, int], float]]:
    return (
        (place, nearest_float(derivative))
        for place, derivative in side.items()
        if place[1] in field.dynamics.taps
    )


def _same(a: Matrix, b: Matrix) -> bool:
    return not any(
        sign_of(x + -y) for row, other in zip(a, b, strict=True) for x, y in zip(row, other, strict=True)
    )


def _same_delay_terms(a: list[DelayTerm], b: list[DelayTerm]) -> bool:
    return len(a) == len(b) and all(
        x._replace(derivative=y.derivative) == y and math.isclose(x.derivative, y.derivative, rel_tol=1e-14)
        for x, y in zip(a, b, strict=True)
    )


def _shrink_together(matrices: list[Matrix], is_map: bool, spectra: list[Spectrum]) -> bool:
    """Tells whether switching between them is stable. A few quadratic Lyapunov functions are tried."""
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    arrays = np.array([[list(map(nearest_float, row)) for row in matrix] for matrix in matrices])
    if not np.isfinite(arrays).all() or any(s.decaying < len(s.eigenvalues) for s in spectra):
        return False
    # In the plane, two stable systems that agree along a line are stable together.
    if arrays.shape[:2] == (2, 2) and not is_map and np.linalg.cond(arrays[0] - arrays[1]) > 1e12:
        return True
    one = np.eye(arrays.shape[1])
    forms = [
        solve_discrete_lyapunov(a.T + one, one) if is_map else solve_continuous_lyapunov(a.T, -one)
        for a in arrays
    ]
    return any(
        all(np.linalg.eigvalsh(a.T @ form + form @ a + is_map * a.T @ form @ a).max() < 0 for a in arrays)
        for form in (sum(forms), *forms)
    )
