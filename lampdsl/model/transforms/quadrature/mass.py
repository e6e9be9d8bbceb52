"""Finds where a kernel's mass lies. The search is written as params, so that it follows a sweep."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Float, S

from lampdsl.errors import Diagnostic, ModelError, Span
from lampdsl.model.functions import Less, Maximum, Minimum, Select
from lampdsl.model.placeholders import AGO
from lampdsl.model.system import Param, System, in_dependency_order
from lampdsl.model.transforms.quadrature.shapes import value_of
from lampdsl.model.transforms.shifting import substituted

NEAREST, FARTHEST = Float(1e-150), Float(1e30)
_DROP = 25  # exp(-25) of the peak is where a kernel ends.
_PEAK_STEPS, _EDGE_STEPS = 42, 10


class Mass(NamedTuple):
    left: Expr
    peak: Expr
    right: Expr


class Search:
    """`params` gains the steps of each search; `values` has every param's value in the model as it is."""

    def __init__(self, system: System) -> None:
        self.params: list[Param] = []
        self.values: dict[Expr, Any] = {}
        for param in in_dependency_order(system.params):
            self.values[param.symbol] = value_of(param.value, self.values)

    def value(self, expr: Expr) -> float:
        return float(value_of(expr, self.values))

    def _define(self, value: Expr, span: Span) -> Expr:
        param = Param(name=f"t.kernel{len(self.params) + 1}", value=value, span=span, private=True)
        self.params.append(param)
        self.values[param.symbol] = value_of(value, self.values)
        return param.symbol

    def _bisect(
        self, is_beyond: Callable[[Expr], Expr], low: Expr, high: Expr, steps: int, span: Span
    ) -> Expr:
        """Searches on a logarithmic scale, for the point where a condition stops holding."""
        point, ratio = self._define(sympy.sqrt(low * high), span), self._define(high / low, span)
        for step in range(2, steps + 2):
            direction = Select(is_beyond(point), Float(0.5**step), Float(-(0.5**step)))
            point = self._define(point * ratio**direction, span)
        return point

    def mass(self, shape: Expr, low: Expr, high: Expr, span: Span) -> Mass:
        """`shape` is the kernel's logarithm. Its mass is measured for each factor of e in s."""
        first, is_fixed = len(self.params), sympy.Tuple(shape, low, high).free_symbols <= {AGO}
        low = self._define(Maximum(low, NEAREST), span)
        high = self._define(Maximum(Minimum(high, FARTHEST), low), span)
        density, slope = shape + sympy.log(AGO), 1 + AGO * shape.diff(AGO)
        peak = self._bisect(lambda s: Less(0, substituted(slope, {AGO: s})), low, high, _PEAK_STEPS, span)
        floor = self._define(substituted(density, {AGO: peak}) - _DROP, span)

        def edge(sign: int, bound: Expr) -> Expr:
            def point(distance: Expr) -> Expr:
                return (Minimum if sign > 0 else Maximum)(peak * sympy.exp(sign * distance), bound)

            def is_inside(distance: Expr) -> Expr:
                return Less(floor, substituted(density, {AGO: point(distance)}))

            return self._define(point(self._bisect(is_inside, Float(1e-9), S(500), _EDGE_STEPS, span)), span)

        mass = Mass(edge(-1, low), peak, edge(1, high))
        self._check(shape, [self.value(place) for place in (low, *mass, high)], span)
        if is_fixed:
            del self.params[first:]
            return Mass(*(Float(self.value(place)) for place in mass))
        return mass

    def _check(self, shape: Expr, places: list[float], span: Span) -> None:
        """Refuses a kernel that every number of nodes would miss alike."""
        low, left, peak, right, high = places
        if low <= NEAREST and left <= low and right > left:
            message = "the kernel of this integral is too steep at its lower end to have a finite area"
            raise ModelError(Diagnostic("E225", message, span, "start the integral a little later"))
        if not left < right < FARTHEST:
            return
        steps = np.geomspace(1e-12, 1, 400)
        ladders = [peak * (end / peak) ** steps for end in (left, right)]
        with np.errstate(all="ignore"):
            near = np.clip(np.concatenate(ladders), low, high)
            density = value_of(shape + sympy.log(AGO), {**self.values, AGO: near})
            weights = np.abs(np.gradient(np.log(near.reshape(2, -1) / peak), axis=1)).ravel()
            areas = np.nan_to_num(np.exp(density - np.nanmax(density)) * weights).reshape(2, -1)
        if areas[:, steps < 1e-4].sum() > 0.5 * areas.sum():
            message = "the kernel of this integral is too sharp a spike for its long tails"
            hint = "for a kernel this narrow, write a plain delay: `N(t - tau)`"
            raise ModelError(Diagnostic("E225", message, span, hint))
