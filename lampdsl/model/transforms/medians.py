"""The value of a name that is declared with only a distribution: its median.

Where the median has a formula, that is the value. Otherwise it is a number, worked out for the present values
of the params that the distribution uses, and worked out again when a variant changes them.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from sympy import Expr, S, exp, log

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.model.arithmetic import NotReal, OutOfRange, apply, literal
from lampdsl.model.distributions import DISTRIBUTIONS
from lampdsl.model.system import Prior, Q, Quantity, System, in_dependency_order

_FORMULAS: dict[str, Callable[..., Expr]] = {
    "normal": lambda mean, sd: mean,
    "lognormal": lambda mean, sd: apply(exp, [mean]),
    "uniform": lambda low, high: (low + high) / 2,
    "exponential": lambda mean: mean * log(2),
    "student_t": lambda df, location, scale: location,
    "cauchy": lambda location, scale: location,
}


def first_value(prior: Prior) -> Expr:
    """Gives the median's formula, or a stand-in until `with_medians`. Raises ModelError."""
    if _is_worked_out(prior):
        return S.One
    try:
        return _FORMULAS[prior.distribution](*prior.arguments)
    except (NotReal, OutOfRange):
        raise _no_median(prior) from None


def with_medians(system: System) -> System:
    """Works out the medians that have no formula. Raises ModelError."""
    if not any(_is_worked_out(each.prior) for each in system.quantities.values()):
        return system
    numbers: dict[Expr, Expr] = {}
    medians: dict[str, Expr] = {}
    for quantity in _in_order_of_need((*system.params, *system.states)):
        if quantity.prior and _is_worked_out(quantity.prior):
            medians[quantity.name] = _median(quantity.prior, numbers)
        numbers[quantity.symbol] = medians.get(quantity.name, quantity.value).xreplace(numbers)

    def renewed(group: tuple[Q, ...]) -> tuple[Q, ...]:
        return tuple(replace(q, value=medians[q.name]) if q.name in medians else q for q in group)

    return replace(system, params=renewed(system.params), states=renewed(system.states))


def params_behind_medians(system: System) -> dict[str, frozenset[str]]:
    """Gives, for each name whose median is worked out, the params that it would follow."""
    if not any(_is_worked_out(each.prior) for each in system.quantities.values()):
        return {}
    behind: dict[str, frozenset[str]] = {}
    for quantity in _in_order_of_need((*system.params, *system.states)):
        used = {symbol.name for symbol in quantity.value.free_symbols}
        behind[quantity.name] = frozenset(used.union(*(behind.get(name, ()) for name in used)))
    return {n: used for n, used in behind.items() if used and _is_worked_out(system.quantities[n].prior)}


def _is_worked_out(prior: Prior | None) -> bool:
    return bool(prior and prior.gives_value and (prior.bounds or prior.distribution not in _FORMULAS))


def _in_order_of_need(quantities: Iterable[Quantity]) -> list[Quantity]:
    """Here a median that is worked out has, for its value, the names that it uses."""
    return in_dependency_order(
        replace(q, value=q.prior.parts) if q.prior and _is_worked_out(q.prior) else q for q in quantities
    )


def _median(prior: Prior, numbers: Mapping[Expr, Expr]) -> Expr:
    from lampdsl.model.truncation import Truncated

    try:
        *arguments, low, high = (float(part.xreplace(numbers)) for part in prior.parts)
    except TypeError:
        raise _no_median(prior) from None
    median = float(Truncated(DISTRIBUTIONS[prior.distribution], tuple(arguments), low, high).quantile(0.5))
    if not math.isfinite(median):
        raise _no_median(prior)
    return literal(f"{abs(median):.15g}") * (-1 if median < 0 else 1)


def _no_median(prior: Prior) -> ModelError:
    hint = "check its arguments and its range, or write a value before `~`"
    return ModelError(Diagnostic("E242", "the median of this distribution cannot be found", prior.span, hint))
