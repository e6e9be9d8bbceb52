"""A matrix's eigenvalues, and how many lie to each side of the imaginary axis, with no threshold."""

import math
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
    """`decaying` and `growing` count real parts below and above 0, or in a map sizes below and above 1.

    With `proved`, no rounding touched them. Left of `edge`, a model with delays has roots that are not
    listed; unless it `is_whole`, it may have them anywhere.
    """

    eigenvalues: tuple[complex, ...] = ()
    decaying: int = 0
    growing: int = 0
    proved: bool = True
    is_map: bool = False
    edge: float = -math.inf
    is_whole: bool = True

    def __add__(self, other: "Spectrum") -> "Spectrum":
        """Those that grow fastest come first."""
        is_map = self.is_map or other.is_map
        eigenvalues = sorted(
            self.eigenvalues + other.eigenvalues, key=lambda z: (-(abs(z) if is_map else z.real), -z.imag)
        )
        return Spectrum(
            tuple(eigenvalues),
            self.decaying + other.decaying,
            self.growing + other.growing,
            self.proved and other.proved,
            is_map,
            max(self.edge, other.edge),
            self.is_whole and other.is_whole,
        )

    @property
    def exponents(self) -> tuple[complex, ...]:
        """A disturbance goes as exp(exponent · t)."""
        return tuple(map(_logarithm, self.eigenvalues)) if self.is_map else self.eigenvalues

    @property
    def abscissa(self) -> float:
        """Gives the fastest rate of growth."""
        return self.exponents[0].real if self.eigenvalues else 0.0


def _logarithm(multiplier: complex) -> complex:
    if not multiplier:
        return complex(-math.inf)
    size = math.log(abs(multiplier))
    return complex(size if abs(size) > 3e-16 else 0, math.atan2(multiplier.imag + 0.0, multiplier.real))


def blocks(indices: Iterable[int], links: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Gives the groups that feed back on themselves. A matrix has the eigenvalues of these blocks of it."""
    members = set(indices)
    edges = [(i, j) for i, j in links if i in members and j in members]
    return sorted(map(sorted, strongly_connected_components((sorted(members), edges))))


def characteristic(matrix: list[list[Any]]) -> list[Any]:
    """Gives the coefficients of det(z - matrix) after the leading 1, by Faddeev and LeVerrier.

    It works in any kind of number.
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
        values, noise = _in_floats(matrix)
        roots = [complex(z.real if abs(z.real) > noise else 0, z.imag) for z in values]
        counts = sum(z.real < 0 for z in roots), sum(z.real > 0 for z in roots)
        return Spectrum(tuple(roots), *counts, proved=False) + Spectrum()
    if len(matrix) == 1 and (sign := sign_of(matrix[0][0])) is not None:
        return Spectrum((complex(nearest_float(matrix[0][0])),), int(sign < 0), int(sign > 0))
    judge = Exact({})
    coefficients = _without_zero_roots(_polynomial(matrix), judge)
    decaying, growing = _routh_hurwitz(coefficients, judge.sign)
    roots = sorted(_roots(coefficients), key=lambda z: abs(z.real) / (abs(z) or 1))
    neutral = len(roots) - decaying - growing
    roots[:neutral] = [complex(0, root.imag) for root in roots[:neutral]]
    zeros = (0j,) * (len(matrix) - len(roots))
    return Spectrum(zeros + tuple(roots), decaying, growing, not judge.guessed) + Spectrum()


def multipliers_of(changes: Matrix) -> Spectrum:
    """Gives the multipliers of a map whose step adds this matrix times the state."""
    matrix = [[x + fmpq(int(i == j)) for j, x in enumerate(row)] for i, row in enumerate(changes)]
    if len(matrix) > _LARGEST_EXACT:
        roots, noise = _in_floats(matrix)
        counts = sum(abs(z) < 1 - noise for z in roots), sum(abs(z) > 1 + noise for z in roots)
        return Spectrum(tuple(roots), *counts, proved=False) + Spectrum(is_map=True)
    judge, coefficients = Exact({}), _polynomial(matrix)
    # z = (1 + w) / (1 - w) takes the unit disc to the left half plane, 1 to 0 and -1 to infinity.
    size = len(matrix)
    terms = [(fmpq_poly([1, 1]) ** (size - k) * fmpq_poly([1, -1]) ** k).coeffs() for k in range(size + 1)]
    turned = [sum(c * term[k] for c, term in zip(coefficients, terms, strict=True)) for k in range(size + 1)]
    turned = _without_zero_roots(_without_zero_roots(turned, judge)[::-1], judge)
    decaying, growing = _routh_hurwitz(turned, judge.sign)
    roots = sorted(_roots(_without_zero_roots(coefficients, Exact({}))), key=lambda z: abs(abs(z) - 1))
    neutral = size - decaying - growing
    roots[:neutral] = [root / abs(root) for root in roots[:neutral]]
    zeros = (0j,) * (size - len(roots))
    return Spectrum(tuple(roots) + zeros, decaying, growing, not judge.guessed) + Spectrum(is_map=True)


def _polynomial(matrix: Matrix) -> Coefficients:
    kinds = {type(entry) for row in matrix for entry in row}
    if kinds == {fmpq}:
        return fmpq_mat(matrix).charpoly().coeffs()[::-1]
    if arb in kinds:
        return arb_mat([list(map(ball, row)) for row in matrix]).charpoly().coeffs()[::-1]
    return [fmpq(1), *characteristic(matrix)]


def _without_zero_roots(coefficients: Coefficients, judge: Exact) -> Coefficients:
    while len(coefficients) > 1 and judge.is_zero(coefficients[-1]):
        coefficients = coefficients[:-1]
    return coefficients


def stability_tests(changes: list[list[Any]], is_map: bool) -> list[Any]:
    """Gives what must be above 0, for up to three states, by Routh and Hurwitz, or for a map by Jury."""
    if not is_map:
        tests = characteristic(changes)
        return [tests[0], tests[0] * tests[1] + -tests[2], tests[2]] if len(tests) == 3 else tests
    step = [[x + 1 if i == j else x for j, x in enumerate(row)] for i, row in enumerate(changes)]
    a, b, c = [*characteristic(step), 0, 0][:3]
    inner = [[], [-b + 1], [-(c * c) + 1 + sign * (a * c + -b) for sign in (1, -1)] if len(step) == 3 else []]
    return [a + b + c + 1, -a + b + -c + 1, *inner[len(step) - 1]]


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
    """Gives the Cauchy index of over / under, by Sturm's chain, and their greatest common divisor."""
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


def _in_floats(matrix: Matrix) -> tuple[list[complex], float]:
    """Gives the eigenvalues, and how far rounding may have moved them."""
    from scipy.linalg import eigvals, matrix_balance

    balanced, _ = matrix_balance(
        np.array([[nearest_float(x) if x != 0 else 0 for x in row] for row in matrix])
    )
    noise = len(matrix) * np.finfo(float).eps * np.linalg.norm(balanced, 1)
    return list(map(complex, eigvals(balanced))), float(noise)
