"""Which signs an expression can have, given those of its symbols. Cheap, and never wrong, but often vague."""

from functools import cache, reduce

from sympy import Expr

from lampdsl.analysis.arithmetic.walk import Evaluator
from lampdsl.model.functions import Condition

SignSet = frozenset[int]

ZERO, POSITIVE, NEGATIVE = frozenset({0}), frozenset({1}), frozenset({-1})
NOT_NEGATIVE, ANY = ZERO | POSITIVE, ZERO | POSITIVE | NEGATIVE
_KEEP_SIGN = ("Sign", "tanh", "sinh", "asinh", "atan", "asin", "atanh", "erf", "Expm1", "Log1p")


@cache
def _sum(a: SignSet, b: SignSet) -> SignSet:
    return ANY if {1, -1} <= a | b else frozenset(x or y for x in a for y in b)


@cache
def _product(a: SignSet, b: SignSet) -> SignSet:
    return frozenset(x * y for x in a for y in b)


class Signs(Evaluator[SignSet]):
    def total(self, terms: list[SignSet]) -> SignSet:
        return reduce(_sum, terms)

    def product(self, factors: list[SignSet]) -> SignSet:
        return reduce(_product, factors)

    def atom(self, expr: Expr) -> SignSet:
        if expr.is_Rational:
            return POSITIVE if expr.p > 0 else NEGATIVE if expr.p else ZERO
        return POSITIVE if expr.is_NumberSymbol else ANY

    def power(self, expr: Expr) -> SignSet:
        base = self(expr.base)
        if 0 in base and self(expr.exp) != POSITIVE:
            return ANY if -1 in base else NOT_NEGATIVE
        if expr.exp.is_Integer:
            return base if expr.exp % 2 else frozenset(map(abs, base))
        return ANY if -1 in base else base

    def function(self, name: str, expr: Expr) -> SignSet:
        if isinstance(expr, Condition):
            return NOT_NEGATIVE
        if name == "Select":
            return self(expr.args[1]) | self(expr.args[2])
        if name in ("exp", "Sigmoid", "cosh"):
            # At a pole the first two can be 0.
            return NOT_NEGATIVE if _may_be_infinite(expr) else POSITIVE
        if name in _KEEP_SIGN:
            return self(expr.args[0])
        if name in ("Magnitude", "Abs"):
            return frozenset(map(abs, self(expr.args[0])))
        if name in ("Minimum", "Maximum"):
            choose = min if name == "Minimum" else max
            return frozenset(choose(x, y) for x in self(expr.args[0]) for y in self(expr.args[1]))
        return ANY


def _may_be_infinite(expr: Expr) -> bool:
    return any(
        (arg.is_Pow and not arg.exp.is_positive)
        or (arg.is_Function and not arg.is_number)
        or _may_be_infinite(arg)
        for arg in expr.args
    )
