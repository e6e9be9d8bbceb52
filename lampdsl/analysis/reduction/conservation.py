"""Weighted sums of the states that the rates leave unchanged."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from sympy import Add, Expr, S
from sympy.polys.matrices import DomainMatrix

from lampdsl.model.functions import Select

Terms = dict[Expr, Expr]

_MAX_TERMS = 400


@dataclass(frozen=True)
class Law:
    """The sum of weight times state stays at `total`.

    State `pivot` has weight 1 here, and 0 in the other laws.
    """

    pivot: int
    weights: dict[int, Expr]
    total: Expr

    def weighted_sum(self, states: Sequence[Expr]) -> Expr:
        return Add(*(weight * states[index] for index, weight in self.weights.items()))


def conservation_laws(
    states: Sequence[Expr], rates: Sequence[Expr], initial: Sequence[Expr], pivots: Sequence[int] = ()
) -> tuple[Law, ...]:
    """Gives a basis of the linear laws that show once products are multiplied out.

    A state with no rate has its own. `states` may go on with other things that vary. The states in
    `pivots` are preferred as such.
    """
    varying = frozenset(states)

    @cache
    def varies(expr: Expr) -> bool:
        return expr in varying or any(map(varies, expr.args))

    @cache
    def terms(expr: Expr) -> Terms:
        """Gives each product of what varies, with its constant coefficient."""
        if not varies(expr):
            return {} if expr is S.Zero else {S.One: expr}
        if expr.is_Add:
            return _collect([pair for arg in expr.args for pair in terms(arg).items()])
        if isinstance(expr, Select):
            condition, chosen, otherwise = expr.args
            pairs = [(Select(condition, 1, 0) * term, c) for term, c in terms(chosen - otherwise).items()]
            return _collect([*pairs, *terms(otherwise).items()])
        if expr.is_Mul:
            result = {S.One: S.One}
            for arg in expr.args:
                factor = terms(arg) if len(result) * len(terms(arg)) <= _MAX_TERMS else {arg: S.One}
                result = _collect([(a * b, c * d) for a, c in result.items() for b, d in factor.items()])
            return result
        return {expr: S.One}

    rows: dict[Expr, dict[int, Expr]] = defaultdict(dict)
    for index, rate in enumerate(rates):
        for term, coefficient in terms(rate).items():
            rows[term][index] = coefficient
    left = sorted(_without_loners(list(rows.values()), len(rates)), key=lambda index: index not in pivots)
    if not left:
        return ()
    column = {index: position for position, index in enumerate(left)}
    kept = [{column[i]: c for i, c in row.items() if i in column} for row in rows.values()]
    entries = dict(enumerate(row for row in kept if row))
    matrix = DomainMatrix.from_dict_sympy(len(entries) + 1, len(left), entries).to_field()
    basis, leading = matrix.nullspace().rref()
    laws = []
    for pivot, row in zip(leading, basis.to_Matrix().tolist(), strict=False):
        weights = {index: weight for index, weight in zip(left, row, strict=True) if weight != 0}
        laws.append(Law(left[pivot], weights, Add(*(weight * initial[i] for i, weight in weights.items()))))
    return tuple(laws)


def _collect(pairs: list[tuple[Expr, Expr]]) -> Terms:
    parts = defaultdict(list)
    for term, coefficient in pairs:
        parts[term].append(coefficient)
    totals = {term: part[0] if len(part) == 1 else Add(*part).expand() for term, part in parts.items()}
    return {term: total for term, total in totals.items() if total != 0}


def _without_loners(rows: list[dict[int, Expr]], count: int) -> list[int]:
    """A state that has a term to itself is in no law. That settles most models without any algebra."""
    left = set(range(count))
    while loners := {rest.pop() for row in rows if len(rest := {i for i in row if i in left}) == 1}:
        left -= loners
    return sorted(left)
