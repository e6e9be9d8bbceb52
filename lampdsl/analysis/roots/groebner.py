"""The real roots of a system that has finitely many complex ones, as exact algebraic numbers.

A Gröbner basis turns multiplying by each unknown into a matrix. A weighted sum of the unknowns that differs
from root to root then has one polynomial, and each unknown is a polynomial in that sum.
"""

import math
from itertools import count
from typing import Any

from flint import fmpq, fmpq_mat, fmpq_poly, fmpz_mpoly, fmpz_mpoly_ctx, fmpz_mpoly_vec

from lampdsl.analysis.arithmetic.exact import Algebraic, Number, real_roots
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.roots.polynomials import Poly

Powers = tuple[int, ...]

# The most polynomials in a basis, terms in each, and bits in a coefficient.
_QUICK = (60, 300, 6000)
_PATIENT = (2000, 20_000, 10**6)


def isolated_roots(
    equations: list[Poly], nonzero: list[Poly], unknowns: list[int], *, patient: bool
) -> list[list[Number]] | None:
    """Gives None if there are infinitely many complex roots at which all of `nonzero` are not 0.

    Some may be 0 at these.
    """
    context = fmpz_mpoly_ctx.get(("x", len(unknowns) + 1), "degrevlex")
    inverse = context.gen(len(unknowns))

    def integral(poly: Poly) -> fmpz_mpoly:
        scale = math.lcm(*(int(coefficient.q) for coefficient in poly.coeffs()))
        return context.from_dict({(*(m[i] for i in unknowns), 0): (c * scale).p for m, c in poly.terms()})

    system = [integral(poly) for poly in equations]
    basis = _basis([*system, inverse], patient)
    if _staircase(basis) is None and nonzero:
        # The equation 1 = inverse * product takes away the curves of roots that clearing denominators made.
        basis = _basis([*system, math.prod(map(integral, nonzero), start=inverse) - 1], patient)
    if (monomials := _staircase(basis)) is None:
        return None
    return [root[:-1] for root in _solve(basis, monomials)] if monomials else []


def _basis(polys: list[fmpz_mpoly], patient: bool = True) -> list[fmpz_mpoly]:
    generators: Any = fmpz_mpoly_vec(polys, polys[0].context())
    basis, finished = generators.buchberger_naive(_PATIENT if patient else _QUICK)
    if not finished:
        raise Undecided("the polynomials grow too large")
    return list(basis.autoreduction())


def _divides(small: Powers, large: Powers) -> bool:
    return all(a <= b for a, b in zip(small, large, strict=True))


def _raised(powers: Powers, variable: int) -> Powers:
    return tuple(power + (index == variable) for index, power in enumerate(powers))


def _staircase(basis: list[fmpz_mpoly]) -> list[Powers] | None:
    """Gives the monomials that no leading one divides, 1 first; None if they have no end."""
    leading = [tuple(map(int, poly.monomial(0))) for poly in basis]
    size = len(leading[0])
    if not all(any(sum(powers) == powers[variable] for powers in leading) for variable in range(size)):
        return None
    found: list[Powers] = []
    level = {(0,) * size}
    while level := {powers for powers in level if not any(_divides(lead, powers) for lead in leading)}:
        found += sorted(level)
        level = {_raised(powers, variable) for powers in level for variable in range(size)}
    return found


def _multiplications(basis: list[fmpz_mpoly], monomials: list[Powers]) -> list[fmpq_mat]:
    # FLINT gives a remainder only up to a factor. A marker that nothing divides shows what that was.
    size = len(monomials[0])
    context = fmpz_mpoly_ctx.get(("x", size + 1), "degrevlex")
    wider = fmpz_mpoly_vec([context.from_dict({(*m, 0): c for m, c in p.terms()}) for p in basis], context)
    marker = (0,) * size + (1,)

    def remainder(powers: Powers) -> list[fmpq]:
        marked: Any = context.from_dict({(*powers, 0): 1, marker: 1})
        terms = marked.reduction_primitive_part(wider).to_dict()
        return [fmpq(terms.get((*monomial, 0), 0), terms[marker]) for monomial in monomials]

    return [fmpq_mat([remainder(_raised(m, x)) for m in monomials]).transpose() for x in range(size)]


def _squarefree(poly: fmpq_poly) -> fmpq_poly:
    return poly // poly.gcd(poly.derivative())


def _solve(basis: list[fmpz_mpoly], monomials: list[Powers], *, simple: bool = False) -> list[list[Number]]:
    matrices, size = _multiplications(basis, monomials), len(monomials)
    for base in count(1):
        weighted = sum((m * base**power for power, m in enumerate(matrices)), fmpq_mat(size, size))
        if _squarefree(polynomial := weighted.charpoly()).degree() == size:
            break
        if not simple and base > 2:
            # Some root may be multiple. Each unknown's own squarefree polynomial makes them all simple.
            unknowns = basis[0].context().gens()
            own = [_squarefree(matrix.charpoly()).numer().coeffs() for matrix in matrices]
            extra = [
                sum((c * x**k for k, c in enumerate(p)), x * 0) for x, p in zip(unknowns, own, strict=True)
            ]
            basis = _basis(basis + extra)
            return _solve(basis, _staircase(basis) or [], simple=True)
    powers = [fmpq_mat(size, 1, [1] + [0] * (size - 1))]
    while len(powers) < size:
        powers.append(weighted * powers[-1])
    in_powers = fmpq_mat([power.entries() for power in powers]).transpose()
    shapes = [fmpq_poly(in_powers.solve(matrix * powers[0]).entries()) for matrix in matrices]
    return [
        [root.like(shape) if isinstance(root, Algebraic) else shape(root) for shape in shapes]
        for factor, _ in polynomial.factor()[1]
        for root in real_roots(factor)
    ]
