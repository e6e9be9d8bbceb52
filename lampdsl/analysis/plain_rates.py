"""Any model as plain rates of its own states, which have the signs that its graph shows."""

from dataclasses import replace
from statistics import fmean

from sympy import Add, Expr, Float, Rational, S

from lampdsl.analysis.reduction.stepping import Unrolling, at_mean
from lampdsl.analysis.reduction.tables import pieces_of
from lampdsl.errors import Diagnostic, UsageError
from lampdsl.model.functions import Lookup
from lampdsl.model.placeholders import AGO, Delayed, DistributedDelay
from lampdsl.model.rewriting import rebuilt, with_timed
from lampdsl.model.system import TIME, System, in_dependency_order, symbol
from lampdsl.model.transforms.named_rates import with_rates_named
from lampdsl.model.transforms.shifting import Shifter, substituted

_NODES = 40


def plain_rates(system: System) -> System:
    """The past is the present, draws and series in time are at their means, and a map's rate is what a
    step adds.
    """
    if system.agents:
        message = "there is nothing to draw: individuals have no rates"
        raise UsageError(Diagnostic("E434", message, system.agents[0].span))
    if not (system.places or system.written or system.series or system.steps):
        return system
    system = with_rates_named(system.written or system)
    noises = {symbol(noise.name) for noise in system.noises}
    inputs = {let.symbol: let.span for let in system.lets if let.is_input}
    timed_names = _with_dependents(system, {TIME})
    moving_names = _with_dependents(system, {state.symbol for state in system.states})

    def plain(value: Expr) -> Expr:
        if isinstance(value, Delayed):
            is_input = value.args[0] in inputs  # `f(N)` is written as f, delayed by t - N.
            return (
                plain(Shifter(system).shifted(value, S.Zero, inputs[value.args[0]]))
                if is_input
                else value.args[0]
            )
        if isinstance(value, Lookup):
            series, x = system.series[int(value.args[0])], plain(value.args[1])
            is_timed = x.free_symbols & timed_names and not x.free_symbols & moving_names
            return Float(fmean(series.values)) if is_timed else pieces_of(series)(x)
        value = S.Zero if value in noises else rebuilt(value, plain)
        return _sampled(*value.args) if isinstance(value, DistributedDelay) else value

    def timed(value: Expr, span: object) -> Expr:
        return plain(value)

    lets = tuple(replace(let, value=plain(let.value)) for let in system.lets)
    states = tuple(replace(s, value=at_mean(plain(s.value)), rate=plain(s.rate)) for s in system.states)
    result = with_timed(replace(system, lets=lets, states=states), timed, timed, timed)
    if not system.steps:
        return result
    step = Unrolling(result, tuple(line for part in result.steps for line in part.block), settled=True)
    states = tuple(replace(state, rate=step.changes[state.symbol]) for state in states)
    return replace(result, lets=(*lets, *step.lets), states=states)


def _with_dependents(system: System, names: set[Expr]) -> set[Expr]:
    for let in in_dependency_order(system.lets):
        if let.value.free_symbols & names:
            names.add(let.symbol)
    return names


def _sampled(integrand: Expr, lower: Expr, upper: Expr) -> Expr:
    """Gives a sum with the integral's sign, though not its size."""
    if upper is S.Infinity:
        offsets = [Rational(3, 2) ** (node - _NODES // 2) for node in range(_NODES)]
    else:
        offsets = [(upper - lower) * Rational(2 * node + 1, 2 * _NODES) for node in range(_NODES)]
    return Add(*(substituted(integrand, {AGO: lower + offset}) for offset in offsets))
