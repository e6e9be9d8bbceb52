"""The sign and size of a constant, from floating point with a bound on its error.

SymPy answers such questions in arbitrary precision, a hundred times as slowly. It is asked only where this
leaves a doubt.
"""

import math
from collections.abc import Callable

import sympy
from sympy import Expr

_ROUNDING = 2.0**-50
_MAX_ERROR = 1e-6
_SMALLEST, _LARGEST = 1e-100, 1e100
_NAMED = {sympy.pi: math.pi, sympy.E: math.e}
# None of these is steeper than 1.
_GENTLE: dict[type, Callable[[float], float]] = {
    sympy.sin: math.sin,
    sympy.cos: math.cos,
    sympy.tanh: math.tanh,
    sympy.atan: math.atan,
}


class _Doubtful(Exception):
    pass


def estimate(constant: Expr) -> float | None:
    """Gives the value to six digits, if it is sure to be real, and neither huge nor near zero."""
    try:
        return _bounded(constant)[0]
    except (_Doubtful, ArithmeticError, ValueError):
        return None


def _bounded(expr: Expr) -> tuple[float, float]:
    """Gives the value and a bound on its relative error."""
    value, error = _computed(expr)
    if not (_SMALLEST < abs(value) < _LARGEST and error < _MAX_ERROR):
        raise _Doubtful
    return value, error + _ROUNDING


def _computed(expr: Expr) -> tuple[float, float]:
    if expr.is_Rational:
        return expr.p / expr.q, 0
    if expr in _NAMED:
        return _NAMED[expr], 0
    if not expr.args:
        raise _Doubtful
    parts = [_bounded(arg) for arg in expr.args]
    (x, error), kind = parts[0], type(expr)
    if expr.is_Add:
        value = math.fsum(each for each, _ in parts)
        return value, sum(abs(each) * error for each, error in parts) / abs(value)
    if expr.is_Mul:
        return math.prod(each for each, _ in parts), sum(error for _, error in parts)
    if expr.is_Pow and x > 0:
        exponent, its_error = parts[1]
        return x**exponent, abs(exponent) * (error + abs(math.log(x)) * its_error)
    if kind is sympy.exp:
        return math.exp(x), abs(x) * error
    if kind is sympy.log:
        return (value := math.log(x)), error / abs(value)
    if kind in _GENTLE:
        return (value := _GENTLE[kind](x)), abs(x) * error / abs(value)
    raise _Doubtful
