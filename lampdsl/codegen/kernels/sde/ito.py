"""A model's rates in Itô's sense, and how each species stands to zero."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

from sympy import Add, Expr, S, factor_terms, signsimp

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.functions import Select
from lampdsl.model.system import Let, State, System, in_dependency_order, symbol
from lampdsl.model.transforms.proportional import Factoring


@dataclass(frozen=True)
class Terms:
    """One state's `drift`, and its noises' `factors` by their number, with their `derivatives` in that state.

    If it `is_logged`, drift and factors are per head. Noise that does not vanish in step with a species
    `can_reach_zero`; it `may_act_at_zero` unless it vanishes as the root of the species does, or faster.
    For each noise that then moves individuals to or from other states, `transfers` has what those gain for
    each one that this state gains.
    """

    drift: Node
    factors: dict[int, Node]
    derivatives: list[Node]
    is_species: bool
    is_proportional: bool
    is_logged: bool
    can_reach_zero: bool
    may_act_at_zero: bool
    transfers: dict[int, dict[int, Node]] = field(default_factory=dict)


class ItoForm:
    """With `logs`, a species whose rate, noise and all, goes as N * g(…) is stepped in its logarithm."""

    def __init__(self, system: System, logs: bool) -> None:
        self._system, self._lets = system, list(system.lets)
        # A param may make a lag 0, and then the delayed value is the state itself.
        has_stratonovich = any(noise.is_stratonovich for noise in system.noises)
        self._maybe_present = {
            symbol(delay.name): delay
            for delay in system.delays
            if has_stratonovich and not delay.lag.is_number
        }
        self._gradient = self._differentiator()
        drifts = [state.rate + self._correction(state) for state in system.states]
        self._factoring = factoring = Factoring(replace(system, lets=tuple(self._lets)))
        handed_on = self._handed_on()
        logged = [
            logs and bool(state.diffusion) and i not in handed_on and self._is_proportional(state, drift)
            for i, (state, drift) in enumerate(zip(system.states, drifts, strict=True))
        ]
        values = [
            [
                factoring.per_capita(value, state.symbol) if is_logged else value
                for value in (drift, *(factor for _, factor in state.diffusion))
            ]
            for state, drift, is_logged in zip(system.states, drifts, logged, strict=True)
        ]
        self.equations = Equations(replace(system, lets=(*self._lets, *factoring.quotient_lets.values())))
        self.states = [self._terms(*each) for each in zip(system.states, drifts, logged, values, strict=True)]
        if any(terms.can_reach_zero for terms in self.states):
            self._find_transfers()

    def _find_transfers(self) -> None:
        """A noise moves individuals between states whose factors are constant multiples, of both signs."""
        system = self._system
        params = {param.symbol for param in system.params}
        noises = [noise.name for noise in system.noises]
        groups: dict[tuple[int, Expr], dict[int, Expr]] = defaultdict(dict)
        for i, state in enumerate(system.states):
            for noise, factor in state.diffusion:
                tidy = factor_terms(signsimp(factor))
                multiple, shape = tidy.as_independent(*(tidy.free_symbols - params), as_Add=False)
                sign = -1 if shape.could_extract_minus_sign() else 1
                groups[noises.index(noise), sign * shape][i] = sign * multiple
        for (j, _), group in groups.items():
            if len({multiple.could_extract_minus_sign() for multiple in group.values()}) == 2:
                for i in (i for i in group if self.states[i].can_reach_zero):
                    ratios = {k: self.equations.lower(group[k] / group[i]) for k in group if k != i}
                    self.states[i].transfers[j] = ratios

    def _terms(self, state: State, drift: Expr, is_logged: bool, values: list[Expr]) -> Terms:
        lower, noises = self.equations.lower, [noise.name for noise in self._system.noises]
        factors = [factor for _, factor in state.diffusion]
        return Terms(
            drift=lower(values[0]),
            factors={
                noises.index(n): lower(v) for (n, _), v in zip(state.diffusion, values[1:], strict=True)
            },
            derivatives=[lower(self._gradient(factor).get(state.symbol, S.Zero)) for factor in factors],
            is_species=state.is_species,
            is_proportional=self._is_proportional(state, drift),
            is_logged=is_logged,
            can_reach_zero=state.is_species and not self._divides(state, factors),
            may_act_at_zero=not self._divides(state, [factor**2 for factor in factors]),
        )

    def _divides(self, state: State, values: list[Expr]) -> bool:
        return all(self._factoring.divides(state.symbol, value) for value in values)

    def _is_proportional(self, state: State, drift: Expr) -> bool:
        return state.is_species and self._divides(state, [drift, *(factor for _, factor in state.diffusion)])

    def _differentiator(self) -> Differentiator:
        """The chain rule goes through the derivatives of lets, which become lets too."""
        system = self._system
        variables = [*(state.symbol for state in system.states), *self._maybe_present]
        gradient = Differentiator({variable: {variable: S.One} for variable in variables})
        used = {name for state in system.states for _, f in state.diffusion for name in f.free_symbols}
        lets = in_dependency_order(system.lets)
        for let in reversed(lets):
            used |= let.value.free_symbols if let.symbol in used else set()
        for let in (let for let in lets if let.symbol in used):
            gradient.known[let.symbol] = {
                variable: derivative if derivative.is_Atom else self._define(let, variable, derivative)
                for variable, derivative in gradient(let.value).items()
            }
        return gradient

    def _define(self, let: Let, variable: Expr, derivative: Expr) -> Expr:
        name = f"the slope of {let.name} in {variable.name}"
        self._lets.append(replace(let, name=name, value=derivative, private=True))
        return symbol(name)

    def _correction(self, state: State) -> Expr:
        """Gives what Stratonovich noise adds to the drift: half of b · ∇b.

        A value from the past adds nothing, however short its lag: the present noise cannot have moved it.
        """
        system, terms = self._system, []
        stratonovich = {noise.name for noise in system.noises if noise.is_stratonovich}
        for noise, factor in state.diffusion:
            for variable, derivative in self._gradient(factor).items() if noise in stratonovich else ():
                delay = self._maybe_present.get(variable)
                moved = system.quantities[delay.state if delay else variable.name]
                assert isinstance(moved, State)
                if (push := dict(moved.diffusion).get(noise)) is not None:
                    # Where a root vanishes its derivative is infinite.
                    term = Select(push, push * derivative / 2, 0)
                    terms.append(Select(delay.lag, 0, term) if delay else term)
        return Add(*terms)

    def _handed_on(self) -> set[int]:
        """Gives the states from which noise may move individuals to another.

        Only plain steps keep their total.
        """
        states = self._system.states
        index = {state.symbol: i for i, state in enumerate(states)}
        return {
            index[variable]
            for state in states
            for noise, factor in state.diffusion
            for variable in self._gradient(factor)
            if variable in index
            and variable != state.symbol
            and noise in dict(states[index[variable]].diffusion)
        }
