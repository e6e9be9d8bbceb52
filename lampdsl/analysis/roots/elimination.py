"""Splits a polynomial system into simpler ones, by factoring and by solving for what occurs linearly.

No root is lost or gained: each division by a coefficient has a twin case in which that coefficient is 0.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from lampdsl.analysis.roots.polynomials import Poly, Ratio, Ring, coefficients_of, factors_of


@dataclass(frozen=True)
class Component:
    """Where `core` is 0 and `nonzero` is not.

    Each of `solved` follows from the core's variables and later ones.
    """

    core: list[Poly]
    nonzero: list[Poly]
    solved: tuple[tuple[int, Ratio], ...] = ()

    def reduced(self, value: Ratio) -> Ratio:
        """Gives the polynomial in terms of the variables that are not solved for."""
        for variable, solution in self.solved:
            value = value.substitute(variable, solution)
        return value


def components(ring: Ring, whole: Component, *, triangular: bool) -> Iterator[Component]:
    """They share no point. With `triangular`, no two polynomials of a core have the same first unknown."""
    pending = [whole]
    while pending:
        part = pending.pop()
        if any(poly.is_zero() for poly in part.nonzero):
            continue
        nonzero = _open_factors(ring, part.nonzero, [])
        options = [_open_factors(ring, [poly], nonzero) for poly in part.core if not poly.is_zero()]
        if not all(options):
            continue
        plain = _distinct(factors[0] for factors in options if len(factors) == 1)
        products = [factors for factors in options if not any(factor in plain for factor in factors)]
        if products:
            first, *others = products
            rest = plain + [_product(factors) for factors in others]
            pending += [Component([f, *rest], nonzero + first[:i], part.solved) for i, f in enumerate(first)]
            continue
        part = Component(plain, nonzero, part.solved)
        if cases := _solve_linear(ring, part) or (_divide(ring, part) if triangular else []):
            pending += cases
        else:
            yield part


def _distinct(polys: Iterable[Poly]) -> list[Poly]:
    result: list[Poly] = []
    for poly in polys:
        if poly not in result:
            result.append(poly)
    return result


def _product(factors: list[Poly]) -> Poly:
    return factors[0] * _product(factors[1:]) if len(factors) > 1 else factors[0]


def _open_factors(ring: Ring, polys: list[Poly], nonzero: list[Poly]) -> list[Poly]:
    """Gives the factors that might be 0."""
    factors = (factor for poly in polys for factor, _ in factors_of(poly)[1])
    return _distinct(factor for factor in factors if factor not in nonzero and not ring.never_zero(factor))


def _solve_linear(ring: Ring, part: Component) -> list[Component]:
    candidates = []
    for poly in sorted(part.core, key=len):
        degrees = poly.degrees()
        for variable in ring.unknowns_of(poly):
            if degrees[variable] == 1:
                derivative = poly.derivative(variable)
                cost = (
                    len(ring.unknowns_of(derivative)),
                    len(ring.unknowns_of(poly)),
                    len(derivative),
                    len(poly),
                )
                candidates.append((cost, variable, poly, derivative))
                if derivative.is_constant():
                    break
        if candidates and candidates[-1][3].is_constant():
            break
    if not candidates:
        return []
    _, variable, poly, derivative = min(candidates, key=lambda candidate: candidate[0])
    rest = poly - derivative * ring.context.gen(variable)
    solution = Ratio(-rest, derivative)
    others = [other for other in part.core if other is not poly]

    def without_variable(polys: list[Poly]) -> list[Poly]:
        return [Ratio(other).substitute(variable, solution).over for other in polys]

    nonzero = [*without_variable(part.nonzero), derivative]
    if ring.signs[variable]:
        if ring.evident_sign(solution.over) * ring.evident_sign(solution.under) < 0:
            nonzero.append(poly * 0)
        nonzero.append(rest)
    cases = [Component(without_variable(others), nonzero, (*part.solved, (variable, solution)))]
    return cases if ring.never_zero(derivative) else [replace(part, core=[derivative, rest, *others]), *cases]


def _divide(ring: Ring, part: Component) -> list[Component]:
    """Gives one step of Euclid's algorithm, between two polynomials that have the same first unknown."""
    firsts = [ring.unknowns_of(poly)[0] for poly in part.core]
    shared = [variable for variable in firsts if firsts.count(variable) > 1]
    if not shared:
        return []
    variable = min(shared)
    group = [poly for poly, first in zip(part.core, firsts, strict=True) if first == variable]
    divisor, dividend, *_ = sorted(group, key=lambda poly: (poly.degrees()[variable], len(poly)))
    others = [poly for poly in part.core if poly is not divisor and poly is not dividend]
    unknown, degree = ring.context.gen(variable), divisor.degrees()[variable]
    leading, remainder = coefficients_of(divisor, variable)[-1], dividend
    while (excess := remainder.degrees()[variable] - degree) >= 0:
        remainder = remainder * leading - coefficients_of(remainder, variable)[-1] * unknown**excess * divisor
    return [
        replace(part, core=[leading, divisor - leading * unknown**degree, dividend, *others]),
        Component([divisor, remainder, *others], [*part.nonzero, leading], part.solved),
    ]
