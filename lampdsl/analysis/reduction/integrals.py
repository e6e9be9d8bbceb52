"""Distributed delays that no chain of states gives: their value at rest, and their kernels in numbers."""

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from sympy import Add, Expr, Mul, Rational, S

from lampdsl.analysis.arithmetic.floats import Array, evaluate
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.model.functions import RealFunction
from lampdsl.model.system import Integral, symbol

_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(12)
_TOLERANCE = 1e-13
_MAX_PANELS = 2000
# Spans from a millisecond in years to far beyond any run, at 16 samples for each factor of 2.
_LADDER = 2.0 ** np.arange(-40, 60, 1 / 16)
_MAX_DEGREE = 20


class Area(RealFunction):
    """`Area(kernel, variable, lower, upper)`, until the params have their values; see `with_areas`."""

    is_number = False
    fold = staticmethod(lambda *_: None)

    @property
    def free_symbols(self) -> set[Any]:
        return set(super().free_symbols) - {self.args[1]}


def steady_value(integral: Integral) -> Expr:
    """Gives its value if the states never changed.

    What does not depend on the variable stands outside its Area.
    """
    variable, factors = integral.variable, defaultdict(list)
    body = integral.integrand.xreplace({symbol(past.name): symbol(past.state) for past in integral.delays})
    for term in Add.make_args(sympy.expand_mul(body, deep=False)):
        factor, kernel = term.as_independent(variable, as_Add=False)
        factors[kernel].append(factor)
    limits = (variable, integral.lower, integral.upper)
    return Add(*(Add(*parts) * Area(kernel, *limits) for kernel, parts in factors.items()))


def with_areas(expr: Expr) -> Expr:
    """Raises Undecided."""
    return expr.xreplace({area: _area(*area.args) for area in expr.atoms(Area)})


def _area(kernel: Expr, variable: Expr, lower: Expr, upper: Expr) -> Expr:
    if (exact := _by_parts(kernel, variable, lower, upper)) is not None:
        return exact
    if kernel.free_symbols - {variable} or lower.free_symbols or upper.free_symbols:
        raise Undecided("the area under the kernel of an integral has no closed form")
    _, weights = kernel_rule(lambda s: evaluate([kernel], {variable: s})[0], float(lower), float(upper))
    # The digits that quadrature vouches for. A kernel that is meant to have the area 1 then has it.
    return Rational(f"{weights.sum():.11e}")


def _by_parts(kernel: Expr, variable: Expr, lower: Expr, upper: Expr) -> Expr | None:
    """Integrates by parts, for a polynomial times an exponential, between finite limits."""
    exponentials = [factor for factor in Mul.make_args(kernel) if isinstance(factor, sympy.exp)]
    exponent = Add(*(factor.args[0] for factor in exponentials))
    rest = Mul(*(factor for factor in Mul.make_args(kernel) if factor not in exponentials))
    if upper.is_infinite or not (rest.is_polynomial(variable) and exponent.is_polynomial(variable)):
        return None
    slope, polynomial = exponent.diff(variable), sympy.Poly(rest, variable)
    if slope.has(variable) or polynomial.degree() > _MAX_DEGREE:
        return None
    if slope == 0:
        primitive = polynomial.integrate().as_expr()
    else:
        orders = range(polynomial.degree() + 1)
        primitive = Add(*(-rest.diff(variable, k) / (-slope) ** (k + S.One) for k in orders))
    primitive *= sympy.exp(exponent)
    return primitive.xreplace({variable: upper}) - primitive.xreplace({variable: lower})


def kernel_rule(
    kernel: Callable[[Array], Array], lower: float, upper: float, frequency: float = 0.0
) -> tuple[Array, Array]:
    """Nodes, and weights that include the kernel, to integrate it times waves of up to this frequency.

    Raises Undecided.
    """
    if upper == np.inf:
        mass = np.nan_to_num(abs(kernel(lower + _LADDER)) * _LADDER, posinf=0)
        last = np.flatnonzero(mass > _TOLERANCE * mass.max()).max(initial=0)
        if last == len(_LADDER) - 1:
            raise Undecided("the kernel of an integral decays too slowly")
        edges = lower + np.append(0, _LADDER[last + 1 :: -16][:24][::-1])
    else:
        edges = np.linspace(lower, upper, 17)

    def panel(a: float, b: float) -> tuple[Array, Array]:
        nodes = a + (b - a) * (_PANEL_NODES + 1) / 2
        return nodes, kernel(nodes) * _PANEL_WEIGHTS * (b - a) / 2

    pending = list(pairwise(edges))
    done: list[tuple[Array, Array]] = []
    scale = sum(abs(panel(*ends)[1]).sum() for ends in pending)
    while pending:
        a, b = pending.pop()
        whole, halves = panel(a, b), [(a, (a + b) / 2), ((a + b) / 2, b)]
        error = abs(whole[1].sum() - sum(panel(*ends)[1].sum() for ends in halves))
        if not np.isfinite(error) or len(done) + len(pending) > _MAX_PANELS:
            raise Undecided("the kernel of an integral is not finite, or too rough or long to follow")
        # A panel may be too long for the waves only where its weight is negligible.
        waves = abs(whole[1]).sum() * (frequency * abs(b - a) > 8)
        if error > _TOLERANCE * scale or waves > 1e-9 * scale:
            pending += halves
        else:
            done.append(whole)
    nodes, weights = map(np.concatenate, zip(*done, strict=True))
    return nodes, weights
