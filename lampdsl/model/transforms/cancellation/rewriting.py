"""Finds the sums whose leading terms cancel, through lets and the lines of a block, and rewrites them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import sympy
from sympy import Add, Expr, Mul, Rational, S

from lampdsl.model.arithmetic import joined
from lampdsl.model.canonical import add, sign
from lampdsl.model.functions import Both, Expm1, IsSmall, Log1p, Log2, Log10, Select, Sigmoid
from lampdsl.model.system import TIME, System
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
    Add,
)


def without_cancellation(system: System) -> System:
    """The values stay the same in exact arithmetic."""
    return _Accurate().system(system)


class _Accurate(Rewriter):
    def replacement(self, expr: Expr, at: Moment) -> Expr | None:
        if isinstance(expr, sympy.log):
            return _logarithm(expr, at)
        if (
            isinstance(expr, Log2 | Log10)
            and (natural := _logarithm(sympy.log(*expr.args, evaluate=False), at)) is not None
        ):
            # Whole logarithms must stay exact.
            return Select(IsSmall(natural), natural / sympy.log(2 if isinstance(expr, Log2) else 10), expr)
        return _sum(expr, at) if expr.is_Add else None


def _logarithm(written: Expr, at: Moment) -> Expr | None:
    (x,) = written.args
    if x.is_Add and x.as_coeff_Add()[0] == 1:
        # The other terms may cancel the 1 between them, as in 1 - p + x with p = 1.
        return _guarded([IsSmall(x - 1)] if (x - 1).is_Add else [], Log1p(x - 1), written)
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
    return any(
        base.is_Pow
        or isinstance(base, _NEAR_CONSTANT)
        or (isinstance(base, sympy.cos | sympy.cosh) and at.varies(base))
        or at.definition(base)
        for base in bases
    )


def _sum(expr: Expr, at: Moment) -> Expr | None:
    if not any(_may_have_excess(term, at) for term in expr.args):
        return None
    groups: dict[Hashable, list[tuple[int, Form]]] = defaultdict(list)
    for index, term in enumerate(expr.args):
        for form in forms(term, at):
            groups[form.powers].append((index, form))
    left, parts = dict(enumerate(expr.args)), []
    for group in (group for group in groups.values() if group[1:]):
        while chosen := next(_opposites([each for each in group if each[0] in left]), None):
            parts.append(([left.pop(index) for index, _ in chosen], [form for _, form in chosen]))
    if not parts:
        return None
    # Constants may cancel the leading term between them, as in 1 - c + c * exp(-x) with c = 1.
    host = next((terms for terms, _ in parts if _is_constant(terms[0], at)), None)
    constants = [left.pop(k) for k, term in list(left.items()) if host and _is_constant(term, at)]
    return add([*(_difference(*part, constants * (part[0] is host)) for part in parts), *left.values()])


def _is_constant(term: Expr, at: Moment) -> bool:
    return not at.varies(term) and TIME not in term.free_symbols


def _difference(terms: Sequence[Expr], chosen: Sequence[Form], others: Sequence[Expr]) -> Expr:
    """The first term gives the scale. The `others` are added."""
    first, excesses = chosen[0], [form.excess() for form in chosen if form.excess]
    if first.excess:  # Both are exponentials.
        gap = Add(*(sign * each.logarithm for sign, each in zip((-S.One, S.One), excesses, strict=True)))
        return _guarded([IsSmall(gap)], -terms[0] * Expm1(gap), Add(*terms)) + Add(*others)
    shares = [form.coefficient / first.coefficient for form in chosen]
    rest = Add(*shares, *(share * each.value for share, each in zip(shares[1:], excesses, strict=True)))
    conditions = [c for each in excesses for c in (*each.conditions, *[IsSmall(each.value)] * bool(others))]
    return _guarded(conditions, Add(terms[0] * rest, *others), Add(*terms, *others))


def _opposites(group: Sequence[tuple[int, Form]]) -> Iterator[list[tuple[int, Form]]]:
    """Yields a plain term with others that cancel it, or two exponentials that cancel each other."""
    for index, first in (each for each in group if not each[1].excess):
        opposite = -sign(first.coefficient)
        others = [
            (k, f) for k, f in group if k != index and f.excess and sign(f.coefficient) == opposite != 0
        ]
        for chosen in (*([each] for each in others), list(dict(reversed(others)).items())):
            left = add([first.coefficient, *(form.coefficient for _, form in chosen)])
            if chosen and abs(left) <= _LEFT_OVER * abs(first.coefficient):
                yield [(index, first), *chosen]
    exponentials: dict[Expr, tuple[int, Form]] = {}
    for index, form in (each for each in group if each[1].excess and each[1].is_exponential):
        if (first_term := exponentials.get(-form.coefficient)) and first_term[0] != index:
            yield [first_term, (index, form)]
        exponentials.setdefault(form.coefficient, (index, form))
