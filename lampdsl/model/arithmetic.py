"""Builds SymPy expressions that mean what was written, over the real numbers and in bounded time.

SymPy evaluates as it builds: it works out 9^9^9 exactly, goes on into the complex numbers, and turns
(N / K)^200 into N^200 / K^200, which overflows. Each function here stops one such habit.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy import Add, Expr, Mul, Pow, Rational, S

from lampdsl.model.canonical import call, multiply, raise_to
from lampdsl.model.estimates import estimate
from lampdsl.model.functions import SMOOTH, Both, Condition, Either, Equal, Maximum, Negation, RealFunction

_EXACT_BITS = 4096  # A longer fraction is rounded to a double.
_CONSTANT_SIZE = 30  # So is a constant of more operations; SymPy's work on them can grow exponentially.
_SPREAD_POWER = 10  # A higher power is not spread over the factors of its base.
_KNOWN = (sympy.Symbol, Add, Mul, Pow, RealFunction, sympy.Abs, sympy.Number, sympy.NumberSymbol, *SMOOTH)


class NotReal(Exception):
    pass


class OutOfRange(Exception):
    pass


@lru_cache(maxsize=4096)
def literal(digits: str) -> Expr:
    rounded = float(digits)
    if rounded == 0 and not digits.lower().partition("e")[0].strip("0."):
        return S.Zero
    if rounded == 0 or math.isinf(rounded):
        raise OutOfRange
    return Rational(*Decimal(digits).as_integer_ratio()) if len(digits) <= 400 else _decimal(rounded)


def held(expr: Expr) -> Expr:
    """Gives the same value, in a form that SymPy does not look into."""
    return Maximum(expr, S.NegativeInfinity)


def truth(condition: Expr) -> bool | None:
    """Gives None if only a run can tell."""
    if condition.is_Rational:
        return condition.p != 0
    return float(condition) != 0 if condition.is_number and not condition.has(S.NaN) else None


def joined(connective: type[Both | Either], conditions: Sequence[Expr]) -> Expr:
    if len(conditions) != 1:
        return connective(*conditions)
    return conditions[0] if isinstance(conditions[0], Condition) else Negation(Equal(conditions[0], 0))


def product(factors: Sequence[Expr]) -> Expr:
    coefficient, others = S.One, []
    for factor in factors:
        if not factor.is_Rational:
            others.append(factor)
            continue
        coefficient = factor if coefficient is S.One else coefficient * factor
        if _bits(coefficient) > 4 * _EXACT_BITS:
            coefficient = _rounded(coefficient)
    if len(others) == 1 and not coefficient.is_Integer:
        inner, rest = others[0].as_coeff_Mul(rational=True)
        if rest.is_Add and inner * coefficient != 1:  # (t - 1) / 7 is whole where t / 7 - 1 / 7 may not be
            return Mul(inner * coefficient, rest, evaluate=False)
    return multiply(others if coefficient is S.One else [coefficient, *others])


def power(base: Expr, exponent: Expr) -> Expr:
    if base is S.NaN or exponent is S.NaN:
        return S.NaN
    if base is S.Exp1:
        return apply(sympy.exp, [exponent])
    if not exponent.is_number:
        return raise_to(base, held(exponent) if not base.is_Symbol and base.is_zero else exponent)
    if base.is_number:
        return _constant_power(base, exponent)
    if base.is_Mul:
        if (abs(exponent.p) if exponent.is_Integer else abs(exponent)) > _SPREAD_POWER:
            return Pow(held(base), exponent)
        number = abs(multiply([factor for factor in base.args if factor.is_number]))
        if number is not S.One and (number.is_Rational or number.is_finite):
            if abs(math.log10(estimate(number) or float(number) or 1e-300) * _rough(exponent)) > 100:
                return Pow(held(base), exponent)
            if not _is_tame(number, exponent):
                return _constant_power(number, exponent) * power(base / number, exponent)
    result = raise_to(base, exponent)
    return result if exponent.is_Integer or _is_plain(result) else Pow(held(base), exponent)


def _constant_power(base: Expr, exponent: Expr) -> Expr:
    if base.is_negative and not exponent.is_Integer:
        raise NotReal
    if base.is_zero or base is S.One or base.is_infinite or exponent.is_infinite or _is_tame(base, exponent):
        return Pow(base, exponent)
    return _rounded(Pow(base, exponent, evaluate=False))


def _is_tame(base: Expr, exponent: Expr) -> bool:
    """Tells whether SymPy finds the exact power quickly."""
    if not exponent.is_Rational or exponent.q > 4:
        return False
    bits = max(map(_bits, base.atoms(Rational)), default=2)
    return bits * abs(exponent.p) <= _EXACT_BITS and (exponent.q == 1 or (bits <= 64 and not base.has(Pow)))


def apply(function: Callable[..., Expr], arguments: Sequence[Expr]) -> Expr:
    if any(argument is S.NaN for argument in arguments):
        return S.NaN
    first = arguments[0]
    if (found := call(function, arguments)) is not None:
        return found
    if function is sympy.exp and any(map(_hides_power, Add.make_args(first))):
        return _rounded(sympy.exp(first, evaluate=False)) if first.is_number else sympy.exp(held(first))
    if function is sympy.erfc and first.could_extract_minus_sign():  # 2 - erfc(x) has lost the tail
        return sympy.erfc(held(first))
    result = function(*arguments)
    return result if function not in SMOOTH or _is_plain(result) else function(held(first))


def _hides_power(term: Expr) -> bool:
    """SymPy turns exp(c * log(b)) into b^c."""
    if not term.is_Mul or not term.has(sympy.log):
        return False
    return all(factor.is_number or factor.has(sympy.log) for factor in term.args)


def _is_plain(expr: Expr, depth: int = 3) -> bool:
    """Tells whether the top of an expression, which SymPy has rewritten, is real and of known functions."""
    return isinstance(expr, _KNOWN) and (not depth or all(_is_plain(arg, depth - 1) for arg in expr.args))


def _bits(number: Rational) -> int:
    return max(number.p.bit_length(), number.q.bit_length())


def _decimal(number: float) -> Expr:
    return Rational(Fraction(repr(number)))


def _double(constant: Expr) -> float:
    try:
        value = constant.evalf(20, maxn=400)
    except OverflowError:
        raise OutOfRange from None
    if not value.is_Number:
        raise NotReal
    if value.is_finite and math.isinf(float(value)):
        raise OutOfRange
    return float(value)


def _rough(constant: Expr) -> float:
    return estimate(constant) or _double(constant)


def _rounded(constant: Expr) -> Expr:
    value = _double(constant)
    return _decimal(value) if math.isfinite(value) else sympy.Float(value)


class Measure(NamedTuple):
    size: int
    depth: int
    is_constant: bool = False
    is_long: bool = False  # holds a fraction that is too long


_SYMBOL, _FRACTION = Measure(1, 0), Measure(1, 0, True)


def is_short_fraction(expr: Expr) -> bool:
    """Tells whether it is a fraction well within the range of a double."""
    return bool(expr.is_Rational and expr.p.bit_length() <= 1000 and expr.q.bit_length() <= 1000)


class Gauge:
    """Measures expressions, each shared part once. Raises NotReal and OutOfRange."""

    def __init__(self) -> None:
        self._known: dict[Expr, Measure] = {}

    def __call__(self, expr: Expr) -> Measure:
        if expr.is_Symbol:
            return _SYMBOL
        if is_short_fraction(expr):
            return _FRACTION
        if (measure := self._known.get(expr)) is None:
            measure = self._known[expr] = self._measure(expr)
        return measure

    def tidy(self, expr: Expr) -> Expr:
        """Gives the expression with unwieldy constants rounded.

        One too small for a double is 0, as in floating point.
        """
        if expr.is_Rational and _bits(expr) > 1000 and _double(expr) == 0:
            return S.Zero
        measure = self(expr)
        if measure.is_constant and expr.args and (measure.size > _CONSTANT_SIZE or _rough(expr) == 0):
            return _rounded(expr)
        if measure.is_long:
            return expr.xreplace({n: _rounded(n) for n in expr.atoms(Rational) if _bits(n) > _EXACT_BITS})
        return expr

    def _measure(self, expr: Expr) -> Measure:
        if not isinstance(expr, _KNOWN):
            raise NotReal
        if expr.is_Rational:
            if _double(expr) == 0:
                raise OutOfRange
            return Measure(1, 0, True, _bits(expr) > _EXACT_BITS)
        if not expr.args:
            return Measure(1, 0, expr is not S.NaN)
        sizes, depths, constants, longs = zip(*map(self, expr.args), strict=True)
        if is_constant := all(constants) and expr.is_number:
            _rough(expr)
        return Measure(1 + sum(sizes), 1 + max(depths), is_constant, any(longs))
