"""Polynomials and their quotients over the rationals, and what is known of their variables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly
from sympy import Add, Expr, Mul, Rational

from lampdsl.analysis.arithmetic.exact import Exact, Number, sign_of
from lampdsl.analysis.arithmetic.walk import Undecided

Poly = fmpq_mpoly


def variables_of(poly: Poly) -> list[int]:
    return [index for index, degree in enumerate(poly.degrees()) if degree > 0]


def factors_of(poly: Poly) -> tuple[fmpq, list[tuple[Poly, int]]]:
    """Each factor is irreducible and has the leading coefficient 1, so that equal factors compare equal."""
    leading = poly.leading_coefficient()
    if poly.total_degree() < 2:
        return leading, [] if poly.is_constant() else [(poly / leading, 1)]
    monomial = poly.term_content()
    factors = [(poly.context().gen(i), int(power)) for i, power in enumerate(monomial.degrees()) if power > 0]
    rest = poly / monomial
    if 1 in (degrees := rest.degrees()):
        # Much quicker than factoring: only one factor can hold a variable that occurs linearly.
        content = rest.gcd(rest.derivative(degrees.index(1)))
        parts = [(rest / content, 1), *factors_of(content)[1]]
    else:
        parts = [] if rest.is_constant() else rest.factor()[1]
    return leading, factors + [(part / part.leading_coefficient(), int(power)) for part, power in parts]


def coefficients_of(poly: Poly, variable: int) -> list[Poly]:
    """Lists them from the constant term up."""
    generator, result = poly.context().gen(variable), []
    while not poly.is_zero():
        poly, remainder = divmod(poly, generator)
        result.append(remainder)
    return result


def univariate(poly: Poly, variable: int) -> fmpq_poly:
    terms = {powers[variable]: coefficient for powers, coefficient in poly.terms()}
    return fmpq_poly([terms.get(power, 0) for power in range(poly.degrees()[variable] + 1)])


def value_at(poly: Poly, values: Mapping[int, Number]) -> Number:
    total: Number = fmpq(0)
    used = variables_of(poly)
    for powers, term in poly.terms():
        for index in used:
            if powers[index]:
                term = values[index] ** int(powers[index]) * term
        total = term + total
    return total


class Ratio:
    """A quotient of polynomials, in lowest terms."""

    __slots__ = ("over", "under")

    def __init__(self, over: Poly, under: Poly | None = None) -> None:
        if under is None:
            under = over.context().constant(1)
        elif not under.is_one():
            common = over.gcd(under) * under.leading_coefficient()
            over, under = over / common, under / common
        self.over, self.under = over, under

    def __add__(self, other: Any) -> "Ratio":
        if not isinstance(other, Ratio):
            return Ratio(self.over + other * self.under, self.under)
        if self.under == other.under:
            return Ratio(self.over + other.over, self.under)
        return Ratio(self.over * other.under + other.over * self.under, self.under * other.under)

    def __mul__(self, other: Any) -> "Ratio":
        if not isinstance(other, Ratio):
            return Ratio(self.over * other, self.under)
        if other.under.is_one():
            return Ratio(self.over * other.over, self.under)
        return Ratio(self.over * other.over, self.under * other.under)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Ratio":
        return Ratio(-self.over, self.under)

    def __pow__(self, exponent: int) -> "Ratio":
        size, terms = abs(exponent), max(len(self.over), len(self.under))
        if math.comb(size + terms - 1, size) > 10**6:
            raise Undecided("a power is too large to multiply out")
        over, under = (self.over, self.under) if exponent >= 0 else (self.under, self.over)
        return Ratio(over**size, under**size)

    def substitute(self, variable: int, value: "Ratio") -> "Ratio":
        degree = max(self.over.degrees()[variable], self.under.degrees()[variable])
        if degree < 1:
            return self

        if degree == 1 and self.under.is_one() and value.under.is_one():
            shift = value.over - self.over.context().gen(variable)
            return Ratio(self.over + self.over.derivative(variable) * shift, self.under)

        def cleared(poly: Poly) -> Poly:
            parts = enumerate(coefficients_of(poly, variable))
            return sum((c * value.over**k * value.under ** (degree - k) for k, c in parts), poly * 0)

        return Ratio(cleared(self.over), cleared(self.under))


@dataclass
class Ring:
    """The variables of a problem. Each stands for an expression, and has a sign (0 if that is not known).

    The `constants` are params and irrational numbers; all others are unknowns. An `opaque` one is a function
    of the states, such as exp(N), that no polynomial ties to them. With `generic`, a polynomial in the
    constants is taken not to vanish, and is listed in `assumed`; without, that has to be shown.
    """

    context: fmpq_mpoly_ctx
    generic: bool
    meanings: list[Expr] = field(default_factory=list)
    signs: list[int] = field(default_factory=list)
    constants: set[int] = field(default_factory=set)
    opaque: set[int] = field(default_factory=set)
    assumed: list[Poly] = field(default_factory=list)

    def declare(self, meaning: Expr, sign: int, *, among: set[int] | None = None) -> Ratio:
        if meaning not in self.meanings:
            if among is not None:
                among.add(len(self.meanings))
            self.meanings.append(meaning)
            self.signs.append(sign)
        return Ratio(self.context.gen(self.meanings.index(meaning)))

    def unknowns_of(self, poly: Poly) -> list[int]:
        return [index for index in variables_of(poly) if index not in self.constants]

    def constant_values(self) -> dict[int, Number]:
        exact = Exact({})
        return {index: exact.finite(self.meanings[index]) for index in self.constants}

    def evident_sign(self, poly: Poly) -> int:
        """Gives 1 or -1 if the polynomial has that sign wherever its variables have theirs, else 0."""
        used = variables_of(poly)
        if used and not self.generic and self.constants.issuperset(used):
            if sign := sign_of(value_at(poly, self.constant_values())):
                return sign
            raise Undecided("two irrational constants cannot be told apart")
        doubtful = [index for index in used if self.signs[index] < 1]
        signs, strict = set(), not doubtful
        for position, coefficient in enumerate(poly.coeffs()):
            sign = 1 if coefficient > 0 else -1
            if doubtful:
                powers = poly.monomial(position)
                sign *= math.prod(self.signs[index] for index in doubtful if powers[index] % 2)
                strict |= all(self.signs[index] or not powers[index] for index in doubtful)
            signs.add(sign)
            if len(signs) > 1:
                return 0
        return signs.pop() if signs and strict else 0

    def never_zero(self, poly: Poly) -> bool:
        if self.evident_sign(poly):
            return True
        if (is_generic := self.generic and not self.unknowns_of(poly)) and poly not in self.assumed:
            self.assumed.append(poly)
        return is_generic

    def expression(self, poly: Poly) -> Expr:
        used = variables_of(poly)
        return Add(*(self._term(coefficient, powers, used) for powers, coefficient in poly.terms()))

    def _term(self, coefficient: fmpq, powers: Sequence[Any], used: list[int]) -> Expr:
        factors = (self.meanings[index] ** int(powers[index]) for index in used if powers[index])
        return Mul(Rational(int(coefficient.p), int(coefficient.q)), *factors)
