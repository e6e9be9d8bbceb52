"""How a model moves when it is not at rest: its true rates or steps, and the past that they use."""

from collections.abc import Iterator
from dataclasses import dataclass

from sympy import Expr, S, Symbol

from lampdsl.analysis.reduction.inlining import Writer
from lampdsl.errors import Diagnostic, RunError
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.system import TIME, Delay, Integral, symbol


@dataclass(frozen=True)
class Tap:
    """A small change in the state at `column`, `lag` ago, counts `weight` times.

    With `over`, a variable and its limits, that is integrated.
    """

    column: int
    lag: Expr
    weight: Expr = S.One
    over: tuple[Symbol, Expr, Expr] | None = None


@dataclass(frozen=True)
class Dynamics:
    """`variables` are the model's own states, the helper states, and then the delayed values and integrals.

    `changes` has the rate of each state and helper, or in a map what a step adds. `resting` gives each
    variable that is no own state, had those never changed. `taps` says what each delayed variable responds
    to, by its index.
    """

    is_map: bool
    variables: tuple[Symbol, ...]
    changes: tuple[Expr, ...]
    initial: tuple[Expr, ...]
    resting: dict[Symbol, Expr]
    taps: dict[int, tuple[Tap, ...]]


def dynamics_of(moving: Writer, rest: Writer, numbers: Writer, is_map: bool) -> Dynamics:
    """The writers are of the model in motion, at rest, and in motion with every param at its value."""
    system = moving.system
    states = [state.symbol for state in system.states]
    present = {symbol(d.name): symbol(d.state) for d in system.delays if numbers(d.lag) == 0}
    changes = tuple(moving(state.rate).xreplace(present) for state in system.states)
    used = set().union(*(change.free_symbols for change in changes))
    recalled: list[Delay | Integral] = [*system.delays, *system.integrals]
    pasts = [past for past in recalled if symbol(past.name) in used]
    variables = (*states, *(symbol(past.name) for past in pasts))
    own = len(rest.system.states)
    tapper = _Tapper(moving, rest, numbers)
    initial = rest.initial(system.states[own:])
    return Dynamics(
        is_map=is_map,
        variables=variables,
        changes=changes,
        initial=tuple(initial[state] for state in states),
        resting={variable: rest.steady(variable) for variable in variables[own:]},
        taps={index: tuple(tapper.taps(past)) for index, past in enumerate(pasts, len(states))},
    )


class _Tapper:
    def __init__(self, moving: Writer, rest: Writer, numbers: Writer) -> None:
        self.moving, self.rest, self.numbers = moving, rest, numbers
        self.columns = {state.name: index for index, state in enumerate(moving.system.states)}

    def taps(self, past: Delay | Integral) -> Iterator[Tap]:
        if isinstance(past, Delay):
            # How a lag changes with the state has no effect to first order, as the past is level.
            yield Tap(self.columns[past.state], self._lag(past))
            return
        sources = {symbol(name): Tap(column, S.Zero) for name, column in self.columns.items()}
        integrand = self.moving(past.integrand)
        for delay in (*self.moving.system.delays, *past.delays):
            if (
                symbol(delay.name)
                in integrand.free_symbols | self.moving(past.lower + past.upper).free_symbols
            ):
                sources[symbol(delay.name)] = next(self.taps(delay))
        gradient = Differentiator({source: {source: S.One} for source in sources})
        level = {symbol(delay.name): symbol(delay.state) for delay in past.delays}
        over = (past.variable, self.rest.steady(past.lower), self.rest.steady(past.upper))
        for source, derivative in gradient(integrand).items():
            yield Tap(
                sources[source].column,
                sources[source].lag,
                self.rest.steady(derivative.xreplace(level)),
                over,
            )
        for end, sign in ((past.lower, -1), (past.upper, 1)):
            for source, derivative in gradient(self.moving(end)).items():
                edge = integrand.xreplace(level | {past.variable: end})
                yield Tap(
                    sources[source].column, sources[source].lag, self.rest.steady(sign * derivative * edge)
                )

    def _lag(self, delay: Delay) -> Expr:
        value = self.numbers(delay.lag)
        if TIME in value.free_symbols:
            message = (
                f"the delay of {delay.state} changes with t, so no characteristic roots decide its stability"
            )
            hint = "hold what varies with --set or a scenario"
            raise RunError(Diagnostic("E601", message, delay.span, hint))
        if value.is_number and not (value.is_real and value >= 0):
            message = f"the delay of {delay.state} is {value.evalf(6)}, and must be a number from 0 up"
            raise RunError(Diagnostic("E608", message, delay.span))
        return self.rest.steady(delay.lag)
