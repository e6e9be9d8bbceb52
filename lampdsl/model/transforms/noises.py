"""Parts each rate into what is certain and the factor of each noise."""

from dataclasses import replace
from typing import TypeAlias

from sympy import Add, Expr, S

from lampdsl.errors import Diagnostic, ModelError, Span
from lampdsl.model.arithmetic import product
from lampdsl.model.canonical import symbols_in
from lampdsl.model.functions import Select
from lampdsl.model.notation import Notation
from lampdsl.model.rewriting import with_timed
from lampdsl.model.system import System, in_dependency_order, symbol

Factors: TypeAlias = dict[str, Expr]


def with_noise_apart(system: System) -> System:
    """A let keeps its value without the noise. The factors go to the rates that use it."""
    if not system.noises:
        return system
    splitter = _Splitter(system)
    values = {}
    for let in in_dependency_order(system.lets):
        values[let.name], factors = splitter.split(let.value, let.span)
        if factors:
            splitter.noisy[let.symbol] = let.symbol, factors
    flows = []
    for flow in system.flows:
        for _, amount in (*flow.reactants, *flow.products):
            splitter.certain(amount, flow.span)
        flows.append(replace(flow, rate=splitter.split(flow.rate, flow.span)[0]))
    states = []
    for state in system.states:
        for value in (state.value, S.Zero if state.history is None else state.history):
            splitter.certain(value, state.span)
        rate, factors = splitter.split(state.rate, state.rate_span or state.span)
        diffusion = tuple((n.name, factors[n.name]) for n in system.noises if factors.get(n.name, 0) != 0)
        states.append(replace(state, rate=rate, diffusion=diffusion))
    with_timed(system, splitter.certain, splitter.certain, splitter.certain)
    if system.is_discrete:
        hint = "draw in the step instead: `N += sigma * N * normal(0, 1)`"
        raise ModelError(
            Diagnostic("E222", "a model that steps has no white noise", system.noises[0].span, hint)
        )
    lets = tuple(replace(let, value=values[let.name]) for let in system.lets)
    return replace(system, states=tuple(states), lets=lets, flows=tuple(flows))


class _Splitter:
    def __init__(self, system: System) -> None:
        self.system = system
        self.noisy: dict[Expr, tuple[Expr, Factors]] = {
            symbol(noise.name): (S.Zero, {noise.name: S.One}) for noise in system.noises
        }

    def certain(self, value: Expr, span: Span) -> Expr:
        if names := sorted(item.name for item in value.free_symbols if item in self.noisy):
            message = f"{names[0]} holds white noise, so only rates and lets can use it"
            raise ModelError(
                Diagnostic("E222", message, span, "give the part without noise a let of its own")
            )
        return value

    def split(self, value: Expr, span: Span) -> tuple[Expr, Factors]:
        if value in self.noisy:
            return self.noisy[value]
        noisy = [part for part in value.args if not self.noisy.keys().isdisjoint(symbols_in([part]))]
        if not noisy:
            return value, {}
        if value.is_Add or (isinstance(value, Select) and value.args[0] not in noisy):
            head = () if value.is_Add else value.args[:1]
            parts = [self.split(part, span) for part in value.args[len(head) :]]
            join = Add if value.is_Add else Select
            names = {name: None for _, factors in parts for name in factors}
            return join(*head, *(certain for certain, _ in parts)), {
                name: join(*head, *(factors.get(name, S.Zero) for _, factors in parts)) for name in names
            }
        if value.is_Mul and len(noisy) == 1:
            others = [part for part in value.args if part is not noisy[0]]
            certain, factors = self.split(noisy[0], span)
            return product([*others, certain]), {name: product([*others, f]) for name, f in factors.items()}
        text = Notation(self.system).text(value)
        message = f"{f'`{text}`' if len(text) < 60 else 'this'} is not linear in its noise"
        hint = "a noise may only be added and scaled; for a smooth one, give it a state: `x' = -x + xi`"
        raise ModelError(Diagnostic("E222", message, span, hint))
