"""The equations on a face as polynomials: one system for each way that its conditions can fall."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx
from sympy import Expr, Function, NumberSymbol, Pow, S, Tuple

from lampdsl.analysis.arithmetic.piecewise import PiecewiseLinear
from lampdsl.analysis.arithmetic.walk import LOGARITHMS, DecidingEvaluator, Undecided, Undefined
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.roots.faces import Face
from lampdsl.analysis.roots.polynomials import Poly, Ratio, Ring, factors_of
from lampdsl.model.primitives import BY_CLASS

_HIGHEST_ROOT = 100
# Beyond this many combinations of the lines of tables, intervals are much quicker.
_MAX_PIECES = 80

# The signs that each irreducible polynomial may have, by its text.
Choices = dict[str, tuple[Poly, tuple[int, ...]]]


class _Fork(Exception):
    """The arguments are a polynomial, and the sets of signs to try for it."""


class Quotients(DecidingEvaluator):
    """Expressions as ratios of polynomials, where the signs are as `choices` has them.

    A root becomes a new unknown, tied to its base by one of `ties`.
    """

    def __init__(self, field: VectorField, face: Face, context: fmpq_mpoly_ctx, choices: Choices) -> None:
        self.ring, self.choices = Ring(context, generic=field.symbolic), choices
        self.ties: list[Poly] = []
        super().__init__(
            {x: self.ring.declare(x, int(i in field.species)) for i, x in enumerate(field.states)}
        )
        self.known |= {field.states[index]: self(S.Zero) for index in face}
        for param, value in field.params.items():
            sign = 1 if value > 0 else -1 if value < 0 else 0
            self.known[param] = self.ring.declare(param, sign, among=self.ring.constants)

    def atom(self, expr: Expr) -> Any:
        if expr.is_Rational:
            return Ratio(self.ring.context.constant(fmpq(expr.p, expr.q)))
        if expr.is_NumberSymbol:
            return self.ring.declare(expr, 1, among=self.ring.constants)
        if expr.is_Float:
            raise Undecided("a number is not exact")
        return super().atom(expr)

    def _chosen(self, factor: Poly, options: tuple[tuple[int, ...], ...]) -> tuple[int, ...]:
        """Gives the one of `options` that the factor's sign lies in."""
        sign = self.ring.evident_sign(factor)
        possible: tuple[int, ...] = (
            (sign,) if sign else (-1, 1) if self.ring.never_zero(factor) else (-1, 0, 1)
        )
        possible = self.choices.get(str(factor), (factor, possible))[1]
        left = [signs for option in options if (signs := tuple(s for s in option if s in possible))]
        if len(left) > 1:
            raise _Fork(factor, left)
        return left[0]

    def is_zero(self, value: Ratio) -> bool:
        if value.over.is_zero() or self.ring.never_zero(value.over):
            return value.over.is_zero()
        return any(self._chosen(factor, ((-1, 1), (0,))) == (0,) for factor, _ in factors_of(value.over)[1])

    def sign(self, value: Ratio) -> int:
        if self.is_zero(value):
            return 0
        leading, factors = factors_of(value.over * value.under)
        sign = 1 if leading > 0 else -1
        for factor, power in factors:
            if power % 2:
                sign *= self._chosen(factor, ((-1,), (1,)))[0]
        return sign

    def _expression(self, value: Ratio) -> Expr:
        return self.ring.expression(value.over) / self.ring.expression(value.under)

    def _is_constant(self, *values: Ratio) -> bool:
        return not any(self.ring.unknowns_of(poly) for value in values for poly in (value.over, value.under))

    def _stand_in(self, meaning: Expr, sign: int, *arguments: Ratio) -> Any:
        if meaning.is_Rational or (meaning.is_number and meaning.is_real is False):
            return self.atom(meaning if meaning.is_Atom else S.NaN)
        among = self.ring.constants if self._is_constant(*arguments) else self.ring.opaque
        return self.ring.declare(meaning, sign, among=among)

    def fraction_power(self, base: Ratio, exponent: Ratio, expr: Expr) -> Any:
        written, power = self._expression(base), self._expression(exponent)
        constant = self._is_constant(base) and (self.ring.generic or not power.is_Rational or power.q > 3)
        if constant or not power.is_Rational or power.q > _HIGHEST_ROOT or abs(power.p) > 20 * _HIGHEST_ROOT:
            return self._stand_in(written**power, 1, base, exponent)
        root = self.ring.declare(Pow(written, S.One / power.q, evaluate=False), 1)
        if (tie := (root ** int(power.q) + -base).over) not in self.ties:
            self.ties.append(tie)
        return root ** int(power.p)

    def smooth(self, name: str, arguments: list[Ratio], expr: Expr) -> Any:
        meaning = expr.func(*map(self._expression, arguments))
        primitive = BY_CLASS.get(name)
        if self._is_constant(*arguments) or (primitive and primitive.is_continuous_everywhere):
            return self._stand_in(meaning, int(bool(primitive and primitive.sign == "positive")), *arguments)
        if name in LOGARITHMS:
            sign = self.sign(arguments[0] + -1)
            return self._stand_in(meaning * sign, 1, *arguments) * sign
        raise Undecided(f"the rates hold {primitive.name if primitive else name.lower()}")


@dataclass(frozen=True)
class Branch:
    """Where `equations` are 0, `nonzero` are not, and `positive` are above 0.

    `unknowns` are still to be found.
    """

    quotients: Quotients
    unknowns: list[int]
    equations: list[Poly]
    nonzero: list[Poly]
    positive: list[Poly]
    divisors: list[Poly]

    @property
    def ring(self) -> Ring:
        return self.quotients.ring


def polynomial_context(field: VectorField) -> fmpq_mpoly_ctx:
    """Has a variable to spare for each subexpression that may need one, and one more."""
    everything = Tuple(*field.equations, *(field.resting_jacobian.values() if field.symbolic else ()))
    nodes = everything.atoms(Function, NumberSymbol, Pow)
    spare = sum(not (node.is_Pow and node.exp.is_Integer) for node in nodes)
    return fmpq_mpoly_ctx.get(("x", len(field.states) + len(field.params) + spare + 1), "degrevlex")


def refuse_many_pieces(field: VectorField, face: Face) -> None:
    """Each choice of one line from every table is a system of its own. Raises Undecided."""
    present = {*field.params, *(x for index, x in enumerate(field.states) if index not in face)}
    readings = Tuple(*field.equations).atoms(PiecewiseLinear) if field.has_switches else ()
    if math.prod(len(each.args[0].lines) for each in readings if each.free_symbols & present) > _MAX_PIECES:
        raise Undecided("the tables have too many knots for exact algebra")


def branches(field: VectorField, face: Face, context: fmpq_mpoly_ctx) -> Iterator[Branch]:
    """They share no point, and cover the face wherever the rates have a value.

    Raises Undefined if that is nowhere.
    """
    pending: list[Choices] = [{}]
    defined = False
    while pending:
        quotients = Quotients(field, face, context, choices := pending.pop())
        try:
            values = [quotients.finite(equation) for equation in field.equations]
        except _Fork as fork:
            factor, options = fork.args
            pending += [choices | {str(factor): (factor, signs)} for signs in options]
        except Undefined:
            continue
        else:
            defined = True
            yield _branch(quotients, face, values)
    if not defined:
        raise Undefined


def value_on(branch: Branch, expr: Expr) -> Ratio | None:
    """Gives None if the branch's choices do not settle it, or it has no value."""
    try:
        return branch.quotients.finite(expr)
    except (_Fork, Undefined, Undecided):
        return None


def _branch(quotients: Quotients, face: Face, values: Sequence[Ratio]) -> Branch:
    ring, chosen = quotients.ring, quotients.choices.values()
    unknowns = [
        i for i in range(len(ring.meanings)) if i not in face and i not in ring.constants | ring.opaque
    ]
    return Branch(
        quotients,
        unknowns,
        equations=[
            *(value.over for value in values),
            *quotients.ties,
            *(p for p, signs in chosen if signs == (0,)),
        ],
        divisors=[value.under for value in values],
        nonzero=[poly for poly, signs in chosen if signs != (0,)],
        positive=[ring.context.gen(index) for index in unknowns if ring.signs[index]]
        + [poly * signs[0] for poly, signs in chosen if signs in ((1,), (-1,))],
    )
