"""Writes a term as `leading term * (1 + excess)`, with an excess that is accurate however small it is.

exp(x) is 1 * (1 + expm1(x)), and K / (K + N) is 1 * (1 - N / (K + N)). Where two terms of a sum have
opposite leading terms, the sum is what their excesses leave.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product
from typing import NamedTuple

import sympy
from sympy import Add, Expr, S

from lampdsl.model import arithmetic
from lampdsl.model.functions import Expm1, IsSmall, Log1p, Sigmoid
from lampdsl.model.transforms.cancellation.moments import Moment
from lampdsl.model.transforms.proportional import has_two_forms

# These bound the work on one term. A cancellation that lies deeper is left to the check at run time.
_MAX_FORMS, _MAX_ADDENDS, _MAX_DEPTH, _MAX_REPEATS = 24, 4, 4, 4


class Excess(NamedTuple):
    """`value` holds only where all the `conditions` do. `logarithm` is log1p(value), if that is exact."""

    value: Expr
    conditions: tuple[Expr, ...] = ()
    logarithm: Expr | None = None


@dataclass(frozen=True)
class Form:
    """The leading term is `coefficient` times the `powers` of some atoms. Without an `excess` it is all."""

    coefficient: Expr = S.One
    powers: frozenset[tuple[Hashable, int]] = frozenset()
    excess: Callable[[], Excess] | None = None
    is_exponential: bool = False


def forms(expr: Expr, at: Moment, depth: int = _MAX_DEPTH) -> list[Form]:
    """The first has no excess."""
    if (expr, depth) not in at.forms:
        at.forms[expr, depth] = _forms(expr, at, depth)
    return at.forms[expr, depth]


def _forms(expr: Expr, at: Moment, depth: int) -> list[Form]:
    if expr.is_Rational:
        return [Form(expr)]
    if expr.is_Mul:
        choices = product(*(forms(factor, at, depth) for factor in expr.args))
        is_fixed = [
            f.is_Add and f.args[0].is_Rational and f.args[0].p < 0 and not at.varies(f) for f in expr.args
        ]
        # In (K / N - 1) * exp(-r * t), the constant sum is a factor like any other.
        return [
            _product(choice)
            for choice in islice(choices, _MAX_FORMS)
            if len({fixed for fixed, form in zip(is_fixed, choice, strict=True) if form.excess}) < 2
        ]
    if expr.is_Symbol and depth and (found := at.definition(expr)):
        value, then = found
        return [form if then is at else _kept(form, then) for form in forms(value, then, depth - 1)]
    if expr.is_Pow:
        return _power(expr, at, depth)
    whole = Form(powers=frozenset({(at.atom(expr), 1)}))
    if has_two_forms(expr):
        return [whole, *forms(expr.args[2], at, depth)[1:]]
    return [whole, *(_sum(expr, at, depth) if expr.is_Add else _function(expr, at))]


def _kept(form: Form, then: Moment) -> Form:
    def excess() -> Excess:
        assert form.excess
        value, conditions, logarithm = form.excess()
        if logarithm is not None:
            return _exponential(then.kept(logarithm))
        kept = then.kept(value)
        return Excess(kept, (*map(then.kept, conditions), IsSmall(kept)) if conditions else ())

    return replace(form, excess=excess) if form.excess else form


def _exponential(exponent: Expr) -> Excess:
    return Excess(Expm1(exponent), (), exponent)


def _function(expr: Expr, at: Moment) -> Iterator[Form]:
    x = expr.args[0] if expr.args else S.Zero
    if isinstance(expr, sympy.exp):
        yield Form(excess=lambda: _exponential(x), is_exponential=True)
    elif isinstance(expr, Expm1):
        yield Form(S.NegativeOne, excess=lambda: Excess(-arithmetic.apply(sympy.exp, [x])))
    elif isinstance(expr, Sigmoid):
        yield Form(excess=lambda: Excess(-Sigmoid(-x)))
        yield Form(S.Half, excess=lambda: Excess(arithmetic.apply(sympy.tanh, [x / 2])))
    elif isinstance(expr, sympy.erfc):
        yield Form(excess=lambda: Excess(-arithmetic.apply(sympy.erf, [x])))
    elif isinstance(expr, sympy.log) and x.is_Add and len(x.args) <= _MAX_ADDENDS:
        for addend in (each for each in x.args if each.as_coeff_Mul()[0].is_positive and each != 1):
            leading, ratio = arithmetic.apply(sympy.log, [addend]), (x - addend) / addend
            excess = Excess(Log1p(ratio) / leading, (IsSmall(ratio),))
            yield replace(forms(leading, at, 0)[0], excess=partial(Excess._make, excess))
    elif isinstance(expr, sympy.cos | sympy.cosh) and at.varies(x):
        sign, odd = (-2, sympy.sin) if isinstance(expr, sympy.cos) else (2, sympy.sinh)
        yield Form(excess=lambda: Excess(sign * arithmetic.apply(odd, [x / 2]) ** 2))
    elif isinstance(expr, sympy.tanh | sympy.erf):

        def tail(y: Expr) -> Callable[[], Excess]:
            if isinstance(expr, sympy.tanh):
                return lambda: Excess(-2 * Sigmoid(-2 * y))
            return lambda: Excess(-arithmetic.apply(sympy.erfc, [y]))

        yield from (Form(S.One, excess=tail(x)), Form(S.NegativeOne, excess=tail(-x)))


def _sum(expr: Expr, at: Moment, depth: int) -> Iterator[Form]:
    constant, rest = expr.as_coeff_Add(rational=True)
    if constant:
        yield Form(constant, excess=lambda: Excess(arithmetic.product([1 / constant, rest])))
    yield from _with_exponential(expr, at, depth)
    for addend in expr.args if len(expr.args) <= _MAX_ADDENDS and not constant else ():
        # The addend may be 0, so this form serves only under a guard.
        def excess(addend: Expr = addend) -> Excess:
            value = (expr - addend) / addend
            return Excess(value, (IsSmall(value),))

        yield replace(forms(addend, at, depth)[0], excess=excess)


def _with_exponential(total: Expr, at: Moment, depth: int) -> Iterator[Form]:
    """1 + exp(x) is near 2."""
    constant, rest = total.as_coeff_Add(rational=True)
    for form in forms(rest, at, depth) if constant and not rest.is_Add else ():
        if (
            form.excess
            and form.is_exponential
            and not form.powers
            and (leading := constant + form.coefficient)
        ):

            def excess(
                share: Expr = form.coefficient / leading, own: Callable[[], Excess] = form.excess
            ) -> Excess:
                return Excess(share * own().value)

            yield Form(leading, excess=excess)


def _reciprocal_of_sum(total: Expr, at: Moment, depth: int) -> Iterator[Form]:
    # Of a long sum, only the constant may lead. It stands first.
    for addend in total.args if len(total.args) <= _MAX_ADDENDS else filter(_is_fraction, total.args[:1]):
        whole = forms(addend, at, depth)[0]
        if whole.coefficient:

            def excess(addend: Expr = addend) -> Excess:
                rest = total - addend
                return Excess(-rest / total, () if _is_finite(rest, at, depth) else (IsSmall(rest / total),))

            yield replace(_raised(whole, S.NegativeOne), excess=excess)
    yield from map(_reciprocal, _with_exponential(total, at, depth))


def _is_fraction(expr: Expr) -> bool:
    return bool(expr.is_Rational)


def _is_finite(expr: Expr, at: Moment, depth: int) -> bool:
    """Tells whether it is a polynomial of low degree, which neither overflows nor has a pole."""
    if found := at.definition(expr):
        return depth > 0 and _is_finite(*found, depth - 1)
    if expr.is_Pow:
        return expr.exp in range(1, _MAX_REPEATS + 1) and _is_finite(expr.base, at, depth)
    return (
        all(_is_finite(arg, at, depth) for arg in expr.args) if expr.is_Add or expr.is_Mul else not expr.args
    )


def _raised(form: Form, exponent: Expr) -> Form:
    return Form(form.coefficient**exponent, frozenset((atom, k * exponent.p) for atom, k in form.powers))


def _power(expr: Expr, at: Moment, depth: int) -> list[Form]:
    base, exponent = expr.args
    while base.is_Symbol and depth and (found := at.definition(base)) and found[1] is at:
        base, depth = found[0], depth - 1
    whole, *others = forms(base, at, depth)
    if exponent.is_Integer and abs(exponent) <= _MAX_REPEATS and whole.coefficient:
        if exponent < 0 and base.is_Add:
            others = list(_reciprocal_of_sum(base, at, depth))
        elif exponent < 0:
            others = [_reciprocal(form) for form in others if form.coefficient]
        return [_raised(whole, exponent), *(_product([form] * abs(exponent)) for form in others)]

    def through_logarithm(form: Form | None) -> Excess:
        value, conditions, logarithm = form.excess() if form and form.excess else Excess(S.Zero)
        if logarithm is not None:
            return _exponential(exponent * logarithm)
        logarithm = exponent * (Log1p(value) if form else arithmetic.apply(sympy.log, [base]))
        # The logarithm fails for a base at or below 0, where the power may still have a value. And 2^3 - 1
        # must stay exact.
        return Excess(Expm1(logarithm), (*conditions, IsSmall(logarithm)))

    near_one = next((form for form in others if form.coefficient == 1 and not form.powers), None)
    found_forms = [Form(powers=frozenset({(at.atom(expr), 1)}))]
    # (N / K)^theta nears 1 with N, where nothing is lost.
    may_vanish = not exponent.is_number and (at.varies(exponent) or not at.varies(base))
    if near_one or (may_vanish and (base.is_positive or not base.is_number)):
        found_forms.append(Form(excess=lambda: through_logarithm(near_one)))
    return [*found_forms, *(_root_of_a_square(expr, base, at, depth) if exponent is S.Half else ())]


def _root_of_a_square(root: Expr, total: Expr, at: Moment, depth: int) -> Iterator[Form]:
    """sqrt(b² + x), as in the roots of a quadratic, is near b or -b."""
    for square in total.args if total.is_Add and len(total.args) <= _MAX_ADDENDS else ():
        for b in (square.base, -square.base) if square.is_Pow and square.exp == 2 else ():

            def excess(b: Expr = b, x: Expr = total - square) -> Excess:
                value = x / b / (root + b)
                return Excess(value, (IsSmall(value),))

            yield replace(forms(b, at, depth)[0], excess=excess)


def _reciprocal(form: Form) -> Form:
    def excess() -> Excess:
        assert form.excess
        value, conditions, logarithm = form.excess()
        if logarithm is not None:
            return _exponential(-logarithm)
        return Excess(-value / (1 + value), (*conditions, IsSmall(value)))

    return replace(_raised(form, S.NegativeOne), excess=excess)


def _product(factors: Sequence[Form]) -> Form:
    coefficient, powers = S.One, dict[Hashable, int]()
    for factor in factors:
        if factor.coefficient is not S.One:
            coefficient = factor.coefficient if coefficient is S.One else coefficient * factor.coefficient
        for atom, k in factor.powers:
            powers[atom] = powers.get(atom, 0) + k
    makers = [factor.excess for factor in factors if factor.excess]

    def excess() -> Excess:
        parts = [make() for make in makers]
        if len(parts) == 1:
            return parts[0]
        if all(part.logarithm is not None for part in parts):
            return _exponential(Add(*(part.logarithm for part in parts)))
        total = S.Zero
        for part in parts:
            total = total + part.value * (1 + total)
        # Large excesses would cancel in their turn.
        conditions = (each for part in parts for each in (*part.conditions, IsSmall(part.value)))
        return Excess(total, tuple(dict.fromkeys(conditions)))

    return Form(
        coefficient,
        frozenset(item for item in powers.items() if item[1]),
        excess if makers else None,
        bool(makers) and all(factor.is_exponential for factor in factors if factor.excess),
    )
