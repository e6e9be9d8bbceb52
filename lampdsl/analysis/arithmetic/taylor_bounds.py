"""Expressions over Taylor models."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, reduce
from math import factorial
from typing import Any

import numpy as np
import sympy
from sympy import Dummy, Expr

from lampdsl.analysis.arithmetic.floats import Floats, float_function, to_float
from lampdsl.analysis.arithmetic.intervals import Interval, Intervals
from lampdsl.analysis.arithmetic.taylor_models import (
    ROUNDING,
    TaylorModel,
    between,
    chosen,
    constant,
    enclosed,
)
from lampdsl.analysis.arithmetic.walk import LOGARITHMS, Evaluator
from lampdsl.model.functions import Condition, Floor, Stepwise
from lampdsl.model.notation import is_divisor
from lampdsl.model.primitives import BY_CLASS

# A function's series ends at this power, whose term is bounded over the whole cell.
_ORDER = 6
_X = Dummy("x", real=True)


class TaylorModels(Evaluator[TaylorModel]):
    """`jumps` marks the cells in which something evaluated so far may jump, and `gaps` lose its value."""

    def __init__(
        self, values: Mapping[Expr, TaylorModel], definitions: Mapping[Expr, Expr] | None = None
    ) -> None:
        super().__init__(values, definitions)
        self.jumps: Any = np.False_
        self.gaps: Any = np.False_

    def visit(self, expr: Expr) -> TaylorModel:
        found = super().visit(expr)
        if not expr.is_Mul:
            return found
        # A run may divide where this multiplies, and round the other way.
        if (spare := ROUNDING * (found.low != found.high)).any():
            low, high = (
                found.low * (1 - spare * np.sign(found.low)),
                found.high * (1 + spare * np.sign(found.high)),
            )
            found = replace(found, low=low, high=high, error=found.error + spare * abs(found.centre))
        are_fixed = reduce(np.logical_and, (self(part).low == self(part).high for part in expr.args))
        if not are_fixed.any():
            return found
        return chosen(are_fixed, ~are_fixed, constant(quotient(expr, lambda part: self(part).low)), found)

    def atom(self, expr: Expr) -> TaylorModel:
        return constant(to_float(expr))

    def power(self, expr: Expr) -> TaylorModel:
        base, exponent = self(expr.base), self(expr.exp)
        self.gaps = self.gaps | (_straddles(base, 0) & (np.floor(exponent.low) < exponent.high))
        if (exponent.low == exponent.high).all():
            return _power(base, exponent.low)
        varying = smooth(sympy.exp, exponent * smooth(sympy.log, base))
        corners = [_power(base, end) for end in (exponent.low, exponent.high)]
        low, high = np.fmin(*(each.low for each in corners)), np.fmax(*(each.high for each in corners))
        is_fixed = exponent.low == exponent.high
        rough = chosen(is_fixed, ~is_fixed, corners[0], between(low, high))
        is_smooth = (base.low > 0) & ~is_fixed
        return chosen(is_smooth, ~is_smooth, varying, rough)

    def function(self, name: str, expr: Expr) -> TaylorModel:
        x, *others = arguments = [self(arg) for arg in expr.args]
        match name:
            case "Select":
                surely, never = (x.low > 0) | (x.high < 0), (x.low == 0) & (x.high == 0)
                self.jumps = self.jumps | ~(surely | never)
                return chosen(surely, never, *others)
            case "Minimum":
                return smaller(x, others[0])
            case "Maximum":
                return -smaller(-x, -others[0])
            case "Magnitude" | "Abs":
                return chosen(x.low >= 0, x.high < 0, x, -x).within(0, np.inf)
            case "Modulo":
                return self._modulo(x, others[0])
            case "Atan2":
                return self._angle(x, others[0])
            case "Less" | "LessEqual" | "Equal":
                # The difference keeps what the two sides have in common, but inf − inf has none.
                are_fixed = (x.low == x.high) & (others[0].low == others[0].high)
                exact = constant(float_function(name)(x.low, others[0].low))
                return chosen(
                    are_fixed, ~are_fixed, exact, self._step(expr.func, [x - others[0], constant(0)])
                )
        if isinstance(expr, Stepwise):
            return self._step(expr.func, arguments)
        if others:
            return between(*_enclosure(expr.func, arguments))
        if primitive := BY_CLASS.get(name):
            self.gaps = self.gaps | _straddles(x, primitive.domain[0]) | _straddles(-x, -primitive.domain[1])
            if primitive.has_poles:
                spare = _rounding(x)
                x = replace(x, low=x.low - spare, high=x.high + spare)
        return smooth(expr.func, _reaching_zero(x, True) if name in LOGARITHMS else x)

    def _step(self, function: Any, arguments: list[TaylorModel]) -> TaylorModel:
        low, high = _enclosure(function, arguments)
        if issubclass(function, Condition):  # Where a side has no value, it is false.
            low, high = np.where(self.gaps, 0, low), np.where(self.gaps, 1, high)
        # An equality holds for an instant, which samples on either side of it do not show.
        self.jumps = self.jumps | ((low != high) & (function.__name__ != "Equal"))
        return between(np.asarray(low, float), np.asarray(high, float))

    def _modulo(self, x: TaylorModel, divisor: TaylorModel) -> TaylorModel:
        turns = self._step(Floor, [x * _power(divisor, np.float64(-1))])
        found = (x - turns * divisor).within(np.minimum(divisor.low, 0), np.maximum(divisor.high, 0))
        are_fixed = (x.low == x.high) & (divisor.low == divisor.high)
        return chosen(are_fixed, ~are_fixed, constant(np.mod(x.low, divisor.low)), found)

    def _angle(self, y: TaylorModel, x: TaylorModel) -> TaylorModel:
        """Measures the angle from that at the cell's centre."""
        first = np.arctan2(y.centre, x.centre)
        cos, sin = constant(np.cos(first)), constant(np.sin(first))
        along, across = x * cos + y * sin, y * cos - x * sin
        angle = constant(first) + smooth(sympy.atan, across * _power(along, np.float64(-1)))
        is_smooth = (along.low > 0) & (-np.pi <= angle.low) & (angle.high <= np.pi)
        self.jumps = self.jumps | ~is_smooth
        return chosen(is_smooth, ~is_smooth, angle, between(np.full(1, -np.pi), np.full(1, np.pi)))


def _straddles(x: TaylorModel, edge: float) -> Any:
    return (x.low < edge) & (edge <= x.high)


def _rounding(x: TaylorModel) -> Any:
    """A function may pass a pole between one double and the next, by this much of its argument."""
    return np.where(x.low != x.high, ROUNDING * x.scale, 0.0)


def _reaching_zero(x: TaylorModel, where: Any) -> TaylorModel:
    low, high = (np.where(where & (abs(end) <= _rounding(x)), 0.0, end) for end in (x.low, x.high))
    return replace(x, low=np.minimum(low, x.low), high=np.maximum(high, x.high))


def quotient(product: Expr, value: Callable[[Expr], Any]) -> Any:
    """Works a product out with one division, as a run does under `floor`: 49 · (1 / 49) is less than 1."""
    above, below = 1.0, 1.0
    for factor in product.args:
        if factor.is_Rational and max(abs(factor.p), factor.q) < 2**53:
            above, below = above * factor.p, below * factor.q
        elif is_divisor(factor) and factor.exp == -1:
            below = below * value(factor.base)
        else:
            above = above * value(factor)
    return above / below


def smaller(a: TaylorModel, b: TaylorModel) -> TaylorModel:
    gap = a - b
    found = chosen(gap.high <= 0, (gap.low >= 0) & (gap.high > 0), a, b)
    return found.within(np.minimum(a.low, b.low), np.minimum(a.high, b.high))


def smooth(function: Any, x: TaylorModel) -> TaylorModel:
    """Applies a SymPy function of one argument."""
    first, *derivatives, last = _derivatives(function)
    inner = _in_units(x)[0] if function.__name__ in LOGARITHMS else x
    at_centre, over_cell = Floats({_X: inner.centre}), Intervals({_X: Interval(inner.low, inner.high)})
    steepest = np.maximum(*map(abs, over_cell(last)))
    # No series holds across a pole, or across the end of the function's domain.
    steepest = np.where(over_cell.rough, np.inf, steepest) / factorial(_ORDER)
    series = [at_centre(each) / factorial(k) for k, each in enumerate(derivatives, start=1)]
    return _composed(inner, [Floats({_X: x.centre})(first), *series], steepest, *_enclosure(function, [x]))


def _in_units(x: TaylorModel) -> tuple[TaylorModel, Any]:
    """Gives it in units of its own size, and that size. The high powers of a rare species would underflow."""
    unit = np.where(np.isfinite(1 / x.centre) & np.isfinite(x.centre), abs(x.centre), 1.0)
    return TaylorModel(x.terms / unit, x.error / unit, x.low / unit, x.high / unit, x.scale / unit), unit


@cache
def _derivatives(function: Any) -> list[Expr]:
    found = [function(_X)]
    for _ in range(_ORDER):
        found.append(found[-1].diff(_X).expand(mul=True, multinomial=False, power_exp=False, log=False))
    return found


def _enclosure(function: Any, arguments: list[TaylorModel]) -> Interval:
    """Where the arguments are constant, it is the one value, so that a condition on that is decided."""
    names = _names(len(arguments))
    ranges = {name: Interval(each.low, each.high) for name, each in zip(names, arguments, strict=True)}
    found = Intervals(ranges)(_applied(function, len(names)))
    are_fixed = reduce(np.logical_and, (each.low == each.high for each in arguments))
    if not are_fixed.any():
        return found
    exact = float_function(function.__name__)(*(each.low for each in arguments))
    return Interval(*(np.where(are_fixed, exact, end) for end in found))


@cache
def _names(count: int) -> list[Expr]:
    return [Dummy(real=True) for _ in range(count)]


@cache
def _applied(function: Any, count: int) -> Expr:
    return function(*_names(count), evaluate=False)


def _power(base: TaylorModel, exponent: Any) -> TaylorModel:
    """The exponent is constant over each cell."""
    is_whole = exponent == np.floor(exponent)
    base = _reaching_zero(base, exponent < 0)
    low, high = base.low, base.high
    low = np.where(is_whole | (high < 0), low, np.maximum(low, 0.0)) + 0.0
    ends = low, high, np.clip(0.0, low, high)
    corners = [np.power(end, exponent) for end in ends]
    least, most = reduce(np.minimum, corners), reduce(np.maximum, corners)
    least = np.where((exponent < 0) & (exponent % 2 == 1) & (low < 0) & (high >= 0), -np.inf, least)
    inner, unit = _in_units(base)
    series, factor = [], np.power(unit, exponent)
    for k in range(_ORDER):
        series.append(np.where(factor == 0, 0.0, factor * np.power(inner.centre, exponent - k)))
        factor = factor * (exponent - k) / (k + 1)
    largest = reduce(np.maximum, (np.power(abs(end / unit), exponent - _ORDER) for end in ends))
    is_polynomial = is_whole & (exponent >= 0) & (exponent < _ORDER)
    is_smooth = (is_whole | (base.low > 0)) & (series[0] != 0)
    steepest = np.where(is_polynomial, 0.0, np.where(is_smooth, abs(factor) * largest, np.inf))
    return _composed(inner, series, steepest, least, most)


def _composed(x: TaylorModel, series: list[Any], steepest: Any, low: Any, high: Any) -> TaylorModel:
    """`series` is a function's own about the centre of `x`, and `steepest` bounds its next coefficient."""
    terms = x.terms.copy()
    terms[0] = 0
    coefficients = np.array(np.broadcast_arrays(*series, x.centre)[:-1])
    terms, error = replace(x, terms=terms).put_into(coefficients)
    scale = np.nan_to_num(abs(series[0]) + abs(series[1]) * x.scale, posinf=0.0)
    # The series is about the centre, which the bounds on `x` need not include.
    is_inside = (x.low <= x.centre) & (x.centre <= x.high)
    return enclosed(terms, np.where(is_inside, error + steepest * x.reach**_ORDER, np.inf), low, high, scale)
