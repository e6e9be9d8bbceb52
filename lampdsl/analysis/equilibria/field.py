"""A model as functions of its states alone: what is 0 at an equilibrium, and how it moves nearby."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from sympy import Abs, Expr, Pow, S, Symbol

from lampdsl.analysis.arithmetic.piecewise import PiecewiseLinear
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.reduction.conservation import Law, conservation_laws
from lampdsl.analysis.reduction.inlining import Writer
from lampdsl.analysis.reduction.omissions import omissions
from lampdsl.analysis.reduction.skeleton import at_rest, has_memory, in_motion
from lampdsl.analysis.reduction.tables import range_notes
from lampdsl.analysis.reduction.true_dynamics import Dynamics, dynamics_of
from lampdsl.analysis.stability.spectrum import blocks
from lampdsl.errors import Diagnostic, RunError
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.functions import Lookup, Magnitude, Maximum, Minimum, Modulo, Select, Stepwise
from lampdsl.model.system import TIME, System, in_dependency_order


@dataclass(frozen=True)
class VectorField:
    """`rates` use `states`, the model's own, and are all 0 just at an equilibrium, whatever the kind of
    model.

    They are what to solve, continue or differentiate by a param. Only `dynamics` tells stability: see
    `classification.judge`. In a `symbolic` field, `params` holds those that stay as symbols, with their
    values. `notes` says what of the model is left out. Conservation laws are solved for `pivots` if they can.
    """

    states: tuple[Symbol, ...]
    species: tuple[int, ...]
    rates: tuple[Expr, ...]
    dynamics: Dynamics
    params: dict[Symbol, Expr]
    symbolic: bool = False
    notes: tuple[str, ...] = ()
    pivots: tuple[int, ...] = ()

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def initial(self) -> tuple[Expr, ...]:
        return self.dynamics.initial[: len(self.states)]

    @property
    def size(self) -> int:
        """Gives the number of states, with the helpers."""
        return len(self.dynamics.changes)

    @cached_property
    def laws(self) -> tuple[Law, ...]:
        dynamics = self.dynamics
        return conservation_laws(dynamics.variables, dynamics.changes, dynamics.initial, self.pivots)

    def conserved(self, law: Law) -> Expr:
        """Gives what is the law's total at an equilibrium."""
        return law.weighted_sum(self.dynamics.variables).xreplace(self.dynamics.resting)

    @cached_property
    def equations(self) -> tuple[Expr, ...]:
        """Gives what is 0 at an equilibrium that has the totals of the initial values."""
        return (*self.rates, *(self.conserved(law) - law.total for law in self.laws))

    @cached_property
    def counters(self) -> list[int]:
        """Gives the states that add up what others do, such as a catch, and that no conserved total fixes."""
        used = set().union(*(equation.free_symbols for equation in self.equations))
        found = [index for index, x in enumerate(self.states) if x not in used and self.rates[index] != 0]
        return found if len(found) < len(self.states) else []

    def without_counters(self) -> "VectorField":
        """Holds them at their initial values, so that the others can come to rest."""
        if not (held := self.counters):
            return self
        rates, changes = (
            tuple(S.Zero if index in held else rate for index, rate in enumerate(each))
            for each in (self.rates, self.dynamics.changes)
        )
        names = ", ".join(self.names[index] for index in held)
        note = f"What merely adds up is held at its initial value: {names}."
        return replace(
            self, rates=rates, dynamics=replace(self.dynamics, changes=changes), notes=(*self.notes, note)
        )

    @cached_property
    def has_switches(self) -> bool:
        switches = (Stepwise, Select, Minimum, Maximum, Magnitude, Abs, Modulo, PiecewiseLinear)
        return any(change.has(*switches) for change in self.dynamics.changes)

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], Expr]:
        """Gives the Jacobian of the dynamics' changes by its variables, and in terms of them."""
        return jacobian_of(self.dynamics.changes, self.dynamics.variables)

    @cached_property
    def resting_jacobian(self) -> dict[tuple[int, int], Expr]:
        """Gives the Jacobian in terms of the states.

        It does not show a corner between a state and its past.
        """
        return {
            place: derivative.xreplace(self.dynamics.resting) for place, derivative in self.jacobian.items()
        }

    def blocks(
        self, places: Iterable[tuple[int, int]], among: Iterable[int] | None = None
    ) -> list[tuple[list[int], bool]]:
        """Gives the groups of states that feed back on themselves, each with whether a delay acts in it.

        The Jacobian has entries at these places. By default, all that the conservation laws leave free count.
        """
        laws = {law.pivot: law.weights for law in self.laws if among is None}
        links, taps = set(places), self.dynamics.taps
        delay_terms = {
            (i, k) for i, j in links for tap in taps.get(j, ()) for k in laws.get(tap.column, [tap.column])
        }
        groups = blocks(set(range(self.size)) - laws.keys() if among is None else among, links | delay_terms)
        return [(group, any(i in group and j in group for i, j in delay_terms)) for group in groups]


def jacobian_of(functions: tuple[Expr, ...], variables: tuple[Symbol, ...]) -> dict[tuple[int, int], Expr]:
    """Gives the entries that are not 0, by row and column."""
    column = {variable: index for index, variable in enumerate(variables)}
    gradient = Differentiator({variable: {variable: S.One} for variable in variables})
    return {
        (i, column[x]): derivative
        for i, function in enumerate(functions)
        for x, derivative in gradient(function).items()
    }


def param_values(system: System) -> dict[Expr, Expr]:
    values: dict[Expr, Expr] = {}
    for param in in_dependency_order(system.params):
        values[param.symbol] = param.value.xreplace(values)
    return values


def vector_field(system: System, *, symbolic: bool = False) -> VectorField:
    """With `symbolic`, a param stays a symbol, unless it is infinite, follows from others, is a state's
    exponent or sets the number of helper states.
    """
    if not symbolic:
        return field_in(system, {})
    kept = {
        p.symbol: p.value
        for p in system.params
        if p.value.is_number and p.value.is_real and not p.is_built_in
    }
    field = field_in(system, kept)
    powers = [power for rate in field.rates for power in rate.atoms(Pow) if power.base.has(*field.states)]
    exponents = {symbol for power in powers for symbol in power.exp.free_symbols}
    if exponents & kept.keys():
        field = field_in(system, {p: value for p, value in kept.items() if p not in exponents})
    return replace(field, symbolic=True)


def field_in(system: System, kept: dict[Symbol, Expr]) -> VectorField:
    """The params of `kept` stay symbols. Raises RunError for a model that has no equilibria to speak of."""
    rest = Writer(at_rest(system), kept)
    states = tuple(state.symbol for state in rest.system.states)
    try:
        rates = tuple(rest.steady(state.rate) for state in rest.system.states)
        if system.is_discrete or has_memory(system):
            moving = Writer(in_motion(system), kept)
            dynamics = dynamics_of(
                moving, rest, Writer(moving.system) if kept else moving, system.is_discrete
            )
        else:
            dynamics = Dynamics(False, states, rates, tuple(rest.initial().values()), {}, {})
    except Undecided as reason:
        hint = "the kernel's shape must not depend on a state, or on a param that is varied"
        raise RunError(Diagnostic("E608", str(reason), system.integrals[0].span, hint)) from None
    for state, rate, change in zip(rest.system.states, rates, dynamics.changes, strict=False):
        if TIME in rate.free_symbols or (change is not rate and TIME in change.free_symbols):
            what = "step" if system.is_discrete else "rate"
            message = (
                f"the {what} of {state.name} changes with t, so the model has no equilibria or fixed flow"
            )
            hint = "hold what varies with --set or a scenario: an amplitude at 0, or a let at its mean"
            if rate.has(Lookup):
                name = system.series[int(min(rate.atoms(Lookup), key=str).args[0])].name
                hint = f"hold the input at one value, as with `--set {name}=1`"
            raise RunError(Diagnostic("E601", message, state.rate_span, hint))
    for helper, value in list(zip(system.states, dynamics.initial, strict=True))[len(states) :]:
        if value is S.NaN and not system.is_discrete:
            raise RunError(Diagnostic("E608", "this integral does not converge", helper.span))
    species = tuple(index for index, state in enumerate(rest.system.states) if state.is_species)
    notes = (*omissions(system), *range_notes(system, rates))
    return VectorField(states, species, rates, dynamics, kept, notes=notes)
