"""Expressions over arrays of floats."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy import Expr

from lampdsl.analysis.arithmetic.walk import Evaluator, Undecided

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name.lower()) for name in ("Log10", "Log2", "Log1p", "Expm1", "Atan2", "Abs")},
    **{name: getattr(np, name.lower()) for name in ("Floor", "Ceil", "Round", "Sign", "Minimum", "Maximum")},
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    "cot": lambda x: 1 / np.tan(x),
    "Magnitude": np.abs,
    "Modulo": np.mod,
    "Less": np.less,
    "LessEqual": np.less_equal,
    "Equal": np.equal,
    "Negation": np.logical_not,
    "Both": lambda *args: reduce(np.logical_and, args),
    "Either": lambda *args: reduce(np.logical_or, args),
    "Select": np.where,
}
_SPECIAL = {"erf": "erf", "erfc": "erfc", "Sigmoid": "expit", "Probit": "ndtri"}


def float_function(name: str) -> Callable[..., Any]:
    if name in _SPECIAL:
        import scipy.special

        return getattr(scipy.special, _SPECIAL[name])
    if name not in _FUNCTIONS:
        raise Undecided(f"{name} has no value at a single state")
    return _FUNCTIONS[name]


def to_float(number: Expr) -> float:
    """NaN for what is not real."""
    if number.is_Symbol:
        raise Undecided(f"{number} has no value")
    try:
        return float(number)
    except TypeError:
        return float("nan")


class Floats(Evaluator[Any]):
    def atom(self, expr: Expr) -> Any:
        return np.float64(to_float(expr))

    def power(self, expr: Expr) -> Any:
        return np.power(self(expr.base), self(expr.exp))

    def function(self, name: str, expr: Expr) -> Any:
        return np.asarray(float_function(name)(*map(self, expr.args)), dtype=float)


def evaluate(expressions: Iterable[Expr], values: Mapping[Expr, Any]) -> Array:
    """A row for each expression, in the shape that the values broadcast to."""
    shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
    floats = Floats(values)
    with np.errstate(all="ignore"):
        rows = [floats(expr) for expr in expressions]
    table = np.empty((len(rows), *shape))
    for index, row in enumerate(rows):
        table[index] = row
    return table
