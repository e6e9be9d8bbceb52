"""A matrix's eigenvalues, and how many lie to each side of the imaginary axis, with no threshold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat, fmpq_poly
from sympy.utilities.iterables import strongly_connected_components

from lampdsl.analysis.arithmetic.exact import Exact, Number, ball, nearest_float, sign_of, to_rational

Matrix = list[list[Number]]
# Coefficients, the highest power first.
Coefficients = list[Number]

_LARGEST_EXACT = 24


@dataclass(frozen=True)
class Spectrum:
    """`decaying` and `growing` count real parts below and above 0.

    With `proved`, no rounding touched them.
    """

    eigenvalues: tuple[complex, ...] = ()
    decaying: int = 0
    growing: int = 0
    proved: bool = True

    def __add__(self, other: "Spectrum") -> "Spectrum":
        eigenvalues = tuple(sorted(self.eigenvalues + other.eigenvalues, key=lambda z: (-z.real, -z.imag)))
        return Spectrum(
            eigenvalues,
            self.decaying + other.decaying,
            self.growing + other.growing,
            self.proved and other.proved,
        )


def blocks(indices: Iterable[int], links: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The groups that feed back on themselves. A matrix has the eigenvalues of these blocks of it."""
    members = set(indices)
    edges = [(i, j) for i, j in links if i in members and j in members]
    return sorted(map(sorted, strongly_connected_components((sorted(members), edges))))


def characteristic(matrix: list[list[Any]]) -> list[Any]:
    """The coefficients of det(z - matrix) after the leading 1, by Faddeev and LeVerrier, in any kind of
    number.
    """
    span, power = range(len(matrix)), matrix
    result: list[Any] = []
    while True:
        result.append(sum(power[i][i] for i in span) * fmpq(-1, len(result) + 1))
        if len(result) == len(matrix):
            return result
        shifted = [[power[i][j] + result[-1] if i == j else power[i][j] for j in span] for i in span]
        power = [[sum(matrix[i][k] * shifted[k][j] for k in span) for j in span] for i in span]


def spectrum_of(matrix: Matrix) -> Spectrum:
    if len(matrix) > _LARGEST_EXACT:
        return _in_floats(matrix)
    kinds = {type(entry) for row in matrix for entry in row}
    if len(matrix) == 1 and (sign := sign_of(matrix[0][0])) is not None:
        return Spectrum((complex(nearest_float(matrix[0][0])),), int(sign < 0), int(sign > 0))
    coefficients: Coefficients
    if kinds == {fmpq}:
        coefficients = fmpq_mat(matrix).charpoly().coeffs()[::-1]
    elif arb in kinds:
        coefficients = arb_mat([list(map(ball, row)) for row in matrix]).charpoly().coeffs()[::-1]
    else:
        coefficients = [fmpq(1), *characteristic(matrix)]
    judge = Exact({})
    zeros = 0
    while judge.is_zero(coefficients[-1]):
        coefficients, zeros = coefficients[:-1], zeros + 1
    decaying, growing = _routh_hurwitz(coefficients, judge.sign)
    roots = sorted(_roots(coefficients), key=lambda z: abs(z.real) / (abs(z) or 1))
    neutral = len(roots) - decaying - growing
    roots[:neutral] = [complex(0, root.imag) for root in roots[:neutral]]
    return Spectrum((0j,) * zeros + tuple(roots), decaying, growing, not judge.guessed) + Spectrum()


def _roots(coefficients: Coefficients) -> list[complex]:
    with ctx.workprec(200):
        found: Any = fmpq_poly([to_rational(c) for c in reversed(coefficients)]).complex_roots()
    roots = [complex(root.mid()) for root, multiplicity in found for _ in range(multiplicity)]
    # Rounding the coefficients can split a repeated real root into a pair.
    return [complex(z.real, z.imag if abs(z.imag) > 1e-16 * abs(z.real) else 0) for z in roots]


def _routh_hurwitz(coefficients: Coefficients, sign: Callable[[Number], int]) -> tuple[int, int]:
    """Counts by a Cauchy index, which needs no special case for a 0 in Routh's table (Gantmacher, chapter
    15).
    """
    turned = [-c if position % 4 > 1 else c for position, c in enumerate(coefficients)]
    even = [fmpq(0) if position % 2 else c for position, c in enumerate(turned)]
    odd = [c if position % 2 else fmpq(0) for position, c in enumerate(turned)]
    surplus, common = _cauchy_index(even, odd, sign)
    off_axis = len(coefficients) - 1
    while (degree := len(common) - 1) > 0:
        on_axis, common = _cauchy_index(common, [c * (degree - k) for k, c in enumerate(common[:-1])], sign)
        off_axis -= on_axis
    return (off_axis + surplus) // 2, (off_axis - surplus) // 2


def _cauchy_index(
    under: Coefficients, over: Coefficients, sign: Callable[[Number], int]
) -> tuple[int, Coefficients]:
    """That of over / under on the whole line, by Sturm's chain, and their greatest common divisor."""
    chain = [under]
    while True:
        while over and not sign(over[0]):
            over = over[1:]
        if not over:
            break
        chain.append(over)
        remainder, inverse = list(chain[-2]), over[0] ** -1
        while len(remainder) >= len(over):
            quotient = -(remainder.pop(0) * inverse)
            for position, coefficient in enumerate(over[1:]):
                remainder[position] = remainder[position] + quotient * coefficient
        over = [-c for c in remainder]
    index = sum(sign(a[0]) * sign(b[0]) for a, b in pairwise(chain) if (len(a) - len(b)) % 2)
    return index, chain[-1]


def _in_floats(matrix: Matrix) -> Spectrum:
    from scipy.linalg import eigvals, matrix_balance

    balanced, _ = matrix_balance(np.array([list(map(nearest_float, row)) for row in matrix]))
    noise = len(matrix) * np.finfo(float).eps * np.linalg.norm(balanced, 1)
    roots = tuple(complex(z.real if abs(z.real) > noise else 0, z.imag) for z in eigvals(balanced))
    return Spectrum(roots, sum(z.real < 0 for z in roots), sum(z.real > 0 for z in roots), False) + Spectrum()
