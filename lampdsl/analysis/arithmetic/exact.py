"""Expressions at one point: exact while the numbers are algebraic, and in Arb's balls after that."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from flint import arb, ctx, fmpq, fmpq_poly
from sympy import Expr, S

from lampdsl.analysis.arithmetic.walk import LARGEST_EXPONENT, DecidingEvaluator, Undecided, Undefined
from lampdsl.model.primitives import BY_CLASS

PRECISION = 512

# An fmpq, an Algebraic or an arb.
Number = Any


class Algebraic:
    """`value`, a polynomial, at a real root of the irreducible `modulus`.

    `root` encloses that at a precision.
    """

    def __init__(self, value: fmpq_poly, modulus: fmpq_poly, root: Callable[[int], arb]) -> None:
        self.value, self.modulus, self.root = value, modulus, root

    def like(self, value: fmpq_poly) -> Number:
        value %= self.modulus
        return value[0] if value.degree() < 1 else Algebraic(value, self.modulus, self.root)

    def __add__(self, other: Number) -> Number:
        return ball(self) + other if isinstance(other, arb) else self.like(self.value + _polynomial(other))

    def __mul__(self, other: Number) -> Number:
        return ball(self) * other if isinstance(other, arb) else self.like(self.value * _polynomial(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Number:
        return self.like(-self.value)

    def __pow__(self, exponent: int) -> Number:
        base = self.value.xgcd(self.modulus)[1] if exponent < 0 else self.value
        result = fmpq_poly([1])
        for bit in f"{abs(exponent):b}":
            result = result * result * (base if bit == "1" else 1) % self.modulus
        return self.like(result)


def _polynomial(number: Number) -> Any:
    return number.value if isinstance(number, Algebraic) else number


def real_roots(irreducible: fmpq_poly) -> list[Number]:
    """Gives the real roots in increasing order."""
    if irreducible.degree() == 1:
        return [-irreducible[0] / irreducible[1]]

    @cache
    def enclosures(precision: int) -> list[arb]:
        with ctx.workprec(precision):
            roots: Any = irreducible.complex_roots()
            return [root.real for root, _ in roots if root.imag.is_zero()]

    def nth(index: int) -> Callable[[int], arb]:
        return lambda precision: enclosures(precision)[index]

    count = len(enclosures(2 * PRECISION))
    return [Algebraic(fmpq_poly([0, 1]), irreducible, nth(index)) for index in range(count)]


def ball(number: Number) -> arb:
    if not isinstance(number, Algebraic):
        return arb(number)
    precision = 2 * PRECISION
    while True:  # This ends, as an Algebraic is irrational, and so not 0.
        with ctx.workprec(precision):
            root, value = number.root(precision), arb(0)
            for coefficient in reversed(number.value.coeffs()):
                value = value * root + coefficient
        if value.rel_accuracy_bits() >= PRECISION:
            return value
        precision *= 2


def sign_of(number: Number) -> int | None:
    """Gives None for a ball that holds 0 and more."""
    if isinstance(number, Algebraic):
        number = ball(number)
    return 1 if number > 0 else -1 if number < 0 else 0 if number == 0 else None


def to_rational(number: Number) -> fmpq:
    """Gives the number itself, or the middle of its ball."""
    if isinstance(number, fmpq):
        return number
    middle = ball(number).mid()
    if not arb(2) ** -20_000 < abs(middle) < arb(2) ** 20_000:
        return fmpq(0) if abs(middle) < 1 else fmpq(2) ** 20_000 * (1 if middle > 0 else -1)
    return middle.fmpq()


def nearest_float(number: Number) -> float:
    return number if isinstance(number, float) else float(ball(number).mid())


def from_float(value: float) -> fmpq:
    return fmpq(*float(value).as_integer_ratio())


class Exact(DecidingEvaluator):
    """A ball that holds 0 counts as 0, and sets `guessed`. `on_switch` says that a condition was a tie."""

    def __init__(self, values: Mapping[Expr, Number], definitions: Mapping[Expr, Expr] | None = None) -> None:
        super().__init__(values, definitions)
        self.guessed = self.on_switch = False

    def sign(self, value: Number) -> int:
        sign = sign_of(value)
        self.guessed |= sign is None
        return sign or 0

    def switch(self, value: Number) -> int:
        side = self.side(value)
        self.on_switch |= side == 0
        return side

    def atom(self, expr: Expr) -> Number:
        if expr.is_Rational:
            return fmpq(expr.p, expr.q)
        if expr.is_Float:
            return from_float(expr)
        return arb.pi() if expr is S.Pi else arb.const_e() if expr is S.Exp1 else super().atom(expr)

    def product(self, factors: list[Number]) -> Number:
        value = super().product(factors)
        return fmpq(0) if isinstance(value, arb) and value.is_zero() else value

    def power(self, expr: Expr) -> Number:
        base = self(expr.base)
        if isinstance(base, arb) and expr.exp.is_Integer and expr.exp > 0 and base.contains(0):
            return arb(0, base.abs_upper() ** int(expr.exp))  # Arb's own power of such a ball is NaN.
        if expr.exp.is_Integer and abs(expr.exp) > LARGEST_EXPONENT and not isinstance(base, float):
            return ball(base) ** int(expr.exp)
        return super().power(expr)

    def fraction_power(self, base: Number, exponent: Number, expr: Expr) -> Number:
        if isinstance(base, fmpq) and isinstance(exponent, fmpq) and exponent.height_bits() < 10:
            root = fmpq(base.p.root(int(exponent.q)), base.q.root(int(exponent.q)))
            if root ** int(exponent.q) == base:
                return root ** int(exponent.p)
        return ball(base) ** ball(exponent)

    def smooth(self, name: str, arguments: list[Number], expr: Expr) -> Number:
        if name in ("Floor", "Ceil", "Round"):
            return self._whole(name, arguments[0])
        if name == "Modulo":
            if self.is_zero(arguments[1]):
                raise Undefined
            return arguments[0] + -arguments[1] * self._whole("Floor", arguments[0] * arguments[1] ** -1)
        if name not in BY_CLASS:
            raise Undecided(f"{name} has no value at a single state")
        function = BY_CLASS[name].on_balls or getattr(arb, BY_CLASS[name].name)
        value = function(*map(ball, arguments))
        if not value.is_finite():
            raise Undefined
        return to_rational(value) if value.is_exact() else value

    def _whole(self, name: str, value: Number) -> fmpq:
        shifted = value + fmpq(1, 2) if name == "Round" else value
        nearest = math.floor(to_rational(shifted) + fmpq(1, 2))
        side = self.switch(shifted + -fmpq(nearest))
        if name == "Ceil":
            return fmpq(nearest + (side > 0))
        return fmpq(nearest - (side < 0 or (side == 0 and name == "Round" and nearest % 2 == 1)))
