"""Which signs an expression can have, given those of its symbols. Cheap, and never wrong, but often vague."""

from functools import cache, reduce

from sympy import Expr

from lampdsl.analysis.arithmetic.piecewise import Pieces
from lampdsl.analysis.arithmetic.walk import Evaluator
from lampdsl.model.functions import Condition
from lampdsl.model.primitives import BY_CLASS

SignSet = frozenset[int]

ZERO, POSITIVE, NEGATIVE = frozenset({0}), frozenset({1}), frozenset({-1})
NOT_NEGATIVE, ANY = ZERO | POSITIVE, ZERO | POSITIVE | NEGATIVE


@cache
def _sum(a: SignSet, b: SignSet) -> SignSet:
    return ANY if {1, -1} <= a | b else frozenset(x or y for x in a for y in b)


@cache
def _product(a: SignSet, b: SignSet) -> SignSet:
    return frozenset(x * y for x in a for y in b)


class Signs(Evaluator[SignSet]):
    # Whether anything so far may be infinite. After that, a reciprocal or an exponential may be 0.
    unbounded = False

    def total(self, terms: list[SignSet]) -> SignSet:
        return reduce(_sum, terms)

    def product(self, factors: list[SignSet]) -> SignSet:
        return reduce(_product, factors)

    def atom(self, expr: Expr) -> SignSet:
        if expr.is_Rational:
            return POSITIVE if expr.p > 0 else NEGATIVE if expr.p else ZERO
        self.unbounded |= not expr.is_NumberSymbol
        return POSITIVE if expr.is_NumberSymbol else ANY

    def power(self, expr: Expr) -> SignSet:
        base, rising = self(expr.base), self(expr.exp) == POSITIVE
        if 0 in base and not rising:
            self.unbounded = True
            return ANY if -1 in base else NOT_NEGATIVE
        if expr.exp.is_Integer:
            signs = base if expr.exp.p % 2 else frozenset(map(abs, base))
        else:
            signs = ANY if -1 in base else base
        return signs | ZERO if self.unbounded and not (rising and expr.exp.is_number) else signs

    def piecewise(self, pieces: Pieces, x: Expr) -> SignSet:
        return frozenset().union(*(pieces.signs[side] for side in self(x)))

    def function(self, name: str, expr: Expr) -> SignSet:
        if isinstance(expr, Condition):
            return NOT_NEGATIVE
        first, *others = map(self, expr.args)
        if name == "Select":
            return others[0] | others[1]
        sign = BY_CLASS[name].sign if name in BY_CLASS else None
        if sign == "positive":
            return NOT_NEGATIVE if self.unbounded else POSITIVE
        if sign == "as argument":
            return first
        if name in ("Magnitude", "Abs"):
            return frozenset(map(abs, first))
        if name in ("Minimum", "Maximum"):
            choose = min if name == "Minimum" else max
            return frozenset(choose(x, y) for x in first for y in others[0])
        self.unbounded = True
        return ANY
