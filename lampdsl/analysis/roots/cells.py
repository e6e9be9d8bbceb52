"""A rational point in each of the open regions that some polynomials cut space into."""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise

from flint import fmpq

from lampdsl.analysis.arithmetic.exact import real_roots, to_rational
from lampdsl.analysis.roots.polynomials import Poly, coefficients_of, factors_of, univariate


def irreducible(polys: list[Poly]) -> list[Poly]:
    return list({str(factor): factor for poly in polys for factor, _ in factors_of(poly)[1]}.values())


def borders(polys: list[Poly], variable: int) -> list[Poly]:
    """Away from the zeros of these, the roots in `variable` neither meet, nor appear, nor run off to
    infinity.
    """
    factors = irreducible(polys)
    moving = [poly for poly in factors if poly.degrees()[variable] > 0]
    return irreducible(
        [coefficients_of(poly, variable)[-1] for poly in factors]
        + [poly.discriminant(variable) for poly in moving if poly.degrees()[variable] > 1]
        + [a.resultant(b, variable) for a, b in combinations(moving, 2)]
    )


def sample_points(polys: list[Poly], variables: list[int], positive: set[int]) -> Iterator[dict[int, fmpq]]:
    """Regions in which a variable of `positive` is negative are left out.

    It must be among the polynomials.
    """
    if not variables:
        yield {}
        return
    *others, last = variables
    for sample in sample_points(borders(polys, last), others, positive):
        factors = irreducible([poly.subs(dict(sample.items())) for poly in polys])
        cuts = sorted(
            to_rational(root) for factor in factors for root in real_roots(univariate(factor, last))
        )
        ends = (
            [fmpq(math.floor(cuts[0]) - 2), *cuts, fmpq(math.ceil(cuts[-1]) + 2)]
            if cuts
            else [fmpq(0), fmpq(2)]
        )
        for low, high in pairwise(ends):
            if high > 0 or last not in positive:
                yield sample | {last: _simple_between(low, high)}


def _simple_between(low: fmpq, high: fmpq) -> fmpq:
    """Gives a short decimal near the middle."""
    scale = 1
    while (high - low) * scale < 4:
        scale *= 10
    return fmpq(math.floor((low + high) / 2 * scale), scale)
