"""The walk over an expression that every kind of number shares."""

import math
import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any, Generic, TypeVar

from sympy import Expr, Rational, S

from lampdsl.analysis.arithmetic.piecewise import Pieces, PiecewiseLinear
from lampdsl.model.primitives import BY_CLASS

T = TypeVar("T")


class Undefined(ArithmeticError):
    """The expression has no value here: 0/0, or the logarithm of a negative number."""


class Undecided(Exception):
    """This method cannot settle the question. Its argument says why, in words for the user."""


class Evaluator(Generic[T]):
    """Works out each subexpression once. A symbol that has no value is looked up in `definitions`."""

    def __init__(self, values: Mapping[Expr, T], definitions: Mapping[Expr, Expr] | None = None) -> None:
        self.known = dict(values)
        self.definitions = definitions or {}

    def __call__(self, expr: Expr) -> T:
        value = self.known.get(expr)
        if value is None:
            value = self.known[expr] = self.visit(expr)
        return value

    def visit(self, expr: Expr) -> T:
        if not (args := expr.args):
            return self(self.definitions[expr]) if expr in self.definitions else self.atom(expr)
        if expr.is_Mul:
            return self.product(list(map(self, args)))
        if expr.is_Add:
            return self.total(list(map(self, args)))
        if isinstance(expr, PiecewiseLinear):
            return self.piecewise(*args)
        return self.power(expr) if expr.is_Pow else self.function(type(expr).__name__, expr)

    def total(self, terms: list[T]) -> T:
        return reduce(operator.add, terms)

    def product(self, factors: list[T]) -> T:
        return reduce(operator.mul, factors)

    def atom(self, expr: Expr) -> T:
        raise NotImplementedError

    def power(self, expr: Expr) -> T:
        raise NotImplementedError

    def function(self, name: str, expr: Expr) -> T:
        raise NotImplementedError

    def piecewise(self, pieces: Pieces, x: Expr) -> T:
        raise NotImplementedError


_HOLDS_FOR = {"Less": (-1,), "LessEqual": (-1, 0), "Equal": (0,)}
LARGEST_EXPONENT = 10_000
LOGARITHMS = ("log", "Log10", "Log2")


class DecidingEvaluator(Evaluator[Any]):
    """It serves numbers whose sign can be asked: a condition takes one branch, and skips the other.

    The only floats are the two infinities. They act as they do in a run, so 1 / (1 + K / N) is 0 where N is
    0.
    """

    def sign(self, value: Any) -> int:
        raise NotImplementedError

    def is_zero(self, value: Any) -> bool:
        return self.sign(value) == 0

    def fraction_power(self, base: Any, exponent: Any, expr: Expr) -> Any:
        """Raises a positive base to an exponent that is not written as a whole number."""
        raise NotImplementedError

    def smooth(self, name: str, arguments: list[Any], expr: Expr) -> Any:
        raise NotImplementedError

    def finite(self, expr: Expr) -> Any:
        if isinstance(value := self(expr), float):
            raise Undefined
        return value

    def side(self, value: Any) -> int:
        return int(math.copysign(1, value)) if isinstance(value, float) else self.sign(value)

    def switch(self, value: Any) -> int:
        """Gives the sign of a quantity at whose zero the expression has a corner or a jump."""
        return self.side(value)

    def atom(self, expr: Expr) -> Any:
        if expr in (S.Infinity, S.NegativeInfinity):
            return float(expr)
        raise Undefined

    def total(self, terms: list[Any]) -> Any:
        if float not in map(type, terms):
            return super().total(terms)
        infinities = {term for term in terms if isinstance(term, float)}
        if len(infinities) > 1:
            raise Undefined
        return infinities.pop()

    def product(self, factors: list[Any]) -> Any:
        if float not in map(type, factors):
            return super().product(factors)
        if sign := math.prod(map(self.side, factors)):
            return sign * math.inf
        raise Undefined

    def power(self, expr: Expr) -> Any:
        base, whole = self(expr.base), expr.exp.is_Integer
        if isinstance(base, float):
            direction = self.side(self(expr.exp))
            if base < 0 and not whole:
                raise Undefined
            return (
                (base ** int(expr.exp % 2 + 2) if whole else base)
                if direction > 0
                else self(S(direction + 1))
            )
        if whole:
            if abs(expr.exp) > LARGEST_EXPONENT:
                raise Undecided(f"an exponent of {expr.exp} is too large for exact algebra")
            return math.inf if expr.exp < 0 and self.is_zero(base) else base ** int(expr.exp)
        exponent, sign = self.finite(expr.exp), self.sign(base)
        if sign < 0 and expr.exp.is_number:
            raise Undefined
        if sign < 0:
            raise Undecided("a base that may be negative has an exponent that varies")
        if sign == 0:
            return {1: base, 0: self(S.One), -1: math.inf}[self.sign(exponent)]
        return self.fraction_power(base, exponent, expr)

    def function(self, name: str, expr: Expr) -> Any:
        args = expr.args
        if name == "Select":
            return self(args[1] if self._holds(args[0]) else args[2])
        if name in ("Both", "Either"):
            return self(S(int((all if name == "Both" else any)(map(self._holds, args)))))
        if name == "Negation":
            return self(S(int(not self._holds(args[0]))))
        if name in _HOLDS_FOR:
            return self(S(int(self._compare(*args) in _HOLDS_FOR[name])))
        if name in ("Minimum", "Maximum"):
            return self(args[0] if (self._compare(*args) < 0) == (name == "Minimum") else args[1])
        value = self(args[0])
        if name in ("Sign", "Magnitude", "Abs"):
            sign = self(S(self.switch(value)))
            return sign if name == "Sign" else self.product([sign, value])
        if name in LOGARITHMS:
            if (side := self.side(value)) < 0:
                raise Undefined
            if side == 0 or isinstance(value, float):
                return math.inf if side else -math.inf
        if isinstance(value, float) and name in BY_CLASS and (limits := BY_CLASS[name].limits):
            return self(S(limits[value > 0]))
        return self.smooth(name, [self.finite(arg) for arg in args], expr)

    def piecewise(self, pieces: Pieces, x: Expr) -> Any:
        for end, beyond in ((pieces.low, -1), (pieces.high, 1)):
            if end is not None and self.side(self.total([self(x), self(Rational(-end))])) == beyond:
                raise Undefined
        first, last = 0, len(pieces.knots)
        while first < last:
            middle = (first + last) // 2
            side = self._compare(x, Rational(pieces.knots[middle]))
            first, last = (first, middle) if side < 0 else (middle + 1, last if side else middle + 1)
        intercept, slope = (self(Rational(part)) for part in pieces.lines[first])
        return (
            self.total([intercept, self.product([slope, self(x)])])
            if pieces.lines[first].slope
            else intercept
        )

    def _holds(self, condition: Expr) -> bool:
        value = self(condition)
        return bool(self.side(value) if getattr(condition, "fold", None) else self.switch(value))

    def _compare(self, left: Expr, right: Expr) -> int:
        return self.switch(self.total([self(left), -self(right)]))
