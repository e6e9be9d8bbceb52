"""The isolated roots of a field at many values of its params: eliminated once, and evaluated in floats.

Each value carries a bound on its rounding error. A point at which that leaves a decision open is marked, as
is one at which a polynomial in the params vanishes that the elimination has divided by.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.exact import nearest_float
from lampdsl.analysis.arithmetic.floats import evaluate
from lampdsl.analysis.arithmetic.walk import Undecided, Undefined
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.roots.algebraic import is_opaque
from lampdsl.analysis.roots.branches import Branch, branches, polynomial_context, refuse_many_pieces
from lampdsl.analysis.roots.elimination import Component, components
from lampdsl.analysis.roots.faces import Face
from lampdsl.analysis.roots.polynomials import Poly, coefficients_of
from lampdsl.runtime.arrays import Flags, Floats, Ints

_MAX_TERMS = 20_000
_ROUNDING = 4e-16
# Relative errors up to which a sign is certain, and a root is near enough for Newton's method.
_SIGNED, _NEAR = 1e-2, 1e-4
_NEWTON_STEPS = 2
_VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Terms:
    """A polynomial as arrays: `powers` is [term, variable], for the `variables` that it has."""

    variables: Ints
    powers: Ints
    coefficients: Floats

    @classmethod
    def of(cls, poly: Poly) -> "Terms":
        if len(poly) > _MAX_TERMS:
            raise Undecided(f"it has more than {_MAX_TERMS:,} terms")
        powers = np.array([*poly.monoms()], np.int64).reshape(len(poly), len(poly.degrees()))
        variables = np.flatnonzero(powers.any(axis=0))
        return cls(variables, powers[:, variables], np.array([*map(nearest_float, poly.coeffs())], float))

    def at(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Both are [variable, candidate], and the errors are relative. Gives the value and absolute error."""
        total, error = np.zeros((2, values.shape[1]))
        size = max(_VALUES_AT_ONCE // max(values.shape[1], 1), 1)
        for first in range(0, len(self.coefficients), size):
            powers = self.powers[first : first + size]
            terms = np.repeat(self.coefficients[first : first + size, None], values.shape[1], axis=1)
            for variable, column in zip(self.variables, powers.T, strict=True):
                for power in np.unique(column[column > 0]):
                    terms[column == power] *= values[variable] ** power
            total += terms.sum(axis=0)
            error += (abs(terms) * (_ROUNDING + powers @ (errors[self.variables] + _ROUNDING))).sum(axis=0)
        return total, error


@dataclass(frozen=True)
class Solution:
    """Each of the `roots` is a variable and the coefficients of its polynomial, from the constant up.

    Each of the `quotients` is a variable, its numerator and its denominator. Both are in the order of use.
    """

    roots: tuple[tuple[int, tuple[Terms, ...]], ...]
    quotients: tuple[tuple[int, Terms, Terms], ...]
    nonzero: tuple[Terms, ...]
    positive: tuple[Terms, ...]


@dataclass(frozen=True)
class Elimination:
    """The `solutions` of one branch. They hold where no `assumed` is 0, and the variables have `signs`."""

    constants: Mapping[int, Expr]
    signs: tuple[int, ...]
    assumed: tuple[Terms, ...]
    solutions: tuple[Solution, ...]


def eliminations(field: VectorField, faces: list[Face]) -> Iterator[Elimination]:
    """The field is symbolic. Raises Undecided if it is not algebraic."""
    context = polynomial_context(field)
    for face in faces:
        refuse_many_pieces(field, face)
        try:
            for branch in branches(field, face, context):
                ring, whole = branch.ring, Component(branch.equations, branch.nonzero)
                solutions = [_solution(branch, part) for part in components(ring, whole, triangular=True)]
                yield Elimination(
                    {index: ring.meanings[index] for index in ring.constants},
                    tuple(ring.signs),
                    tuple(map(Terms.of, ring.assumed)),
                    tuple(filter(None, solutions)),
                )
        except Undefined:
            continue


def _solution(branch: Branch, part: Component) -> Solution | None:
    """Gives None for a curve or a surface of roots."""
    if is_opaque(branch, part):
        raise Undecided("the rates are not algebraic")
    left = {index for index in branch.unknowns if index not in dict(part.solved)}
    if len(part.core) < len(left):
        return None
    roots = []
    for poly in sorted(part.core, key=lambda poly: -branch.ring.unknowns_of(poly)[0]):
        if len(new := left.intersection(branch.ring.unknowns_of(poly))) != 1:
            raise Undecided("the equations are not triangular")
        left -= new
        roots.append((min(new), tuple(map(Terms.of, coefficients_of(poly, min(new))))))
    return Solution(
        tuple(roots),
        tuple((i, Terms.of(value.over), Terms.of(value.under)) for i, value in reversed(part.solved)),
        tuple(map(Terms.of, part.nonzero)),
        tuple(map(Terms.of, branch.positive)),
    )


def feasible_roots(
    elimination: Elimination, params: Mapping[Expr, Floats], is_doubtful: Flags
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yields points, a root at each as [variable, point], and its error. It marks the points left open."""
    values = np.zeros((len(elimination.signs), len(is_doubtful)))
    errors, signs = np.zeros_like(values), np.array(elimination.signs)
    constants = list(elimination.constants)
    values[constants] = evaluate(elimination.constants.values(), params)
    has_sign = (signs[constants, None] == 0) | (np.sign(values[constants]) == signs[constants, None])
    is_doubtful |= ~(has_sign & np.isfinite(values[constants])).all(axis=0)
    for terms in elimination.assumed:
        is_doubtful |= ~_is_signed(*terms.at(values, errors))
    for solution in elimination.solutions:
        found = _Candidates(values, errors, signs, is_doubtful)
        for variable, coefficients in solution.roots:
            found.solve(variable, coefficients)
        found.require(solution.nonzero, is_positive=False)
        for variable, *parts in solution.quotients:
            found.divide(variable, *parts)
        found.require(solution.positive, is_positive=True)
        worst = found.errors.max(axis=0)
        is_clear = ~found.is_open & (worst <= _NEAR)
        is_doubtful[found.points[~is_clear]] = True
        if is_clear.any():
            yield found.points[is_clear], found.values[:, is_clear], worst[is_clear]


def _is_signed(value: Any, error: Floats) -> Flags:
    return error < _SIGNED * abs(value)


class _Candidates:
    """One whose feasibility `is_open` casts doubt on its point, unless something else rules it out."""

    def __init__(self, values: Floats, errors: Floats, signs: Ints, is_doubtful: Flags) -> None:
        self.points, self._signs = np.flatnonzero(~is_doubtful), signs
        self.values, self.errors = values[:, self.points], errors[:, self.points]
        self.is_open, self._is_doubtful = np.zeros(len(self.points), bool), is_doubtful

    def _keep(self, chosen: Any) -> None:
        self.points, self.is_open = self.points[chosen], self.is_open[chosen]
        self.values, self.errors = self.values[:, chosen], self.errors[:, chosen]

    def _assign(self, variable: int, values: Floats, errors: Floats) -> None:
        self.values[variable], self.errors[variable] = values, errors
        self._keep(~((self._signs[variable] * values < 0) & (errors < _SIGNED)))

    def require(self, conditions: tuple[Terms, ...], is_positive: bool) -> None:
        for terms in conditions:
            value, error = terms.at(self.values, self.errors)
            self.is_open |= ~(is_signed := _is_signed(value, error))
            self._keep(~(is_signed & (value < 0) & is_positive))

    def divide(self, variable: int, over: Terms, under: Terms) -> None:
        (top, top_error), (bottom, bottom_error) = (
            each.at(self.values, self.errors) for each in (over, under)
        )
        errors = np.where(top_error == 0, 0, top_error / abs(top)) + bottom_error / abs(bottom)
        self._assign(variable, top / bottom + 0.0, errors)

    def solve(self, variable: int, coefficients: tuple[Terms, ...]) -> None:
        """Each candidate gives way to one for each real root."""
        terms, errors = np.stack([each.at(self.values, self.errors) for each in coefficients], axis=1)
        is_regular = _is_signed(terms[-1], errors[-1]) & np.isfinite(terms / terms[-1]).all(axis=0)
        self._is_doubtful[self.points[~is_regular]] = True
        self._keep(is_regular)
        terms, errors, degree = terms[:, is_regular, None], errors[:, is_regular, None], len(terms) - 1
        companions = np.tile(np.eye(degree, k=-1), (len(self.points), 1, 1))
        companions[:, :, -1] = (-terms[:-1] / terms[-1])[..., 0].T
        roots: Any = np.linalg.eigvals(companions)
        polynomial = np.polynomial.polynomial
        slopes = polynomial.polyder(terms)
        for _ in range(_NEWTON_STEPS + 1):
            slope = polynomial.polyval(roots, slopes, tensor=False)
            roots = roots - (step := polynomial.polyval(roots, terms, tensor=False) / slope)
        radii = degree * (abs(step) + polynomial.polyval(abs(roots), errors, tensor=False) / abs(slope))
        # Discs that lie apart hold one root each, which is real if the disc meets the real axis.
        gaps = abs(roots[:, :, None] - roots[:, None]) + np.diag(np.full(degree, np.inf))
        self._is_doubtful[self.points[~(radii < _SIGNED * gaps.min(axis=2)).all(axis=1)]] = True
        rows, places = np.nonzero(abs(roots.imag) <= radii)
        self._keep(rows)
        self._assign(variable, roots.real[rows, places], (radii / abs(roots))[rows, places])
