"""The sensitivity equations: a System that also follows its derivatives by params and initial values.

The derivative of X by a is the param, state or let `derivative_name(X, a)`. It is what a small change of a
alone would do: whatever is defined in terms of a follows it, even if it is among the names too.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from sympy import Expr, S

from lampdsl.model.derivatives import Differentiator, Gradient
from lampdsl.model.functions import Atan2, Draw, Lookup, Modulo, Stepwise
from lampdsl.model.rewriting import actions, timed_expressions
from lampdsl.model.statements import Action, Assign, At, Block, Branch, When
from lampdsl.model.system import START, TIME, Let, Param, Q, State, System, in_dependency_order, symbol
from lampdsl.syntax.names import derivative_name


def with_sensitivities(system: System, names: Sequence[str]) -> System:
    """Every state and every public let gets all its derivatives. They are right if there is no `obstacle`.

    Integrals must have been turned into plain delays.
    """
    return _Extension(system, names).result()


def obstacle(system: System, names: Sequence[str]) -> str | None:
    """Says why the equations would not give the true derivatives, if so.

    They cannot see a jump whose time moves. In discrete time none does, so there they are right wherever a
    derivative exists.
    """
    values = [*(state.value for state in system.states), *timed_expressions(system)]
    if system.noises or system.agents or any(value.has(Draw) for value in values):
        return "the model is random or has individuals"
    if built_in := [param.name for param in system.params if param.is_built_in and param.name in names]:
        return f"{built_in[0]} sets the number of states"
    return None if system.is_discrete else next(_Extension(system, names).moving_jumps(), None)


class _Extension:
    def __init__(self, system: System, names: Sequence[str]) -> None:
        self.system, self.by = system, [symbol(name) for name in names]
        assigned = (line.name for line in actions(system) if isinstance(line, Assign))
        self.moving = [*(state.name for state in system.states), *(delay.name for delay in system.delays)]
        self.gradient = Differentiator(
            {symbol(name): self._symbols(name) for name in (*self.moving, *assigned)}
        )
        params = in_dependency_order(param for param in system.params if param.symbol != START)
        self.params: list[Param] = [derivative for param in params for derivative in self._define(param)]
        self.lets: list[Let] = [
            derivative for let in in_dependency_order(system.lets) for derivative in self._define(let)
        ]

    def result(self) -> System:
        system = self.system
        delays = (
            replace(
                delay, name=derivative_name(delay.name, by.name), state=derivative_name(delay.state, by.name)
            )
            for by in self.by
            for delay in system.delays
        )
        return replace(
            system,
            params=(*system.params, *self.params),
            states=(*system.states, *(self._state(state, by) for by in self.by for state in system.states)),
            lets=(*system.lets, *self.lets),
            delays=(*system.delays, *delays),
            steps=tuple(replace(step, block=self._block(step.block)) for step in system.steps),
            events=tuple(replace(event, block=self._block(event.block)) for event in system.events),
            flows=(),
            written=None,
        )

    def _symbols(self, name: str) -> Gradient:
        return {by: symbol(derivative_name(name, by.name)) for by in self.by}

    def _derivative(self, value: Expr, by: Expr) -> Expr:
        return self.gradient(value).get(by, S.Zero)

    def _defined_derivative(self, name: Expr, value: Expr, by: Expr) -> Expr:
        return S.One if name == by else self._derivative(value, by)

    def _define(self, quantity: Q) -> list[Q]:
        """Derivatives go by name through the chain rule: written out, they can grow exponentially."""
        derivatives = {by: self._defined_derivative(quantity.symbol, quantity.value, by) for by in self.by}
        names = self._symbols(quantity.name)
        self.gradient.known[quantity.symbol] = {
            by: derivative if derivative.is_Number else names[by]
            for by, derivative in derivatives.items()
            if derivative != 0
        }
        is_output = isinstance(quantity, Let) and not quantity.private
        return [
            replace(quantity, name=names[by].name, value=derivative, doc="", private=not is_output)
            for by, derivative in derivatives.items()
            if is_output or not derivative.is_Number
        ]

    def _state(self, state: State, by: Expr) -> State:
        return replace(
            state,
            name=derivative_name(state.name, by.name),
            value=self._defined_derivative(state.symbol, state.value, by),
            rate=self._derivative(state.rate, by),
            history=None if state.history is None else self._derivative(state.history, by),
            is_species=False,
            doc="",
        )

    def _block(self, block: Block) -> Block:
        return tuple(new for line in block for new in self._lines(line))

    def _lines(self, line: Action) -> Iterator[Action]:
        if isinstance(line, Branch):
            line = replace(line, then=self._block(line.then), otherwise=self._block(line.otherwise))
        elif isinstance(line, Assign):  # The derivatives go first, as they need the old value.
            derivative = partial(self._derivative, line.value)
            yield from (
                Assign(derivative_name(line.name, by.name), derivative(by), line.span) for by in self.by
            )
        yield line

    def moving_jumps(self) -> Iterator[str]:
        system = self.system
        for delay in system.delays:
            if self._varies([delay.lag]):
                yield f"the delay of {delay.state} varies"
        for event in system.events:
            trigger = event.trigger
            if isinstance(trigger, When):
                times = [trigger.condition]
            else:
                times = (
                    [*trigger.times] if isinstance(trigger, At) else [trigger.period, trigger.first or S.Zero]
                )
            if self._varies(times):
                yield "the time of an event varies"
        moving = {TIME, *map(symbol, self.moving)}
        pasts = [state.history for state in system.states if state.history is not None]
        values = [*(state.rate for state in system.states), *(delay.lag for delay in system.delays), *pasts]
        for value in self._with_lets(values):
            for jump in value.atoms(Stepwise, Modulo, Atan2, Lookup):
                if isinstance(jump, Lookup) and not system.series[int(jump.args[0])].is_stepwise:
                    continue
                if self._varies([jump]) and any(
                    part.free_symbols & moving for part in self._with_lets([jump])
                ):
                    yield "a rate switches at a time that varies"

    def _varies(self, values: Iterable[Expr]) -> bool:
        """Judges by their symbols, as a condition has no derivative of its own."""
        quantities = self.system.quantities
        pending, seen = list(values), set[Expr]()
        while pending:
            for name in pending.pop().free_symbols - seen - {START}:
                if self.gradient(name):
                    return True
                seen.add(name)
                pending += [quantities[name.name].value] if name.name in quantities else []
        return False

    def _with_lets(self, values: Iterable[Expr]) -> Iterator[Expr]:
        """Gives the values, and the definitions of the lets that they rest on."""
        lets = {let.symbol: let.value for let in self.system.lets}
        pending = list(values)
        while pending:
            yield (value := pending.pop())
            pending += [lets.pop(name) for name in value.free_symbols if name in lets]
