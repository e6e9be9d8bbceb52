"""How a small disturbance of an equilibrium grows, a block of states at a time, in each kind of model."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import fmpq

from lampdsl.analysis.arithmetic.exact import Exact, Number, nearest_float, sign_of
from lampdsl.analysis.arithmetic.floats import Array, evaluate
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.characteristic import Lagged, rightmost, unsettled
from lampdsl.analysis.dynamics import Tap
from lampdsl.analysis.field import VectorField
from lampdsl.analysis.integrals import kernel_rule
from lampdsl.analysis.linearisation import Entries, linearise, within_totals
from lampdsl.analysis.spectrum import Matrix, Spectrum, blocks, multipliers_of, spectrum_of

_FEWEST_ROOTS, _MOST_ROOTS = 6, 24


class _Echo(NamedTuple):
    """The past of `column` acts on `row`, by `slope` times the tap."""

    row: int
    column: int
    slope: float
    tap: Tap


class Response:
    """With `totals`, the conserved totals are kept, and the states that they fix are left out."""

    def __init__(self, field: VectorField, point: Sequence[Number], *, totals: bool) -> None:
        linear = linearise(field, point)
        self.field, self.guessed = field, linear.guessed
        self._at = {x: np.float64(nearest_float(value)) for x, value in zip(field.states, point, strict=True)}
        self._laws = {law.pivot: law.weights for law in field.laws if totals}
        self._sides = [within_totals(field, side) if totals else side for side in linear.sides] or [{}]
        self._echoes = [list(self._echoes_of(side)) for side in self._sides]

    def _echoes_of(self, side: Entries) -> Iterator[_Echo]:
        for (row, past), slope in side.items() if self.field.dynamics.taps else ():
            for tap in self.field.dynamics.taps.get(past, ()):
                if self._is_idle(tap):
                    continue
                shares = {tap.column: 1.0}
                if weights := self._laws.get(tap.column):
                    shares = {k: -nearest_float(Exact({})(w)) for k, w in weights.items() if k != tap.column}
                yield from (_Echo(row, k, nearest_float(slope) * share, tap) for k, share in shares.items())

    def _is_idle(self, tap: Tap) -> bool:
        return bool(tap.weight.xreplace({x: 0 for x, value in self._at.items() if value == 0}) == 0)

    def blocks(self, indices: Iterable[int]) -> list[list[int]]:
        links = {place for side in self._sides for place in side}
        links |= {(echo.row, echo.column) for echoes in self._echoes for echo in echoes}
        return blocks(set(indices) - self._laws.keys(), links)

    def spectrum(self, block: list[int]) -> tuple[Spectrum, bool]:
        """That of the least stable side, with only such counts as hold for all; and whether the sides agree."""
        is_map, members = self.field.dynamics.is_map, set(block)
        cases: list[tuple[Matrix, list[_Echo]]] = []
        for side, echoes in zip(self._sides, self._echoes, strict=True):
            matrix = [[side.get((row, column), fmpq(0)) for column in block] for row in block]
            echoes = [echo for echo in echoes if echo.row in members and echo.column in members]
            if not any(_same(matrix, other) and _same_echoes(echoes, others) for other, others in cases):
                cases.append((matrix, echoes))
        spectra = [
            self._delayed(block, matrix, echoes)
            if echoes
            else (multipliers_of if is_map else spectrum_of)(matrix)
            for matrix, echoes in cases
        ]
        worst = max(spectra, key=lambda spectrum: spectrum.abscissa)
        if len(spectra) == 1:
            return worst, True
        is_delayed = any(echoes for _, echoes in cases)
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

    def _delayed(self, block: list[int], matrix: Matrix, echoes: list[_Echo]) -> Spectrum:
        present = np.array([list(map(nearest_float, row)) for row in matrix])
        if not (np.isfinite(present).all() and all(math.isfinite(echo.slope) for echo in echoes)):
            slopes = [*present.ravel(), *(echo.slope for echo in echoes)]
            return unsettled([complex(math.inf)] * (len(block) == 1 and min(slopes) > -math.inf))
        wanted = min(max(_FEWEST_ROOTS, len(self.field.states) + 1), _MOST_ROOTS)
        found = rightmost(partial(self._lagged, block, present, echoes), wanted)
        return replace(found, proved=found.proved and not any(echo.tap.over for echo in echoes))

    def _lagged(self, block: list[int], present: Array, echoes: list[_Echo], frequency: float) -> Lagged:
        rules = {tap: self._rule(tap, frequency) for tap in {echo.tap for echo in echoes}}
        lags = np.unique(np.concatenate([[0.0], *(lags for lags, _ in rules.values())]))
        if not (np.isfinite(lags).all() and lags[0] == 0) or len(lags) * present.size > 10**7:
            raise Undecided("a delay is negative, or has no value")
        matrices = np.zeros((len(lags), *present.shape))
        matrices[0] = present
        for row, column, slope, tap in echoes:
            own, weights = rules[tap]
            np.add.at(
                matrices[:, block.index(row), block.index(column)],
                np.searchsorted(lags, own),
                slope * weights,
            )
        return Lagged(lags, matrices)

    def _rule(self, tap: Tap, frequency: float) -> tuple[Array, Array]:
        """Lags and their weights."""
        if tap.over is None:
            lags, weights = evaluate([tap.lag, tap.weight], self._at)[:, None]
            return lags, weights
        variable, *limits = tap.over
        lower, upper = evaluate(limits, self._at)
        nodes, weights = kernel_rule(
            lambda s: evaluate([tap.weight], self._at | {variable: s})[0], lower, upper, frequency
        )
        return evaluate([tap.lag], self._at | {variable: nodes})[0][weights != 0], weights[weights != 0]


def _same(a: Matrix, b: Matrix) -> bool:
    return not any(
        sign_of(x + -y) for row, other in zip(a, b, strict=True) for x, y in zip(row, other, strict=True)
    )


def _same_echoes(a: list[_Echo], b: list[_Echo]) -> bool:
    return len(a) == len(b) and all(
        x._replace(slope=y.slope) == y and math.isclose(x.slope, y.slope, rel_tol=1e-14)
        for x, y in zip(a, b, strict=True)
    )


def _shrink_together(matrices: list[Matrix], is_map: bool, spectra: list[Spectrum]) -> bool:
    """Whether one quadratic Lyapunov function serves them all. A few likely ones are tried."""
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    arrays = np.array([[list(map(nearest_float, row)) for row in matrix] for matrix in matrices])
    if not np.isfinite(arrays).all() or any(s.decaying < len(s.eigenvalues) for s in spectra):
        return False
    one = np.eye(arrays.shape[1])
    forms = [
        solve_discrete_lyapunov(a.T + one, one) if is_map else solve_continuous_lyapunov(a.T, -one)
        for a in arrays
    ]
    return any(
        all(np.linalg.eigvalsh(a.T @ form + form @ a + is_map * a.T @ form @ a).max() < 0 for a in arrays)
        for form in (sum(forms), *forms)
    )
