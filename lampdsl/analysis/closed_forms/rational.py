"""The equilibria on a face in terms of the params, by elimination down to a quadratic."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, product

import sympy
from flint import fmpq_mpoly_ctx
from sympy import Expr, S
from sympy.logic.boolalg import Boolean

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.closed_forms.conditions import Conditions
from lampdsl.analysis.closed_forms.hurwitz import Hurwitz
from lampdsl.analysis.closed_forms.tidy import Tidier
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.findings import Formula, Values
from lampdsl.analysis.roots.algebraic import is_opaque
from lampdsl.analysis.roots.branches import Branch, branches
from lampdsl.analysis.roots.elimination import Component, components
from lampdsl.analysis.roots.faces import Face
from lampdsl.analysis.roots.polynomials import Poly, Ratio, coefficients_of
from lampdsl.model.system import symbol

_MAX_TERMS = 2000
_MAX_CONDITION_TERMS = 30
# A quadratic whose discriminant is longer gets names for its coefficients.
_LONGEST_RADICAL = 16


def rational_formulas(vector_field: VectorField, face: Face, context: fmpq_mpoly_ctx) -> list[Formula]:
    """Those that no values of the params make feasible are left out, where the signs show it."""
    found: list[Formula] = []
    for branch in branches(vector_field, face, context):
        for part in components(branch.ring, Component(branch.equations, branch.nonzero), triangular=True):
            if is_opaque(branch, part):
                raise Undecided("the rates are not algebraic")
            found += _Writer(vector_field, face, branch, part).formulas()
    return found


@dataclass(frozen=True)
class _Root:
    """`needs` is what makes it real and positive. `derivative_sign` is that of its quadratic there, or 0."""

    value: Expr
    needs: tuple[Boolean, ...] = ()
    derivative_sign: int = 0
    where: dict[Expr, Expr] = field(default_factory=dict)


class _Writer:
    def __init__(self, vector_field: VectorField, face: Face, branch: Branch, part: Component) -> None:
        self.field, self.face, self.branch, self.part, self.ring = (
            vector_field,
            face,
            branch,
            part,
            branch.ring,
        )
        self.tidier = Tidier(self.ring, vector_field.params)
        self.hurwitz = Hurwitz(vector_field, face, branch, part, self.tidier)
        self.feasible = Conditions(self.tidier)
        self.taken = {str(meaning) for meaning in self.ring.meanings if meaning.is_Symbol}

    def formulas(self) -> Iterator[Formula]:
        generators = self.ring.context.gens()[: len(self.field.states)]
        states = [self.part.reduced(Ratio(x * int(i not in self.face))) for i, x in enumerate(generators)]
        if sum(len(value.over) + len(value.under) for value in states) > _MAX_TERMS:
            raise Undecided(f"it has more than {_MAX_TERMS:,} terms")
        self.feasible.require_positive(self.part.reduced(Ratio(poly)) for poly in self.branch.positive)
        if self.feasible.impossible:
            return
        short = Values(zip(self.field.names, map(self.tidier.expression, states), strict=True))
        common = Formula(state=short, _short=short, feasible=self._feasibility())
        core = dict(
            sorted(((self.ring.unknowns_of(p)[0], p) for p in self.part.core), key=lambda pair: -pair[0])
        )
        if any(poly.degrees()[x] > 2 and not self._is_power(x, poly) for x, poly in core.items()):
            defining = tuple(
                sympy.Eq(self._collected(x, poly), 0, evaluate=False) for x, poly in core.items()
            )
            positive = tuple(need for x in core for need in self._positive(x))
            yield self._judged(
                replace(
                    common, defining=defining, feasible=tuple(dict.fromkeys((*positive, *common.feasible)))
                ),
                0,
            )
            return
        for roots in product(*(self._roots(x, poly) for x, poly in core.items())):
            formula = self._at(common, dict(zip(core, roots, strict=True)))
            yield self._judged(formula, roots[0].derivative_sign if len(roots) == 1 else 0)

    def _feasibility(self) -> tuple[Boolean, ...]:
        """Gives the conditions in the params if that can be read, and else in the states."""
        if sum(len(poly) for _, factors in self.feasible.new for poly in factors) <= _MAX_CONDITION_TERMS:
            return self.feasible.written()
        return tuple(sympy.Gt(self.ring.expression(poly), 0, evaluate=False) for poly in self.branch.positive)

    def _judged(self, formula: Formula, derivative_sign: int) -> Formula:
        if len(self.part.core) + len(self.part.solved) < len(self.branch.unknowns):
            return formula
        stable, marginal = self.hurwitz.verdicts(self.feasible.facts, derivative_sign)
        return replace(formula, stable=stable, marginal=marginal, _growth=self.hurwitz.growth())

    def _positive(self, variable: int) -> tuple[Boolean, ...]:
        return (sympy.Gt(self.ring.meanings[variable], 0, evaluate=False),) * self.ring.signs[variable]

    def _collected(self, variable: int, poly: Poly) -> Expr:
        parts = enumerate(coefficients_of(poly / poly.coeffs()[0].gcd(poly.coeffs()[-1]), variable))
        return sympy.Add(
            *(self.tidier.expression(Ratio(c)) * self.ring.meanings[variable] ** k for k, c in parts)
        )

    def _is_power(self, variable: int, poly: Poly) -> bool:
        """Tells whether it reads a * x^n = b, for a positive x."""
        return bool(self.ring.signs[variable]) and all(
            c.is_zero() for c in coefficients_of(poly, variable)[1:-1]
        )

    def _roots(self, variable: int, poly: Poly) -> list[_Root]:
        """Gives each that may be feasible."""
        tidy, real = self.tidier, Conditions(self.tidier)
        if self._is_power(variable, poly):
            constant, *_, leading = coefficients_of(poly, variable)
            real.require_positive([power := Ratio(-constant, leading)])
            root = tidy.expression(power) ** (S.One / int(poly.degrees()[variable]))
            return [] if real.impossible else [_Root(root, real.written())]
        scale = tidy.factored(Ratio(poly))[0]
        turn = 1 if tidy.factored(Ratio(coefficients_of(poly, variable)[2]))[0] > 0 else -1
        c, b, a = coefficients_of(poly * turn / abs(scale), variable)
        real.require_positive([Ratio(square := b * b - 4 * a * c)])
        if real.impossible:
            return []
        first, second, third = (tidy.expression(Ratio(coefficient)) for coefficient in (a, b, c))
        radical, front = tidy.square_root(square)
        where, needs, upward = {}, real.written(), self.ring.evident_sign(front)
        if tidy.length(square) > _LONGEST_RADICAL:
            where = dict(zip(self._fresh_names(), (first, second, third), strict=True))
            first, second, third = where
            radical, upward = sympy.sqrt(second**2 - 4 * first * third), 1
            needs = (sympy.Gt(second**2, 4 * first * third, evaluate=False),) * bool(needs)
        negated = -second if where else tidy.expression(Ratio(-b))
        roots = [
            _Root(_halved(negated, s * radical, first), needs, s * upward * turn, where) for s in (1, -1)
        ]
        # By Descartes' rule, the coefficients' signs often tell which roots are positive.
        signs = tuple(map(self.ring.evident_sign, (a, b, c)))
        if not self.ring.signs[variable] or signs == (1, -1, 1):
            return roots
        if signs[0] == upward == 1 and signs[2] == -1:
            return [replace(roots[0], needs=())]
        kept = roots[:1] if signs[0] == upward == signs[1] == 1 else roots
        return [replace(root, needs=(*needs, *self._positive(variable))) for root in kept]

    def _fresh_names(self) -> list[Expr]:
        options = ([f"{letter}{suffix or ''}" for letter in "ABC"] for suffix in count())
        names = next(names for names in options if self.taken.isdisjoint(names))
        self.taken.update(names)
        return [symbol(name) for name in names]

    def _at(self, common: Formula, roots: dict[int, _Root]) -> Formula:
        known: dict[Expr, Expr] = {}
        short = dict(common._short)
        for variable, root in roots.items():
            known |= {name: value.xreplace(known) for name, value in root.where.items()}
            meaning = self.ring.meanings[variable]
            if meaning.is_Symbol:
                known[meaning], short[meaning.name] = root.value.xreplace(known), root.value
            else:
                # The states are polynomials in base^(1/n), which SymPy has written as other powers of the
                # base.
                base = meaning.base
                stand_in = sympy.Dummy(positive=True)
                raised = {
                    name: value.subs(base, stand_in ** (1 / meaning.exp)) for name, value in short.items()
                }
                short = {name: value.xreplace({stand_in: root.value}) for name, value in raised.items()}
        needs = [need for root in roots.values() for need in root.needs]
        return replace(
            common,
            state=Values((name, value.xreplace(known)) for name, value in short.items()),
            _short=Values(short.items()),
            where=Values((name.name, value) for root in roots.values() for name, value in root.where.items()),
            feasible=tuple(dict.fromkeys((*needs, *common.feasible))),
        )


def _halved(middle: Expr, radical: Expr, leading: Expr) -> Expr:
    """Gives (middle + radical) / (2 * leading), less any number that all of them share."""
    shared, rest = (middle + radical).primitive()
    return sympy.Mul(shared / 2, rest, 1 / leading)
