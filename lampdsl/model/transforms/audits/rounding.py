"""A variant in which each sum that loses its digits is rounded differently.

If that matters, so does rounding. The sums under suspicion are those whose terms cancel whenever some of
their variables are tiny or huge, as in `x - sin(x)`. They are found by trying such values.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from sympy import Add, Expr, Rational

from lampdsl.errors import Span
from lampdsl.model import functions as fn
from lampdsl.model.arithmetic import held
from lampdsl.model.primitives import BY_CLASS
from lampdsl.model.system import TIME, System
from lampdsl.model.transforms.audits.audit import Audit
from lampdsl.model.transforms.cancellation.moments import Moment, Rewriter
from lampdsl.model.transforms.proportional import has_two_forms

_TRIALS, _SCALES = 64, (1e-12, 1e-12, 1.0, 1e12)
_CANCELLED = 1e-9
_MAX_DEPTH = 12  # Of names within names. One that lies deeper counts as a variable.
_NUDGE = Rational(1, 2**51)
# A sum is moved only while it is this much smaller than its terms.
_LOST = 10**6


def with_rounding_moved(system: System) -> Audit:
    nudging = _Nudging({param.symbol for param in system.params})
    return Audit(nudging.system(system), tuple(nudging.places))


@dataclass
class _Nudging(Rewriter):
    params: set[Expr]
    places: dict[Span, None] = field(default_factory=dict)
    _values: dict[Hashable, Any] = field(default_factory=dict)
    _random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def rewritten(self, expr: Expr, at: Moment) -> Expr:
        if has_two_forms(expr):  # The second form serves only where nothing cancels.
            condition, accurate, written = expr.args
            return fn.Select(condition, self.rewritten(accurate, at), written)
        return super().rewritten(expr, at)

    def replacement(self, expr: Expr, at: Moment) -> Expr | None:
        if not (expr.is_Add and any(_is_curved(term, at) for term in expr.args)):
            return None
        if not (at.varies(expr) or TIME in expr.free_symbols):
            return None
        with np.errstate(all="ignore"):
            terms = np.array([self._value(term, at) for term in expr.args])
            cancels = abs(terms.sum(axis=0)) < _CANCELLED * abs(terms).sum(axis=0)
        if not cancels.any():
            return None
        self.places[at.place] = None
        variables = [*at.reads(expr), *({TIME} & expr.free_symbols)]
        total, scale = expr, expr.args[abs(terms[:, cancels.argmax()]).argmax()]
        # Where a variable is 0, so may the sum be, exactly.
        is_exact = fn.Both(
            fn.Equal(total, 0), fn.Either(*(fn.Equal(each, 0) for each in sorted(variables, key=str)), 0)
        )
        nudge = fn.Select(fn.IsSmall(_LOST * total / scale), fn.Select(is_exact, 0, _NUDGE * scale), 0)
        return Add(held(total), nudge)

    def _value(self, expr: Expr, at: Moment, depth: int = _MAX_DEPTH) -> Any:
        if (key := at.atom(expr)) not in self._values:
            self._values[key] = self._tried(expr, at, depth) + np.zeros(_TRIALS)
        return self._values[key]

    def _tried(self, expr: Expr, at: Moment, depth: int) -> Any:
        if depth and (found := at.definition(expr)):
            return self._value(*found, depth - 1)
        if expr.is_Rational:
            return expr.p / expr.q
        if has_two_forms(expr):
            are_small = [abs(self._value(each.args[0], at, depth)) < 0.5 for each in _conjuncts(expr.args[0])]
            return np.where(
                np.all(are_small, axis=0), *(self._value(form, at, depth) for form in expr.args[1:])
            )
        primitive = BY_CLASS.get(type(expr).__name__)
        is_smooth = (
            primitive
            and not primitive.is_stepwise
            and primitive.op not in ("abs", "minimum", "maximum", "mod")
        )
        if expr.is_Add or expr.is_Mul or expr.is_Pow or is_smooth:
            args = [self._value(arg, at, depth) for arg in expr.args]
            if primitive:
                return primitive.on_floats()(*args)
            return reduce(np.add if expr.is_Add else np.multiply if expr.is_Mul else np.power, args)
        # Whatever has corners or jumps may cancel exactly, so it counts as a variable.
        is_constant = expr.free_symbols <= self.params
        return self._random.uniform(0.5, 2, _TRIALS) * (
            1 if is_constant else self._random.choice(_SCALES, _TRIALS)
        )


def _conjuncts(condition: Expr) -> tuple[Expr, ...]:
    return condition.args if isinstance(condition, fn.Both) else (condition,)


def _is_curved(term: Expr, at: Moment) -> bool:
    """Tells whether it is more than a product of powers of variables."""
    if term.is_Mul or term.is_Pow:
        return any(_is_curved(arg, at) for arg in term.args)
    return bool(term.args or (term.is_Symbol and at.definition(term)))
