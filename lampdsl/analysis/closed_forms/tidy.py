"""Ratios of polynomials as one would print them: factored, each factor the way round that is positive."""

from functools import reduce

import sympy
from flint import fmpq
from sympy import Add, Expr, Mul, Rational, S

from lampdsl.analysis.arithmetic.exact import Exact, sign_of
from lampdsl.analysis.arithmetic.walk import Undecided, Undefined
from lampdsl.analysis.roots.polynomials import Poly, Ratio, Ring, factors_of, value_at, variables_of

# The lengths of a sum, in terms, for which it is worth looking for a shorter way to write it.
_GROUPED = range(3, 200)
_SEARCHED = 12


def length_of(poly: Poly) -> int:
    """Gives the number of symbols and terms, as it stands."""
    return sum(1 + sum(map(bool, powers)) for powers in poly.monoms())


class Tidier:
    def __init__(self, ring: Ring, params: dict[Expr, Expr]) -> None:
        self.ring, self.now = ring, Exact({}, params)
        self._written: dict[str, Expr] = {}
        self._plans: dict[str, tuple[int, Poly | None]] = {}

    def _current_sign(self, poly: Poly) -> int:
        try:
            values = {index: self.now.finite(self.ring.meanings[index]) for index in variables_of(poly)}
        except (Undefined, Undecided):
            return 0
        return sign_of(value_at(poly, values)) or 0

    def _turned(self, factor: Poly) -> Poly:
        """Writes with whole coefficients, and 1 - a*b for a*b - 1, unless the params make that negative."""
        if len(factor) == 1:
            return factor
        factor = factor / reduce(fmpq.gcd, factor.coeffs())
        last = 1 if factor.coeffs()[-1] > 0 else -1
        return factor * (self.ring.evident_sign(factor) or self._current_sign(factor) or last)

    def factored(self, value: Ratio) -> tuple[fmpq, list[tuple[Poly, int]]]:
        constant, factors = fmpq(1), []
        for poly, direction in ((value.over, 1), (value.under, -1)):
            leading, parts = factors_of(poly)
            constant *= leading**direction
            for factor, power in parts:
                turned = self._turned(factor)
                constant /= turned.leading_coefficient() ** (power * direction)
                factors.append((turned, power * direction))
        return constant, factors

    def length(self, poly: Poly) -> int:
        """Gives the number of symbols and terms, once it is factored and grouped."""
        return 1 + sum(self._plan(factor)[0] - 1 for factor, _ in factors_of(poly)[1])

    def _plan(self, poly: Poly) -> tuple[int, Poly | None]:
        """Gives the shortest length found, and the terms to factor apart from the rest for it, if any."""
        if len(poly) not in _GROUPED:
            return length_of(poly), None
        if (text := str(poly)) not in self._plans:
            best: tuple[int, Poly | None] = (length_of(poly), None)
            parts = [poly - poly.subs({index: 0}) for index in variables_of(poly)]
            parts = sorted((part for part in parts if 1 < len(part) < len(poly)), key=len, reverse=True)
            for part in parts[: 3 if len(poly) <= _SEARCHED else 1]:
                if (length := self.length(part) + self.length(poly - part)) < best[0]:
                    best = length, part
            self._plans[text] = best
        return self._plans[text]

    def polynomial(self, poly: Poly) -> Expr:
        """Writes an irreducible one."""
        if (text := str(poly)) not in self._written:
            leading = poly.leading_coefficient()
            if (part := self._plan(poly / leading)[1]) is None:
                self._written[text] = self.ring.expression(poly)
            else:
                self._written[text] = Add(
                    *(self.expression(Ratio(p)) for p in (part * leading, poly - part * leading))
                )
        return self._written[text]

    def expression(self, value: Ratio) -> Expr:
        if value.over.is_zero():
            return S.Zero
        constant, factors = self.factored(value)
        for position, (factor, power) in enumerate(factors):
            if (
                constant < 0
                and power % 2
                and self.ring.unknowns_of(factor)
                and not self.ring.evident_sign(factor)
            ):
                constant, factors[position] = -constant, (-factor, power)
        return Mul(Rational(int(constant.p), int(constant.q)), *(self.polynomial(f) ** k for f, k in factors))

    def square_root(self, square: Poly) -> tuple[Expr, Poly]:
        """Gives a square root, and the polynomial in front of its radical, which has its sign."""
        constant, factors = self.factored(Ratio(square))
        inside = Mul(*(self.polynomial(factor) for factor, power in factors if power % 2))
        outside = square.context().constant(1)
        for factor, power in factors:
            outside *= factor ** (power // 2)
        whole, root = sympy.sqrt(abs(Rational(int(constant.p), int(constant.q)))).as_coeff_Mul()
        radical = sympy.sqrt(inside * root**2 * (1 if constant > 0 else -1))
        return whole * self.expression(Ratio(outside)) * radical, outside
