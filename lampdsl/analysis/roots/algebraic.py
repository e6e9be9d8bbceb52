"""Every root on a face, by exact algebra."""

from collections.abc import Iterator
from dataclasses import replace

from flint import acb_poly, fmpq, fmpq_mpoly_ctx

from lampdsl.analysis.arithmetic.exact import PRECISION, Number, ball, nearest_float, real_roots, sign_of
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.roots.branches import Branch, branches, refuse_many_pieces
from lampdsl.analysis.roots.cells import borders, irreducible, sample_points
from lampdsl.analysis.roots.elimination import Component, components
from lampdsl.analysis.roots.faces import Face
from lampdsl.analysis.roots.found import Continuum, Found, Root
from lampdsl.analysis.roots.groebner import isolated_roots
from lampdsl.analysis.roots.polynomials import (
    Poly,
    Ratio,
    coefficients_of,
    univariate,
    value_at,
    variables_of,
)

Values = dict[int, Number]

_TOO_CLOSE = "irrational constants leave a root too close to call"


def algebraic_roots(field: VectorField, face: Face, context: fmpq_mpoly_ctx, *, patient: bool) -> Found:
    """Raises Undecided where the rates are not algebraic, and Undefined if they have no value on the face.

    Unless `patient`, it also gives up on algebra that promises to be slow.
    """
    if not patient:
        refuse_many_pieces(field, face)
    found = Found()
    for branch in branches(field, face, context):
        solver = _Solver(branch, len(field.states), found, patient)
        solver.solve(Component(branch.equations, branch.nonzero), triangular=False)
        found.roots += [Root(solver.state(point)) for point in solver.points if solver.is_apart(point)]
    return found


def is_opaque(branch: Branch, part: Component) -> bool:
    """Tells whether the component is described by a function that polynomials know nothing of."""
    solutions = [poly for _, value in part.solved for poly in (value.over, value.under)]
    used = {
        index
        for poly in (*part.core, *part.nonzero, *branch.nonzero, *solutions)
        for index in variables_of(poly)
    }
    return not branch.ring.opaque.isdisjoint(used | {variable for variable, _ in part.solved})


class _Solver:
    def __init__(self, branch: Branch, size: int, found: Found, patient: bool) -> None:
        self.patient = patient
        self.branch, self.ring, self.size, self.found = branch, branch.ring, size, found
        self.constants = self.ring.constant_values()
        self.points: list[Values] = []
        self.continua: list[tuple[list[Poly], list[Poly]]] = []

    def solve(self, whole: Component, *, triangular: bool) -> None:
        for part in components(self.ring, whole, triangular=triangular):
            if is_opaque(self.branch, part):
                raise Undecided("the rates are not algebraic")
            left = [index for index in self.branch.unknowns if index not in dict(part.solved)]
            if (roots := self._isolated(part, left)) is not None:
                points = (self._feasible(part, dict(zip(left, root, strict=True))) for root in roots)
                self.points += [point for point in points if point is not None]
            elif len(part.core) < 2:
                self._continuum(part, left)
            elif not triangular and (self.patient or len(left) < 4):
                self.solve(part, triangular=True)
            else:
                raise Undecided("the equilibria may form a curve that has no simple description")

    def _is_rational(self, polys: list[Poly]) -> bool:
        return all(self.ring.constants.isdisjoint(variables_of(poly)) for poly in polys)

    def _isolated(self, part: Component, left: list[int]) -> list[list[Number]] | None:
        if not left:
            return [[]]
        if len(part.core) < len(left):
            return None
        if self._is_rational(part.core):
            if len(left) > 1:
                known = [*part.nonzero, *self.branch.divisors, *(value.under for _, value in part.solved)]
                known += [self.ring.context.gen(index) for index in left if self.ring.signs[index]]
                known = [part.reduced(Ratio(poly)).over for poly in known]
                if any(poly.is_zero() for poly in known):
                    return []
                nonzero = irreducible(known)
                nonzero = [poly for poly in nonzero if set(variables_of(poly)) <= set(left)]
                return isolated_roots(part.core, nonzero, left, patient=self.patient)
            # Two different irreducible polynomials have no root in common.
            return (
                [[root] for root in real_roots(univariate(part.core[0], left[0]))]
                if len(part.core) == 1
                else []
            )
        return (
            [[root] for root in self._enclosed_roots(part.core[0], left[0])] if len(part.core) == 1 else None
        )

    def _enclosed_roots(self, poly: Poly, variable: int) -> Iterator[Number]:
        coefficients = [ball(value_at(c, self.constants)) for c in coefficients_of(poly, variable)]
        try:
            roots = acb_poly(coefficients).roots(tol=2.0 ** (-PRECISION // 2), maxprec=4 * PRECISION)
        except ValueError:
            raise Undecided(_TOO_CLOSE) from None
        for root in roots:
            if root.imag.contains(0):
                # Were it not real, its conjugate would be a second root.
                if sum(root.conjugate().overlaps(other) for other in roots) > 1:
                    raise Undecided(_TOO_CLOSE)
                yield root.real

    def _feasible(self, part: Component, values: Values) -> Values | None:
        """Gives the values of all the variables, if they meet every condition."""
        values = values | self.constants
        if any(
            self.ring.signs[index] and sign_of(values[index]) in (0, -1)
            for index in self.branch.unknowns
            if index in values
        ):
            return None
        signs = [sign_of(value_at(poly, values)) for poly in part.nonzero]
        if 0 in signs:
            return None
        if None in signs:
            raise Undecided(_TOO_CLOSE)
        for variable, solution in reversed(part.solved):
            # The divisor is not 0 at any feasible point.
            if sign_of(divisor := value_at(solution.under, values)) == 0:
                return None
            values[variable] = value_at(solution.over, values) * divisor**-1
        signs = [sign_of(value_at(poly, values)) for poly in self.branch.positive]
        if 0 in signs or -1 in signs:
            return None
        if None in signs:
            raise Undecided(_TOO_CLOSE)
        return values

    def _continuum(self, part: Component, left: list[int]) -> None:
        """Between the borders, the number of feasible roots over a point is the same throughout a cell."""
        bounds = [part.reduced(Ratio(poly)) for poly in self.branch.positive]
        walls = [*part.nonzero, *(poly for bound in bounds for poly in (bound.over, bound.under))]
        if any(wall.is_zero() for wall in walls):
            return
        exact = self._is_rational([*walls, *part.core])
        if not exact:
            if part.core:
                raise Undecided("irrational constants hide whether the equilibria form a curve")
            nearly = {
                i: fmpq(*nearest_float(value).as_integer_ratio()) for i, value in self.constants.items()
            }
            walls = [wall.subs(dict(nearly.items())) for wall in walls]
        free, last = left, None
        if part.core:
            last = variables_of(part.core[0])[0]
            free, walls = [index for index in left if index != last], borders(part.core + walls, last)
        for sample in sample_points(walls, free, {index for index in free if self.ring.signs[index]}):
            for values in [sample] if last is None else _over(part.core[0], last, sample):
                if (point := self._feasible(part, values)) is not None:
                    self._record(part, len(free), point)
                    return
        if not exact:
            raise Undecided("irrational constants hide whether the equilibria form a curve")
        # No cell holds a root, but a border may: x^2 + y^2 = 0 has one.
        for position, wall in enumerate(walls if part.core else []):
            self.solve(
                replace(part, core=[*part.core, wall], nonzero=part.nonzero + walls[:position]),
                triangular=False,
            )

    def _record(self, part: Component, dimension: int, example: Values) -> None:
        """Describes all of the curve or surface, not just the piece that the splitting left in this part."""
        ring, solved = self.ring, [(variable, part.reduced(value)) for variable, value in part.solved]
        zero = part.core + [
            ring.context.gen(variable) * value.under - value.over for variable, value in solved
        ]
        poles = irreducible([*self.branch.nonzero, *(value.under for _, value in solved)])
        bounds = irreducible(self.branch.positive)
        nonzero = [poly for poly in poles if poly not in bounds and not ring.never_zero(poly)]
        self.continua.append((zero, nonzero))
        written = (tuple(map(ring.expression, polys)) for polys in (zero, nonzero, self.branch.positive))
        self.found.continua.append(
            Continuum(dimension, tuple(map(nearest_float, self.state(example))), *written)
        )

    def state(self, values: Values) -> tuple[Number, ...]:
        return tuple(values.get(index, fmpq(0)) for index in range(self.size))

    def is_apart(self, values: Values) -> bool:
        return not any(
            all(sign_of(value_at(poly, values)) == 0 for poly in zero)
            and all(sign_of(value_at(poly, values)) for poly in nonzero)
            for zero, nonzero in self.continua
        )


def _over(poly: Poly, variable: int, sample: Values) -> list[Values]:
    factors = univariate(poly.subs(dict(sample.items())), variable).factor()[1]
    return [sample | {variable: root} for factor, _ in factors for root in real_roots(factor)]
