"""Exact sparse derivatives: one pass over an expression gives all those that are not zero."""

from collections import defaultdict
from collections.abc import Mapping

import sympy
from sympy import Expr, S

from lampdsl.model.canonical import add, multiply, raise_to
from lampdsl.model.functions import Maximum, Minimum, Select, Stepwise

Gradient = Mapping[Expr, Expr]


class Differentiator:
    """`seeds` gives the gradient of each symbol that varies; add a let's for the chain rule through it."""

    def __init__(self, seeds: Mapping[Expr, Gradient]) -> None:
        self.known: dict[Expr, Gradient] = dict(seeds)

    def __call__(self, expr: Expr) -> Gradient:
        if expr not in self.known:
            self.known[expr] = self._gradient(expr) if expr.args and not isinstance(expr, Stepwise) else {}
        return self.known[expr]

    def _gradient(self, expr: Expr) -> Gradient:
        if isinstance(expr, Minimum | Maximum):
            return self(expr.as_select())
        if isinstance(expr, Select):
            condition, chosen, otherwise = expr.args[0], self(expr.args[1]), self(expr.args[2])
            return {
                variable: Select(condition, chosen.get(variable, S.Zero), otherwise.get(variable, S.Zero))
                for variable in {**chosen, **otherwise}
            }
        terms: dict[Expr, list[Expr]] = defaultdict(list)
        for position, arg in enumerate(expr.args):
            if inner := self(arg):
                outer = _partial(expr, position)
                for variable, derivative in inner.items():
                    terms[variable].append(multiply([outer, derivative]))
        return {variable: total for variable, parts in terms.items() if (total := add(parts)) is not S.Zero}


def _partial(expr: Expr, position: int) -> Expr:
    if expr.is_Add:
        return S.One
    if expr.is_Mul:
        return multiply([*expr.args[:position], *expr.args[position + 1 :]])
    if expr.is_Pow:
        # SymPy's own form, h * x^h / x, is 0/0 where x is 0.
        base, exponent = expr.args
        if position == 0:
            return multiply([exponent, raise_to(base, add([exponent, S.NegativeOne]))])
        return expr * sympy.log(base) if base.is_number else Select(expr, expr * sympy.log(base), 0)
    return expr.fdiff(position + 1)
