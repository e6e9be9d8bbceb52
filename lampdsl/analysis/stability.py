"""Judges a root of a differential equation's rates by the eigenvalues of its Jacobian."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq

from lampdsl.analysis.arithmetic.exact import Algebraic, Number, ball, nearest_float, sign_of
from lampdsl.analysis.field import VectorField
from lampdsl.analysis.linearisation import Entries, linearise, within_totals
from lampdsl.analysis.results import Equilibrium, Stability, Values
from lampdsl.analysis.roots.found import Root
from lampdsl.analysis.spectrum import Matrix, Spectrum, blocks, spectrum_of


def attempts(point: Sequence[Number]) -> Iterator[Sequence[Number]]:
    """Balls settle most questions quickly; algebraic numbers settle the rest."""
    if any(isinstance(value, Algebraic) for value in point):
        yield [ball(value) if isinstance(value, Algebraic) else value for value in point]
    yield point


def judge(field: VectorField, root: Root) -> Equilibrium:
    free = set(range(len(field.states))) - {law.pivot for law in field.laws}
    for point in attempts(root.point):
        linear = linearise(field, point)
        sides = [within_totals(field, side) for side in linear.sides]
        spectrum, smooth = Spectrum(proved=root.certain and not linear.guessed), True
        for block in blocks(free, {place for side in sides for place in side}):
            part, alike = block_spectrum(sides, block)
            spectrum, smooth = spectrum + part, smooth and alike
        if spectrum.proved:
            break
    stability = _stability(spectrum)
    swings = [z.imag for z in spectrum.eigenvalues if z.imag > 0]
    slowest = max((z.real for z in spectrum.eigenvalues), default=0.0)
    return Equilibrium(
        state=Values(zip(field.names, map(nearest_float, root.point), strict=True)),
        stability=stability,
        type=_type(spectrum) if smooth else "corner",
        eigenvalues=spectrum.eigenvalues,
        return_time=-1 / slowest if stability == "stable" and slowest else None,
        period=2 * math.pi / swings[0] if swings else None,
        proved=spectrum.proved,
    )


def _stability(spectrum: Spectrum) -> Stability:
    if spectrum.growing:
        return "saddle" if spectrum.decaying else "unstable"
    return "stable" if 0 < spectrum.decaying == len(spectrum.eigenvalues) else "marginal"


def _type(spectrum: Spectrum) -> str:
    swings = any(z.imag for z in spectrum.eigenvalues)
    if spectrum.growing and spectrum.decaying:
        return "saddle-focus" if swings else "saddle"
    if 0 < len(spectrum.eigenvalues) == spectrum.growing + spectrum.decaying:
        return "focus" if swings else "node"
    return "centre" if swings and not spectrum.growing and 0 not in spectrum.eigenvalues else "degenerate"


def block_spectrum(sides: list[Entries], block: list[int]) -> tuple[Spectrum, bool]:
    """The spectrum of the least stable side, with only such counts as hold for all; and whether the sides
    agree.
    """
    matrices: list[Matrix] = []
    for side in sides or [{}]:
        matrix = [[side.get((row, column), fmpq(0)) for column in block] for row in block]
        if not any(_same(matrix, other) for other in matrices):
            matrices.append(matrix)
    spectra = [spectrum_of(matrix) for matrix in matrices]
    worst = max(spectra, key=lambda spectrum: spectrum.eigenvalues[0].real)
    if len(spectra) == 1 or len(block) == 1:
        return worst, len(spectra) == 1
    # Switching between stable linear systems can be unstable, and the reverse.
    decaying, growing = min(s.decaying for s in spectra), min(s.growing for s in spectra)
    if decaying == len(block) and not _shrink_together(matrices):
        decaying = 0
    return Spectrum(worst.eigenvalues, decaying, growing, proved=False), False


def _same(a: Matrix, b: Matrix) -> bool:
    return not any(
        sign_of(x + -y) for row, other in zip(a, b, strict=True) for x, y in zip(row, other, strict=True)
    )


def _shrink_together(matrices: list[Matrix]) -> bool:
    """Whether one quadratic Lyapunov function serves them all. A few likely ones are tried."""
    from scipy.linalg import solve_continuous_lyapunov

    arrays = np.array([[list(map(nearest_float, row)) for row in matrix] for matrix in matrices])
    if not np.isfinite(arrays).all():
        return False
    forms = [solve_continuous_lyapunov(array.T, -np.eye(len(array))) for array in arrays]
    return any(
        all(np.linalg.eigvalsh(array.T @ form + form @ array).max() < 0 for array in arrays)
        for form in (sum(forms), *forms)
    )
