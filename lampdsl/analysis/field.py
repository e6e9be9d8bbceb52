"""A model's rates as functions of its states alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from sympy import Abs, Expr, Pow, S, Symbol

from lampdsl.analysis.conservation import Law, conservation_laws
from lampdsl.errors import Diagnostic, RunError
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.functions import Magnitude, Maximum, Minimum, Modulo, Select, Stepwise
from lampdsl.model.system import TIME, System, in_dependency_order


@dataclass(frozen=True)
class VectorField:
    """The lets are written out.

    In a `symbolic` field, `params` holds those that stay as symbols, with their values.
    """

    states: tuple[Symbol, ...]
    species: tuple[int, ...]
    rates: tuple[Expr, ...]
    initial: tuple[Expr, ...]
    params: dict[Symbol, Expr]
    symbolic: bool = False

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.states]

    @cached_property
    def laws(self) -> tuple[Law, ...]:
        return conservation_laws(self.states, self.rates, self.initial)

    @cached_property
    def equations(self) -> tuple[Expr, ...]:
        """What is 0 at an equilibrium that has the totals of the initial values."""
        return (*self.rates, *(law.weighted_sum(self.states) - law.total for law in self.laws))

    @cached_property
    def has_switches(self) -> bool:
        return any(
            rate.has(Stepwise, Select, Minimum, Maximum, Magnitude, Abs, Modulo) for rate in self.rates
        )

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], Expr]:
        return jacobian_of(self.rates, self.states)


def jacobian_of(functions: tuple[Expr, ...], variables: tuple[Symbol, ...]) -> dict[tuple[int, int], Expr]:
    """The entries that are not 0, by row and column."""
    column = {variable: index for index, variable in enumerate(variables)}
    gradient = Differentiator({variable: {variable: S.One} for variable in variables})
    return {
        (i, column[x]): slope
        for i, function in enumerate(functions)
        for x, slope in gradient(function).items()
    }


def param_values(system: System) -> dict[Expr, Expr]:
    values: dict[Expr, Expr] = {}
    for param in in_dependency_order(system.params):
        values[param.symbol] = param.value.xreplace(values)
    return values


def vector_field(system: System, *, symbolic: bool = False) -> VectorField:
    """With `symbolic`, a param stays a symbol, unless it is infinite, follows from others or is a state's
    exponent.
    """
    values = param_values(system)
    if not symbolic:
        return _written_out(system, values, {})
    kept = {p.symbol: values[p.symbol] for p in system.params if p.value.is_number and p.value.is_real}
    field = _written_out(system, values, kept)
    powers = [power for rate in field.rates for power in rate.atoms(Pow) if power.base.has(*field.states)]
    exponents = {symbol for power in powers for symbol in power.exp.free_symbols}
    if exponents & kept.keys():
        field = _written_out(system, values, {p: value for p, value in kept.items() if p not in exponents})
    return replace(field, symbolic=True)


def _written_out(system: System, values: Mapping[Expr, Expr], kept: dict[Symbol, Expr]) -> VectorField:
    meaning: dict[Expr, Expr] = {}
    for quantity in in_dependency_order((*system.params, *system.lets)):
        if quantity.symbol not in kept:
            meaning[quantity.symbol] = quantity.value.xreplace(meaning)
    rates = tuple(state.rate.xreplace(meaning) for state in system.states)
    start = {TIME: system.time[0].xreplace(meaning) if system.time else S.Zero}
    start |= {param: meaning[param] for param in values if param not in kept}
    for quantity in in_dependency_order((*system.states, *system.lets)):
        start[quantity.symbol] = quantity.value.xreplace(start)
    for state, rate in zip(system.states, rates, strict=True):
        if TIME in rate.free_symbols:
            message = f"the rate of {state.name} changes with t, so the model has no equilibria or fixed flow"
            hint = "hold what varies with --set or a scenario: an amplitude at 0, or a let at its mean"
            raise RunError(Diagnostic("E601", message, state.rate_span, hint))
    return VectorField(
        states=tuple(state.symbol for state in system.states),
        species=tuple(index for index, state in enumerate(system.states) if state.is_species),
        rates=rates,
        initial=tuple(start[state.symbol] for state in system.states),
        params=kept,
    )
