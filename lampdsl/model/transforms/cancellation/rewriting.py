"""Finds the sums whose leading terms cancel, through lets and the lines of a block, and rewrites them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import sympy
from sympy import Add, Expr, Mul, Rational, S

from lampdsl.model.arithmetic import joined
from lampdsl.model.functions import Both, Expm1, IsSmall, Log1p, Select, Sigmoid
from lampdsl.model.system import System
from lampdsl.model.transforms.cancellation.asymptotes import Form, forms
from lampdsl.model.transforms.cancellation.moments import Moment, Rewriter

# Leading terms count as opposite if they leave less than this share.
_LEFT_OVER = Rational(1, 1000)
_NEAR_CONSTANT = (
    sympy.exp,
    sympy.log,
    sympy.erfc,
    Expm1,
    Select,
    Sigmoid,
    sympy.tanh,
    sympy.erf,
    sympy.cos,
    sympy.cosh,
    Add,
)


def without_cancellation(system: System) -> System:
    """The values stay the same in exact arithmetic."""
    return _Accurate().system(system)


class _Accurate(Rewriter):
    def replacement(self, expr: Expr, at: Moment) -> Expr | None:
        if isinstance(expr, sympy.log):
            return _logarithm(expr, at)
        return _sum(expr, at) if expr.is_Add else None


def _logarithm(written: Expr, at: Moment) -> Expr | None:
    (x,) = written.args
    if x.is_Add and x.as_coeff_Add()[0] == 1:
        return Log1p(x - 1)
    for form in forms(x, at):
        if form.excess and form.coefficient == 1 and not form.powers:
            value, conditions, logarithm = form.excess()
            return (
                _guarded((*conditions, IsSmall(value)), Log1p(value), written)
                if logarithm is None
                else logarithm
            )
    return None


def _guarded(conditions: Sequence[Expr], accurate: Expr, written: Expr) -> Expr:
    return (
        Select(joined(Both, list(dict.fromkeys(conditions))), accurate, written) if conditions else accurate
    )


def _may_have_excess(term: Expr, at: Moment) -> bool:
    bases = (
        factor.base if factor.is_Pow and factor.exp.is_Integer else factor for factor in Mul.make_args(term)
    )
    return any(base.is_Pow or isinstance(base, _NEAR_CONSTANT) or at.definition(base) for base in bases)


def _sum(expr: Expr, at: Moment) -> Expr | None:
    if not any(_may_have_excess(term, at) for term in expr.args):
        return None
    groups: dict[Hashable, list[tuple[int, Form]]] = defaultdict(list)
    for index, term in enumerate(expr.args):
        for form in forms(term, at):
            groups[form.powers].append((index, form))
    left, parts = dict(enumerate(expr.args)), []
    for group in groups.values():
        while chosen := next(_opposites([each for each in group if each[0] in left]), None):
            parts.append(_difference([left.pop(index) for index, _ in chosen], [form for _, form in chosen]))
    return Add(*parts, *left.values()) if parts else None


def _difference(terms: Sequence[Expr], chosen: Sequence[Form]) -> Expr:
    """The first term gives the scale."""
    first, excesses = chosen[0], [form.excess() for form in chosen if form.excess]
    if first.excess:  # Both are exponentials.
        gap = Add(*(sign * each.logarithm for sign, each in zip((-S.One, S.One), excesses, strict=True)))
        return _guarded([IsSmall(gap)], -terms[0] * Expm1(gap), Add(*terms))
    shares = [form.coefficient / first.coefficient for form in chosen]
    rest = Add(*shares, *(share * each.value for share, each in zip(shares[1:], excesses, strict=True)))
    return _guarded([c for each in excesses for c in each.conditions], terms[0] * rest, Add(*terms))


def _opposites(group: Sequence[tuple[int, Form]]) -> Iterator[list[tuple[int, Form]]]:
    """Yields a plain term with others that cancel it, or two exponentials that cancel each other."""
    for index, first in group if len(group) > 1 else ():
        others = [
            (k, form)
            for k, form in group
            if k != index and form.excess and form.coefficient * first.coefficient < 0
        ]
        for chosen in (*([each] for each in others), list(dict(reversed(others)).items())):
            left = abs(sum((form.coefficient for _, form in chosen), first.coefficient))
            if not first.excess and chosen and left <= _LEFT_OVER * abs(first.coefficient):
                yield [(index, first), *chosen]
    for index, first in group:
        for k, form in group if first.excess and first.is_exponential else ():
            if (
                k != index
                and form.excess
                and form.is_exponential
                and form.coefficient + first.coefficient is S.Zero
            ):
                yield [(index, first), (k, form)]
