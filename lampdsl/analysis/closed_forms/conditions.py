"""Inequalities in the params, each shortened by what the others say."""

import math
from collections.abc import Iterable
from itertools import product

import sympy
from sympy import Add, Expr, Mul, S
from sympy.logic.boolalg import Boolean

from lampdsl.analysis.closed_forms.tidy import Tidier
from lampdsl.analysis.roots.polynomials import Poly, Ratio

# Says that the product of the polynomials has the sign.
Fact = tuple[int, list[Poly]]

_MAX_PAIRS = 40


class Conditions:
    """`new` has those that must hold beside the `given`.

    With `impossible`, the signs show that they cannot.
    """

    def __init__(self, tidier: Tidier, given: Iterable[Fact] = ()) -> None:
        self.tidier, self.ring, self.given = tidier, tidier.ring, list(given)
        self.new: list[Fact] = []
        self.impossible = False

    @property
    def facts(self) -> list[Fact]:
        return self.given + self.new

    def open_part(self, value: Ratio) -> Fact:
        """Gives a product that has the value's sign wherever the value is not 0."""
        if value.over.is_zero():
            return 0, []
        constant, factors = self.tidier.factored(value)
        left = [factor for factor, power in factors if power % 2 and not self.ring.evident_sign(factor)]
        return self._shortened((1 if constant > 0 else -1, left), self.facts)

    def _shortened(self, fact: Fact, known: list[Fact]) -> Fact:
        sign, left = fact
        for other_sign, other in known * 2:
            rest = [f for f in left if f not in other] + [f for f in other if f not in left]
            if sum(map(len, rest)) < sum(map(len, left)):
                sign, left = sign * other_sign, rest
        singles = [other[0] * other_sign for other_sign, other in known if len(other) == 1]
        for factor, side in product(list(left), (1, -1)):
            if factor in left and any(self._implies(single, factor * side) for single in singles):
                sign, left = sign * side, [f for f in left if f != factor]
        return sign, left

    def _implies(self, known: Poly, claim: Poly) -> bool:
        """Tells whether a positive multiple of the claim is one of what is known, plus something positive."""
        if len(known) * len(claim) > _MAX_PAIRS:
            return False
        terms = ([poly.context().term(c, powers) for powers, c in poly.terms()] for poly in (known, claim))
        for one, other in product(*terms):
            sign = self.ring.evident_sign(one)
            if sign and sign == self.ring.evident_sign(other) == self.ring.evident_sign(
                claim * one - known * other
            ):
                return True
        return False

    def require_positive(self, values: Iterable[Ratio]) -> None:
        for value in sorted(values, key=lambda value: len(value.over) + len(value.under)):
            sign, left = self.open_part(value)
            self.impossible |= sign < 1 and not left
            if len(left) == 1:
                stronger = left[0] * sign
                self.new = [
                    (s, f) for s, f in self.new if len(f) > 1 or not self._implies(stronger, f[0] * s)
                ]
            self.new += [(sign, left)] * bool(left)

    def written(self) -> tuple[Boolean, ...]:
        return (S.false,) if self.impossible else tuple(self._inequality(*fact) for fact in self.new)

    def _inequality(self, sign: int, factors: list[Poly]) -> Boolean:
        tidier = self.tidier
        if len(factors) == 1:
            poly = factors[0] * sign
            more = poly.context().from_dict({powers: c for powers, c in poly.terms() if c > 0})
            if len(poly) < 3 or tidier.length(more) + tidier.length(more - poly) <= tidier.length(poly) + 2:
                larger, smaller = (tidier.expression(Ratio(side)) for side in (more, more - poly))
                return exceeds(larger, smaller)
        return (sympy.Gt if sign > 0 else sympy.Lt)(Mul(*map(tidier.polynomial, factors)), 0, evaluate=False)


def sides_of(expr: Expr) -> tuple[Expr, Expr]:
    """Gives its positive terms and its negative ones."""
    less = -Add(*(term for term in Add.make_args(expr) if term.could_extract_minus_sign()))
    return expr + less, less


def exceeds(larger: Expr, smaller: Expr) -> Boolean:
    """Gives the condition with a number on the right."""
    if isinstance(larger, sympy.exp) and smaller == 1:
        return exceeds(*sides_of(larger.args[0]))
    if isinstance(smaller, sympy.exp) and larger == 1:
        return exceeds(*sides_of(-smaller.args[0]))
    if larger.is_number:
        return sympy.Lt(smaller, larger, evaluate=False)
    return sympy.Gt(larger, smaller, evaluate=False)


def as_ratio(fact: Fact, one: Poly) -> Ratio:
    return Ratio(math.prod(fact[1], start=one * fact[0]))
