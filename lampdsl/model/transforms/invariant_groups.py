"""Groups of states that stay at zero once all are there, but that may grow again from near it."""

import sympy
from sympy import Expr

from lampdsl.model.functions import Magnitude, Maximum, Minimum, Select
from lampdsl.model.system import TIME, System, in_dependency_order, symbol
from lampdsl.model.transforms.proportional import LIKE_THEIR_ARGUMENT, Factoring


def returning_groups(system: System) -> list[list[int]]:
    """Gives the indices of each group whose stability at zero may change in a run.

    Proportional states are left out, as they keep their digits however small they get.
    """
    factoring, lets = Factoring(system), in_dependency_order(system.lets)
    rates = {s.symbol: s.rate for s in system.states if s.rate != 0 and not factoring.is_proportional(s)}
    pasts = {symbol(delay.name): symbol(delay.state) for delay in system.delays}
    group = set(rates)
    while True:
        zeros = group | {past for past, state in pasts.items() if state in group}
        for let in lets:
            zeros.update([let.symbol] * _vanishes(let.value, zeros))
        if not (leaving := {state for state in group if not _vanishes(rates[state], zeros)}):
            break
        group -= leaving

    moving = {TIME, *(state.symbol for state in system.states if state.rate != 0)}
    reads: dict[Expr, set[Expr]] = {name: {name} for name in moving} | {
        p: {state} for p, state in pasts.items()
    }

    def read_by(value: Expr) -> set[Expr]:
        return set().union(*(reads.get(name, ()) for name in value.free_symbols))

    for let in lets:
        reads[let.symbol] = read_by(let.value)
    uses = {state: read_by(rates[state]) for state in group}
    parts = {state: {state} for state in group}
    for state in group:
        for other in uses[state] & group:
            if parts[other] is not parts[state]:
                small, large = sorted((parts[state], parts[other]), key=len)
                large |= small
                parts.update(dict.fromkeys(small, large))
    index = {state.symbol: place for place, state in enumerate(system.states)}
    return sorted(
        sorted(index[state] for state in part)
        for part in {id(part): part for part in parts.values()}.values()
        if system.events or any(uses[state] - part for state in part)
    )


def _vanishes(expr: Expr, zeros: set[Expr]) -> bool:
    if not expr.args:
        return bool(expr in zeros or expr == 0)
    if expr.is_Mul:
        return any(_vanishes(factor, zeros) for factor in expr.args)
    if expr.is_Pow:
        return not expr.exp.could_extract_minus_sign() and _vanishes(expr.base, zeros)
    if isinstance(expr, (sympy.Add, Select, Minimum, Maximum, Magnitude, *LIKE_THEIR_ARGUMENT)):
        return all(_vanishes(part, zeros) for part in expr.args[isinstance(expr, Select) :])
    return False
