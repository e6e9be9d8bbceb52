"""Elementary functions, within a few units in the last place. Rare arguments go to the C library."""

import math
import sys
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction

from lampdsl.codegen.llvm.vector.approximation import (
    economised,
    exact_product,
    exact_sum,
    fused,
    multiply_add,
    polynomial,
)
from lampdsl.codegen.llvm.vector.code import BITS_OF_2_TO_THE_52, Value, light, where


def _parts(digits: str, count: int = 2, first_bits: int = 1100) -> list[float]:
    """Doubles that add up to the number. A short first part can be multiplied by a whole number exactly."""
    rest = Fraction(Decimal(digits))
    parts = [float(Fraction(round(rest * 2**first_bits), 2**first_bits))]
    for _ in range(count - 1):
        parts.append(float(rest := rest - Fraction(parts[-1])))
    return parts


_LOG_2 = _parts("0.6931471805599453094172321214581765680755", first_bits=40)
_HALF_PI = _parts("1.570796326794896619231321691639751442098584699687552910487", count=3)
_PER_LOG_2 = _parts("1.4426950408889634073599246810018921374266")
_PER_LOG_10 = _parts("0.4342944819032518276511289189166050822944")
_TWO_THIRDS = _parts("0.6666666666666666666666666666666666666667")

# Adding this rounds a number to a whole one, which then stands in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_BITS_OF_ONE = 0x3FF << 52
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_LARGEST_ANGLE = 1e9

# What is left of each series after its leading terms: in r for exp, and in the square for the others.
_EXP = economised((Fraction(1, math.factorial(k)) for k in range(2, 16)), 11, -0.35, 0.35)
_SHORT_EXP = economised((Fraction(1, math.factorial(k)) for k in range(2, 16)), 6, -0.35, 0.35)
_ATANH = economised((Fraction(2, k) for k in range(3, 27, 2)), 7, 0, 0.0295)
_FINE_ATANH = economised((Fraction(2, k) for k in range(5, 31, 2)), 8, 0, 0.0295)
_SIN = economised((Fraction((-1) ** k, math.factorial(2 * k + 1)) for k in range(1, 11)), 6, 0, 0.617)
_COS = economised((Fraction((-1) ** k, math.factorial(2 * k)) for k in range(2, 12)), 6, 0, 0.617)


def _clamp(x: Value, low: float, high: float) -> Value:
    """Keeps a NaN."""
    x = where(x < low, low, x)
    return where(x > high, high, x)


def _is_plain(x: Value) -> Value:
    """Tells whether it is positive, finite and not subnormal."""
    return (x >= sys.float_info.min) & (x < math.inf)


def _nearest_whole(x: Value, factor: float) -> Value:
    return multiply_add(x, factor, _ROUNDER) - _ROUNDER


def _power_of_two(whole: Value) -> Value:
    return ((whole + (_ROUNDER + 1023)).bits() << 52).as_real()


def _times_power_of_two(x: Value, whole: Value) -> Value:
    """Multiplies in two halves, so that the result can overflow or be subnormal."""
    half = _nearest_whole(whole, 0.5)
    return x * _power_of_two(half) * _power_of_two(whole - half)


def _reduced_exponent(x: Value) -> tuple[Value, Value, Value]:
    """Gives k, and the two parts of x − k log 2."""
    k = _nearest_whole(x, _PER_LOG_2[0])
    return k, multiply_add(k, -_LOG_2[0], x), k * -_LOG_2[1]


@light
def exp(x: Value) -> Value:
    k, high, low = _reduced_exponent(_clamp(x, -750, 750))
    r = high + low
    return _times_power_of_two(multiply_add(r * r, polynomial(r, _EXP), r) + 1, k)


def growth(x: Value) -> Value:
    """Computes exp at half the cost, with a relative error below 2e-9 min(x², 1).

    It goes no lower than exp(−700).
    """
    x = _clamp(x, -700, 710)
    rounded = multiply_add(x, _PER_LOG_2[0], _ROUNDER + 1023)
    r = multiply_add(rounded - (_ROUNDER + 1023), -math.log(2), x)
    return polynomial(r, [1, 1, *_SHORT_EXP]) * (rounded.bits() << 52).as_real()


def _moderate_expm1(x: Value) -> Value:
    k, high, low = _reduced_exponent(x)
    r, scale = high + low, _power_of_two(k)
    return multiply_add(multiply_add(r * r, polynomial(r, _EXP), r), scale, scale - 1).apply("copysign", x)


@light
def expm1(x: Value) -> Value:
    return x.code.from_library("expm1", x, unless=x < 700, value=_moderate_expm1(_clamp(x, -40, 700)))


@light
def tanh(x: Value) -> Value:
    grown = _moderate_expm1(2 * _clamp(abs(x), 0, 20))
    return (grown / (grown + 2)).apply("copysign", x)


def _split(x: Value) -> tuple[Value, Value]:
    """Gives k and f, where x = 2^k (1 + f), and 1 + f is between √½ and √2."""
    exponent = (x.bits() + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)) >> 52
    mantissa = (x.bits() - (exponent << 52) + _BITS_OF_ONE).as_real()
    return (exponent | BITS_OF_2_TO_THE_52).as_real() - (2.0**52 + 1023), mantissa - 1


def plain_log(x: Value) -> Value:
    """Takes a positive, finite, normal number, by log(1 + f) = 2 atanh(s) with s = f / (2 + f)."""
    k, f = _split(x)
    s = f / (f + 2)
    rest = multiply_add(s * s, polynomial(s * s, _ATANH), -f)  # Since 2 s = f − s f.
    return multiply_add(k, _LOG_2[0], f + multiply_add(s, rest, k * _LOG_2[1]))


def _fine_log(x: Value) -> tuple[Value, Value]:
    """Gives `plain_log` as a sum of two doubles, to about 64 bits."""
    k, f = _split(x)
    divisor, divisor_low = exact_sum(2.0, f)
    inverse = 1 / divisor
    s = f * inverse
    s_low = (fused(-s, divisor, f) - s * divisor_low) * inverse
    square, square_low = exact_product(s, s)
    cube, cube_low = exact_product(square, s)
    cube_low = multiply_add(square_low, s, cube_low)
    third, third_low = exact_product(cube, _TWO_THIRDS[0])
    small = multiply_add(square, polynomial(square, _FINE_ATANH), _TWO_THIRDS[1])
    low = multiply_add(cube, small, multiply_add(cube_low, _TWO_THIRDS[0], third_low))
    low = multiply_add(2 * s_low, multiply_add(square, square, square) + 1, low)
    high, first_error = exact_sum(2 * s, third)
    high, second_error = exact_sum(k * _LOG_2[0], high)
    return exact_sum(high, multiply_add(k, _LOG_2[1], low + first_error + second_error))


@light
def log(x: Value) -> Value:
    return x.code.from_library("log", x, unless=_is_plain(x), value=plain_log(x))


@light
def log1p(x: Value) -> Value:
    total = x + 1
    value = (plain_log(total) + (x - (total - 1)) / total).apply("copysign", x)
    return x.code.from_library("log1p", x, unless=_is_plain(total), value=value)


def _scaled_log(name: str, x: Value, factor: list[float]) -> Value:
    high, low = _fine_log(x)
    value = fused(high, factor[0], multiply_add(low, factor[0], high * factor[1]))
    return x.code.from_library(name, x, unless=_is_plain(x), value=value)


@light
def log2(x: Value) -> Value:
    return _scaled_log("log2", x, _PER_LOG_2)


@light
def log10(x: Value) -> Value:
    return _scaled_log("log10", x, _PER_LOG_10)


@light
def power(x: Value, y: Value) -> Value:
    """Only the last sum rounds by much, so a power that is a double, such as 9^0.5, comes out exactly."""
    logarithm, logarithm_low = _fine_log(x)
    exponent, exponent_low = exact_product(logarithm, y)
    k, high, low = _reduced_exponent(exponent)
    r, r_low = exact_sum(high, low + multiply_add(logarithm_low, y, exponent_low))
    head, head_low = exact_sum(1.0, r)
    tail = multiply_add(r * r, polynomial(r, _EXP), multiply_add(r_low, head, head_low))
    is_zero = x.bits().equals(0) & (y > 0)
    value = where(is_zero, 0.0, (head + tail) * _power_of_two(k))
    return x.code.from_library(
        "pow", x, y, unless=(_is_plain(x) & (abs(exponent) < 700)) | is_zero, value=value
    )


def small_sin_cos(r: Value) -> tuple[Value, Value]:
    """It holds for |r| ≤ π/4."""
    square = r * r
    sine = multiply_add(r * square, polynomial(square, _SIN), r)
    return sine, multiply_add(square, multiply_add(square, polynomial(square, _COS), -0.5), 1.0)


def _quadrant(x: Value) -> tuple[Value, Value, Value]:
    """Gives the number of quarter turns in x, as a word, and the sine and cosine of what is left."""
    rounded = multiply_add(x, 2 / math.pi, _ROUNDER)
    for part in _HALF_PI:
        x = fused(rounded - _ROUNDER, -part, x)
    return rounded.bits(), *small_sin_cos(x)


def _turned(turns: Value, sine: Value, cosine: Value) -> Value:
    return (where((turns & 1).equals(0), sine, cosine).bits() ^ ((turns >> 1) << 63)).as_real()


@light
def sin(x: Value) -> Value:
    value = where(x.equals(0), x, _turned(*_quadrant(x)))
    return x.code.from_library("sin", x, unless=abs(x) < _LARGEST_ANGLE, value=value)


@light
def cos(x: Value) -> Value:
    turns, sine, cosine = _quadrant(x)
    return x.code.from_library(
        "cos", x, unless=abs(x) < _LARGEST_ANGLE, value=_turned(turns + 1, sine, cosine)
    )


@light
def tan(x: Value) -> Value:
    turns, sine, cosine = _quadrant(x)
    value = where(x.equals(0), x, _turned(turns, sine, cosine) / _turned(turns + 1, sine, cosine))
    return x.code.from_library("tan", x, unless=abs(x) < _LARGEST_ANGLE, value=value)


@light
def mod(x: Value, y: Value) -> Value:
    """Gives the remainder with the divisor's sign."""
    quotient = (abs(x) / abs(y)).apply("floor")
    rest = fused(-quotient, abs(y), abs(x))
    rest = where(rest < 0, rest + abs(y), rest).apply("copysign", x)
    rest = x.code.from_library("fmod", x, y, unless=(quotient < 2.0**50) & (abs(y) < math.inf), value=rest)
    return where(((rest < 0) & (y > 0)) | ((rest > 0) & (y < 0)), rest + y, rest)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": exp,
    "expm1": expm1,
    "growth": growth,
    "log": log,
    "log1p": log1p,
    "log2": log2,
    "log10": log10,
    "sin": sin,
    "cos": cos,
    "tan": tan,
    "tanh": tanh,
    "mod": mod,
    "**": power,
}
