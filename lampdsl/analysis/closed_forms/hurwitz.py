"""When an equilibrium in closed form is stable: Routh and Hurwitz's conditions, or Jury's, a block of the
Jacobian at a time.
"""

from functools import cached_property

from sympy import Expr, S
from sympy.logic.boolalg import Boolean

from lampdsl.analysis.closed_forms.conditions import Conditions, Fact, as_ratio
from lampdsl.analysis.closed_forms.tidy import Tidier
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.findings import Values
from lampdsl.analysis.roots.branches import Branch, value_on
from lampdsl.analysis.roots.elimination import Component
from lampdsl.analysis.roots.faces import Face
from lampdsl.analysis.roots.polynomials import Poly, Ratio, coefficients_of
from lampdsl.analysis.stability.spectrum import characteristic, stability_tests

Verdict = tuple[Boolean, ...] | None

# In symbols and terms.
_READABLE = 45
_LARGEST_BLOCK = 3


class Hurwitz:
    def __init__(
        self, field: VectorField, face: Face, branch: Branch, part: Component, tidier: Tidier
    ) -> None:
        self.field, self.face, self.branch, self.part, self.tidier = field, face, branch, part, tidier
        self.ring, self.one = branch.ring, branch.ring.context.constant(1)

    def _derivative(self, row: int, column: int) -> Ratio | None:
        derivative = value_on(self.branch, self.field.resting_jacobian.get((row, column), S.Zero))
        if derivative is None or row != column or row in self.face or row not in self.field.species:
            return derivative
        # The rate is 0 here, so taking away rate / N changes nothing; it leaves N times the derivative per
        # head.
        rate, state = value_on(self.branch, self.field.rates[row]), self.ring.context.gen(row)
        return (
            derivative + -Ratio(rate.over, rate.under * state)
            if rate and (rate.over % state).is_zero()
            else derivative
        )

    @cached_property
    def _jacobian(self) -> dict[tuple[int, int], Ratio] | None:
        """Gives the Jacobian of the states that the conservation laws leave free.

        None at a corner or an infinite derivative.
        """
        if self.field.dynamics.resting and self.field.has_switches:
            return None
        if any(signs == (0,) for _, signs in self.branch.quotients.choices.values()):
            return None
        laws = {law.pivot: law.weights for law in self.field.laws}
        entries: dict[tuple[int, int], Ratio] = {}
        for row, column in self.field.jacobian:
            shares = (
                {k: -w for k, w in laws[column].items() if k != column} if column in laws else {column: S.One}
            )
            for target, share in shares.items() if row not in laws else ():
                derivative, weight = self._derivative(row, column), value_on(self.branch, share)
                if derivative is None or weight is None:
                    return None
                entries[row, target] = derivative * weight + entries.get((row, target), 0)
        return {place: derivative for place, derivative in entries.items() if not derivative.over.is_zero()}

    def growth(self) -> Values[Expr]:
        derivatives = {self.field.names[index]: self._derivative(index, index) for index in sorted(self.face)}
        kept = int(self.field.dynamics.is_map)
        rates = {
            name: self.part.reduced(derivative + kept)
            for name, derivative in derivatives.items()
            if derivative is not None
        }
        return Values(
            (name, self.tidier.expression(r)) for name, r in rates.items() if self._length(r) <= _READABLE
        )

    def _length(self, value: Ratio) -> int:
        polys = (value.over, value.under)
        if any(
            len(poly) > 2 * _READABLE or self.ring.opaque & set(self.ring.unknowns_of(poly)) for poly in polys
        ):
            return _READABLE + 1
        return sum(map(self.tidier.length, polys))

    def verdicts(self, given: list[Fact], derivative_sign: int) -> tuple[Verdict, Verdict]:
        """Gives the conditions for being stable, and for being marginal. At most one of them is known.

        `derivative_sign` is that of the core's one quadratic at this root of it, or 0.
        """
        if (jacobian := self._jacobian) is None:
            return None, None
        is_map = self.field.dynamics.is_map
        conditions, needed, whole, neutral = Conditions(self.tidier, given), [], True, False
        for block, is_delayed in sorted(self.field.blocks(jacobian), key=lambda pair: len(pair[0])):
            matrix = [[jacobian.get((i, j), Ratio(self.one * 0)) for j in block] for i in block]
            if len(block) > _LARGEST_BLOCK or (
                is_delayed and not self._add_feedbacks(matrix, block, jacobian)
            ):
                whole = False
                continue
            tests = stability_tests(matrix, is_map)
            if len(block) == 3 and is_map:
                whole &= not any(test.over.is_zero() for test in tests)
            elif len(block) == 3 and tests[0].over.is_zero():
                tests = [*characteristic(matrix), -tests[2]]
            for test in tests:
                if (short := self._shortest(conditions, test, derivative_sign)) is None:
                    whole = False
                elif short.over.is_zero():
                    neutral = True
                elif short.over.is_constant() and short.over.leading_coefficient() < 0:
                    return (S.false,), None
                else:
                    needed.append(short)
        conditions.require_positive(needed)
        if conditions.impossible:
            return (S.false,), None
        written = conditions.written() if whole else None
        return (None, written) if neutral else (written, None)

    def _add_feedbacks(
        self, matrix: list[list[Ratio]], block: list[int], jacobian: dict[tuple[int, int], Ratio]
    ) -> bool:
        """Where every delayed effect, and every effect on another state, is positive, the lengths of the
        delays do not matter to stability (Smith, Monotone Dynamical Systems, chapter 5). Says whether that is
        so.
        """
        for (row, column), derivative in jacobian.items():
            taps = self.field.dynamics.taps.get(column, ())
            if row not in block or row == column or not (taps or column in block):
                continue
            is_positive = (
                self.ring.evident_sign(derivative.over) * self.ring.evident_sign(derivative.under) > 0
            )
            if self.field.laws or any(tap.over for tap in taps):
                return False
            if taps and taps[0].column not in block:
                continue
            if not is_positive:
                return False
            if taps:
                matrix[block.index(row)][block.index(taps[0].column)] += derivative
        return True

    def _shortest(self, conditions: Conditions, test: Ratio, derivative_sign: int) -> Ratio | None:
        """Gives something with the test's sign: in the params if that can be read, else in the states."""
        plain = as_ratio(conditions.open_part(test), self.one)
        if len(plain.over) > _READABLE:
            return None
        reduced = self.part.reduced(plain)
        if any((reduced.over % poly).is_zero() for poly in self.part.core):
            return reduced * 0
        options = [reduced, *self._by_derivative(reduced, derivative_sign)]
        options = [as_ratio(conditions.open_part(option), self.one) for option in options]
        if (
            any(self.ring.unknowns_of(option.over) for option in options)
            or self._length(options[0]) > _READABLE
        ):
            options.append(plain)
        best = min(options, key=self._length)
        return best if self._length(best) <= _READABLE else None

    def _by_derivative(self, value: Ratio, derivative_sign: int) -> list[Ratio]:
        """A determinant is often the quadratic's derivative times something that is free of the root."""
        if not derivative_sign or value.over.is_zero():
            return []
        quadratic = self.part.core[0]
        variable = self.ring.unknowns_of(quadratic)[0]
        root, derivative = self.ring.context.gen(variable), quadratic.derivative(variable)
        over = (
            value.over * value.under
            if not self.ring.evident_sign(value.under)
            else value.over * self.ring.evident_sign(value.under)
        )
        for power in range(4 if self.ring.signs[variable] else 1):
            quotient = (
                _remainder(over, quadratic, variable)
                * _remainder(derivative * root**power, quadratic, variable) ** -1
            )
            if not self.ring.unknowns_of(quotient.over * quotient.under):
                return [quotient * derivative_sign]
        return []


def _remainder(poly: Poly, divisor: Poly, variable: int) -> Ratio:
    leading, scale = coefficients_of(divisor, variable)[-1], poly.context().constant(1)
    while (excess := poly.degrees()[variable] - divisor.degrees()[variable]) >= 0:
        shift = coefficients_of(poly, variable)[-1] * poly.context().gen(variable) ** excess
        poly, scale = poly * leading - shift * divisor, scale * leading
    return Ratio(poly, scale)
