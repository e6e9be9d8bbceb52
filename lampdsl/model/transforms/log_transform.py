"""A model in log space: the same dynamics, for runs that defeat the plain form.

A proportional species is replaced by its logarithm, which cannot underflow. Any other species is read as zero
while the solver's error holds it just below, so that its root is a number. Initial values are not carried
over.
"""

from dataclasses import replace

import sympy
from sympy import Expr

from lampdsl.model.canonical import add, multiply, unevaluated
from lampdsl.model.functions import Both, Equal, Less, LessEqual, Maximum, Select
from lampdsl.model.numerics import EVENT_SLACK, LARGEST_LOG, LOG_OF_ZERO
from lampdsl.model.statements import Action, Assign, Block, Branch, Event, When
from lampdsl.model.system import Delay, Let, State, System, symbol
from lampdsl.model.transforms.proportional import Factoring
from lampdsl.model.transforms.shifting import substituted

_SLACK, _LOG_OF_ZERO = sympy.Rational(str(EVENT_SLACK)), sympy.Integer(int(LOG_OF_ZERO))


def log_space_form(system: System) -> System:
    form = _Form(system)
    states = tuple(map(form.state, system.states))
    delays = tuple(map(form.delay, system.delays))
    events = tuple(map(form.event, system.events))
    lets = (*form.readings, *system.lets, *form.factoring.quotient_lets.values())
    return replace(system, states=states, delays=delays, events=events, lets=lets)


def _followed(name: str) -> Expr:
    return symbol(f"{name} as followed")


def _log(value: Expr, shift: Expr = sympy.S.Zero, former: Expr | None = None) -> Expr:
    """Gives `shift + log(value)`. A value within rounding below zero, beside the `former` one, is zero."""
    logarithm = add([shift, unevaluated(sympy.log, [value])])
    if value.is_Rational and value.p > 0:  # SymPy is slow to compare numbers, and events may be many.
        return logarithm
    is_zero = Equal(value, sympy.S.Zero)
    if former is not None:
        is_zero = Both(LessEqual(value, sympy.S.Zero), LessEqual(multiply([-_SLACK, former]), value))
    return Select(is_zero, _LOG_OF_ZERO, logarithm)


class _Form:
    def __init__(self, system: System) -> None:
        self.factoring = Factoring(system)
        self.readings: list[Let] = []
        species = [state for state in system.states if state.is_species]
        self._is_log = {state.name: self.factoring.is_proportional(state) for state in species}

    def _read(self, quantity: State | Delay, species: str) -> str:
        followed = _followed(quantity.name)
        value = sympy.exp(followed) if self._is_log[species] else Maximum(followed, 0)
        self.readings.append(Let(name=quantity.name, value=value, span=quantity.span, private=True))
        return followed.name

    def state(self, state: State) -> State:
        if not state.is_species:
            return replace(state, value=sympy.S.Zero)
        found = replace(state, name=self._read(state, state.name), value=sympy.S.Zero)
        if not self._is_log[state.name]:
            return found
        growth = self.factoring.per_capita(state.rate, state.symbol)
        growth = Select(Less(found.symbol, sympy.Rational(LARGEST_LOG)), growth, sympy.nan)
        rate = Select(Less(int(LOG_OF_ZERO / 2), found.symbol), growth, 0)
        history = None if state.history is None else _log(state.history)
        return replace(found, rate=rate, history=history, is_species=False)

    def delay(self, delay: Delay) -> Delay:
        if delay.state not in self._is_log:
            return delay
        return replace(delay, name=self._read(delay, delay.state), state=_followed(delay.state).name)

    def event(self, event: Event) -> Event:
        trigger = event.trigger
        if isinstance(trigger, When):  # `when N < 0` must still be able to fire.
            unclipped = {symbol(name): _followed(name) for name, is_log in self._is_log.items() if not is_log}
            trigger = When(substituted(trigger.condition, unclipped))
        return replace(event, trigger=trigger, block=self._block(event.block))

    def _block(self, block: Block) -> Block:
        return tuple(map(self._action, block))

    def _action(self, action: Action) -> Action:
        if isinstance(action, Branch):
            return replace(action, then=self._block(action.then), otherwise=self._block(action.otherwise))
        if not isinstance(action, Assign) or action.name not in self._is_log:
            return action
        value, species, followed = action.value, symbol(action.name), _followed(action.name)
        if self._is_log[action.name] and self.factoring.divides(species, value):
            value = _log(self.factoring.per_capita(value, species), followed, former=sympy.S.One)
        elif self._is_log[action.name]:
            value = _log(value, former=species)
        return replace(action, name=followed.name, value=value)
