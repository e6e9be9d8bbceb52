"""Any model as plain rates. A map's rate is what a step adds. Noise is 0, and each draw is at its mean."""

from dataclasses import replace

from sympy import Expr, S

from lampdsl.analysis.reduction.integrals import steady_value
from lampdsl.analysis.reduction.stepping import Unrolling, assigned, at_mean
from lampdsl.errors import Diagnostic, RunError
from lampdsl.model.statements import Block
from lampdsl.model.system import Delay, Integral, Let, State, System, symbol


def own_states(system: System) -> tuple[State, ...]:
    """Gives the states without the helpers that carry a distributed delay, or a map's past."""
    own = (system.written or system).quantities
    return tuple(state for state in system.states if state.name in own)


def has_memory(system: System) -> bool:
    return bool(system.delays or system.integrals or len(own_states(system)) < len(system.states))


def step_block(system: System) -> Block:
    return tuple(line for step in system.steps for line in step.block)


def refuse_individuals(system: System) -> None:
    if system.agents:
        message = "a model of individuals has no equations to analyse"
        hint = "average its runs with `simulate --runs 100 --summary`, or write its mean numbers with `next`"
        raise RunError(Diagnostic("E607", message, system.agents[0].span, hint))


def in_motion(system: System, *, settled: bool = False) -> System:
    """Keeps the helper states, delays and integrals. For `settled`, see `Unrolling`."""
    refuse_individuals(system)
    states = tuple(replace(state, value=at_mean(state.value), diffusion=()) for state in system.states)
    if not system.steps:
        return replace(system, states=states)
    block = step_block(system)
    step = Unrolling(system, block, settled=settled)
    places = {name: line.span for line in block for name in assigned((line,))}
    states = tuple(replace(s, rate=step.changes[s.symbol], rate_span=places.get(s.symbol)) for s in states)
    return replace(system, states=states, lets=(*system.lets, *step.lets), steps=())


def at_rest(system: System, *, settled: bool = True) -> System:
    """Gives the rates of the model's own states, had those never changed.

    They are all 0 just at an equilibrium, but say nothing of its stability. Helper states, delays and
    integrals become lets.
    """
    own = {state.name for state in own_states(system)}
    moving = in_motion(system, settled=settled)
    values: list[tuple[Delay | Integral | State, Expr]] = [
        (delay, symbol(delay.state)) for delay in system.delays
    ]
    values += [(integral, steady_value(integral)) for integral in system.integrals]
    for helper in moving.states:
        if helper.name not in own:  # Its rate is linear in itself.
            steady = -helper.rate.xreplace({helper.symbol: S.Zero}) / helper.rate.diff(helper.symbol)
            values.append((helper, steady))
    lets = (Let(name=each.name, value=value, span=each.span, private=True) for each, value in values)
    return replace(
        moving,
        states=tuple(state for state in moving.states if state.name in own),
        lets=(*moving.lets, *lets),
        delays=(),
        integrals=(),
    )
