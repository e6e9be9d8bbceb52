"""A variant whose thresholds move with the param `SHIFT`, for states that come to rest on one.

For each place, the public let `GAP` with its index gives the distance from the threshold, relative to its
size.
"""

from dataclasses import dataclass, field, replace

from sympy import Add, Expr, S

from lampdsl.errors import Span
from lampdsl.model import functions as fn
from lampdsl.model.arithmetic import held
from lampdsl.model.numerics import GAP, SHIFT
from lampdsl.model.system import Let, Param, System, symbol
from lampdsl.model.transforms.audits.audit import Audit
from lampdsl.model.transforms.cancellation.moments import Moment, Rewriter


def with_thresholds_moved(system: System) -> Audit:
    if system.is_discrete or system.noises or not system.states:
        return Audit(system, ())
    moving = {state.symbol for state in system.states if state.rate != 0}
    moved = _Moving(moving, {state.symbol for state in system.states})
    variant = moved.system(system)
    gaps = [
        Let(name=f"{GAP} {index}", value=gap, span=place)
        for index, (gap, place) in enumerate(moved.gaps.items())
    ]
    shift = Param(name=SHIFT, value=S.Zero, span=system.states[0].span, private=True)
    variant = replace(variant, params=(*variant.params, shift), lets=(*variant.lets, *gaps))
    return Audit(variant, tuple(moved.gaps.values()))


@dataclass
class _Moving(Rewriter):
    moving: set[Expr]
    states: set[Expr]
    gaps: dict[Expr, Span] = field(default_factory=dict)

    def rewritten(self, expr: Expr, at: Moment) -> Expr:
        # Params and initial values are given, and a block sees a threshold for an instant only.
        return super().rewritten(expr, at) if at.is_standing else expr

    def replacement(self, expr: Expr, at: Moment) -> Expr | None:
        if not isinstance(expr, fn.Less | fn.LessEqual) or not at.reads(expr) <= self.states:
            return None
        difference = expr.args[0] - expr.args[1]
        while (found := at.definition(difference) or at.definition(-difference)) and not difference.is_Add:
            difference = found[0] if difference.is_Symbol else -found[0]
        terms = Add.make_args(difference)
        leading = next((term for term in terms if at.reads(term) & self.moving), None)
        if leading is None or len(terms) < 2:
            return None
        self.gaps.setdefault(held(difference) / fn.Magnitude(leading), at.place)
        return expr.func(difference + symbol(SHIFT) * leading, 0)
