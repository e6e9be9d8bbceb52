"""A point on every branch of one face, by exact algebra.

Branches fold, end or run off to infinity only at the zeros of some discriminants, resultants and leading
coefficients. Between two such critical values of the param, every value has the same number of equilibria.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import sympy
from flint import ctx, fmpq, fmpq_mpoly_ctx
from sympy import Expr, S, Symbol

from lampdsl.analysis.arithmetic.exact import (
    Exact,
    Number,
    ball,
    from_float,
    nearest_float,
    real_roots,
    to_rational,
)
from lampdsl.analysis.arithmetic.floats import Array
from lampdsl.analysis.arithmetic.intervals import Interval, Intervals, add, multiply
from lampdsl.analysis.arithmetic.walk import Undecided, Undefined
from lampdsl.analysis.continuation.axes import GENERIC, Axis
from lampdsl.analysis.equilibria.field import VectorField, jacobian_of
from lampdsl.analysis.roots.algebraic import is_opaque
from lampdsl.analysis.roots.branches import Branch, branches, refuse_many_pieces
from lampdsl.analysis.roots.cells import irreducible
from lampdsl.analysis.roots.elimination import Component, components
from lampdsl.analysis.roots.faces import Face
from lampdsl.analysis.roots.polynomials import (
    Poly,
    Ratio,
    coefficients_of,
    univariate,
    value_at,
    variables_of,
)

_MAX_CORE, _MAX_DEGREE, _MAX_PARTS = 3, 120, 20_000
_TOO_LARGE = "the algebra grows too large"


def between_critical_values(
    field: VectorField, face: Face, context: fmpq_mpoly_ctx, axis: Axis, sampled: Sequence[float]
) -> Iterator[Array]:
    """Gives rows of the states and the param, for each stretch that holds none of the values `sampled`.

    The field is symbolic in that param alone. Raises Undecided, or Undefined if the face has no rates.
    """
    refuse_many_pieces(field, face)
    (param,) = field.params
    for branch in branches(field, face, context):
        for part in _triangular(branch):
            core = {branch.ring.unknowns_of(p)[0]: p for p in sorted(part.core, key=branch.ring.unknowns_of)}
            bounds = [part.reduced(Ratio(poly)) for poly in branch.positive]
            signs = (branch.ring.evident_sign(b.over) * branch.ring.evident_sign(b.under) for b in bounds)
            if len(core) + len(part.solved) < len(branch.unknowns) or -1 in signs:  # A family, or infeasible.
                continue
            walls = [*part.nonzero, *(poly for bound in bounds for poly in (bound.over, bound.under))]
            walls += [part.reduced(Ratio(value.under)).over for _, value in part.solved]
            if any(wall.is_zero() for wall in walls):
                continue
            cuts = sorted(
                {axis.low, axis.high, *_zeros(branch, _projected(branch, core, walls), param, axis)}
            )
            for low, high in pairwise(cuts):
                if not any(low < value < high for value in sampled):
                    value = low + GENERIC * (high - low)
                    for point in _points(branch, part, core, {param: from_float(value)}):
                        yield np.array([*(point.get(i, 0.0) for i in range(len(field.states))), value])


def _triangular(branch: Branch) -> Iterator[Component]:
    for rough in components(branch.ring, Component(branch.equations, branch.nonzero), triangular=False):
        if is_opaque(branch, rough):
            raise Undecided("the rates are not algebraic")
        if (
            len(rough.core) > _MAX_CORE
            or np.prod([float(p.total_degree()) for p in rough.core]) > _MAX_DEGREE
        ):
            raise Undecided(_TOO_LARGE)
        yield from components(branch.ring, rough, triangular=True)


def _projected(branch: Branch, core: dict[int, Poly], walls: list[Poly]) -> list[Poly]:
    """Gives what is 0 wherever a root of the core is multiple, infinite or on a wall."""
    for variable, poly in core.items():
        walls = [wall for wall in irreducible(walls) if not branch.ring.evident_sign(wall)]
        if any(wall.total_degree() > _MAX_DEGREE for wall in walls):
            raise Undecided(_TOO_LARGE)
        walls = [poly.resultant(wall, variable) if wall.degrees()[variable] else wall for wall in walls]
        walls += [coefficients_of(poly, variable)[-1], poly.discriminant(variable)]
        if any(wall.is_zero() for wall in walls):
            raise Undecided("some equilibria are multiple for a whole range")
    return [wall for wall in irreducible(walls) if not branch.ring.evident_sign(wall)]


def _zeros(branch: Branch, polys: list[Poly], param: Symbol, axis: Axis) -> Iterator[float]:
    """The polynomials are in the param and in functions of it. Where one of those jumps counts too."""
    ring = branch.ring
    own = ring.meanings.index(param)
    for poly in polys:
        if variables_of(poly) == [own]:
            roots = map(nearest_float, real_roots(univariate(poly, own)))
            yield from (root for root in roots if axis.low < root < axis.high)
        elif param in (function := ring.expression(poly)).free_symbols:
            yield from _bisected(function, param, axis, zeros=True)
    for index in ring.constants - {own}:
        yield from _bisected(ring.meanings[index], param, axis, zeros=False)


def _bisected(function: Expr, param: Symbol, axis: Axis, *, zeros: bool) -> list[float]:
    """Gives each place where the function may jump or, with `zeros`, be 0. Intervals rule out the rest."""
    # Multiplied out, the square in a narrow bell would lose its digits.
    function = function.replace(sympy.exp, lambda power: sympy.exp(sympy.factor(power)))
    slope = jacobian_of((function,), (param,)).get((0, 0), S.Zero)
    low, high, found = np.array([axis.low]), np.array([axis.high]), []
    with np.errstate(all="ignore"):
        while len(low):
            middle = low / 2 + high / 2
            bounds = Intervals({param: Interval(low, high)})
            whole, centre = bounds(function), Intervals({param: Interval(middle, middle)})(function)
            rough = np.broadcast_to(bounds.rough & ~np.isnan(whole.low), len(low))
            near = add(centre, multiply(bounds(slope), Interval(low - middle, high - middle)))
            keep = rough | (zeros & whole.has_zero() & ~((near.low > 0) | (near.high < 0)))
            is_blurred = (
                ~rough & ~bounds(slope).has_zero() & (near.high - near.low < 4 * (centre.high - centre.low))
            )
            done = is_blurred | (high - low < 1e-14 * np.maximum(abs(middle), 1e-3 * axis.derivative(middle)))
            if (keep & done & (high - low > 1e-6 * axis.derivative(middle))).any() or len(low) > _MAX_PARTS:
                raise Undecided("rounding hides where the branches turn")
            found += middle[keep & done].tolist()
            low, middle, high = (each[keep & ~done] for each in (low, middle, high))
            low, high = np.append(low, middle), np.append(middle, high)
    # Neighbouring parts show the same zero.
    found.sort()
    return [b for a, b in pairwise([-np.inf, *found]) if b - a > 1e-11 * axis.derivative(b)]


def _points(
    branch: Branch, part: Component, core: dict[int, Poly], at: dict[Expr, fmpq]
) -> Iterator[dict[int, float]]:
    """Solves the core from its last variable to its first, in many more digits than a float has."""
    ring, exact = branch.ring, Exact(at)
    try:
        points = [{index: _rounded(exact.finite(ring.meanings[index])) for index in ring.constants}]
    except Undefined:
        return
    for variable, poly in reversed(core.items()):
        points = [
            point | {variable: _rounded(root)}
            for point in points
            for factor, _ in univariate(poly.subs(dict(point.items())), variable).factor()[1]
            for root in real_roots(factor)
        ]
    for point in points:
        for variable, solution in reversed(part.solved):
            if not (divisor := value_at(solution.under, point)):
                break
            point[variable] = value_at(solution.over, point) / divisor
        else:
            if all(value_at(poly, point) > 0 for poly in branch.positive):
                yield {index: nearest_float(value) for index, value in point.items()}


def _rounded(number: Number) -> fmpq:
    with ctx.workprec(160):
        return to_rational(+ball(number))
