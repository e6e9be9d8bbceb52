"""Refuses a model that is not made of flows, and shows its terms rewritten as flows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product

from sympy import Add, Expr, Mul, S

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.model.notation import Notation
from lampdsl.model.system import System

_MAX_SHOWN = 24
_MAX_TERMS_OF_A_PRODUCT = 16


def check_made_of_flows(system: System, method: str) -> None:
    needs = f"the method {method} needs a model made of flows"
    if system.noises:
        hint = "the jumps have demographic noise: remove the noise, or leave out --method"
        message = f"{needs}, without the noise {system.noises[0].name}"
        raise ModelError(Diagnostic("E540", message, system.noises[0].span, hint))
    terms = _direct_terms(system)
    # A state that stands for a distributed delay has the integral as its declaration and its rate.
    chains = [state for state in system.states if state.direct_span == state.span]
    if spans := [each.span for group in (system.delays, system.integrals, chains) for each in group]:
        hint = "let the individuals wait in stages: `flow Egg -> Larva @ 2 / tau * Egg`, then on from Larva"
        raise ModelError(Diagnostic("E540", f"{needs}, without delays", spans[0], hint))
    if terms:
        state = next(state for state in system.states if state.name in terms)
        message = f"{needs}, and the rate of {state.name} is written as an equation"
        raise ModelError(Diagnostic("E540", message, state.direct_span, _advice(system, terms)))
    if not any(dict(flow.reactants) != dict(flow.products) for flow in system.flows):
        hint = "add one, as in `flow N -> @ death * N`, or leave out --method"
        raise ModelError(Diagnostic("E540", f"{needs}, and no flow changes a state of this one", hint=hint))


def _direct_terms(system: System) -> dict[str, Expr]:
    """Gives what is left of each state's rate without the flows."""
    by_flows: dict[str, list[Expr]] = defaultdict(list)
    for flow in system.flows:
        taken, made = dict(flow.reactants), dict(flow.products)
        for name in taken | made:
            by_flows[name].append((made.get(name, S.Zero) - taken.get(name, S.Zero)) * flow.rate)
    rests = {s.name: s.rate - Add(*by_flows[s.name]) for s in system.states if s.direct_span}
    return {name: rest for name, rest in rests.items() if rest != 0}


def _advice(system: System, terms: Mapping[str, Expr]) -> str:
    lines = list(as_flows(system, terms))
    more = [f"… and {len(lines) - _MAX_SHOWN} more"] if len(lines) > _MAX_SHOWN else []
    opening = "write each gain and each loss as a flow. These give the same rates as the equations:"
    return "\n".join([opening, *lines[:_MAX_SHOWN], *more])


def as_flows(system: System, terms: Mapping[str, Expr]) -> Iterator[str]:
    """Rewrites terms as flows. A term that some states lose and others gain is one flow."""
    states = {state.symbol for state in system.states}
    sides: dict[Expr, dict[str, Expr]] = defaultdict(lambda: defaultdict(int))
    for name, rate in terms.items():
        for term in _signed_terms(rate, states):
            coefficient, rest = term.as_coeff_Mul()
            is_loss = bool(coefficient.is_extended_negative)
            size = -term if is_loss else term
            # Constants that happen to be equal are no transfer.
            sides[size if rest.free_symbols else (name, size)][name] += -1 if is_loss else 1
    notation = Notation(system)
    for key, changes in sides.items():
        taken, made = (
            " + ".join(
                name if n * sign == 1 else f"{abs(n)} * {name}" for name, n in changes.items() if n * sign > 0
            )
            for sign in (-1, 1)
        )
        rate = notation.text(key[1] if isinstance(key, tuple) else key)
        yield " ".join(filter(None, ["flow", taken, "->", made, "@", rate]))


def _signed_terms(rate: Expr, states: set[Expr]) -> Iterator[Expr]:
    """Multiplies out only the differences that hold a state, such as 1 − N/K: those can change their sign."""

    def parts(factor: Expr) -> list[Expr]:
        is_difference = factor.is_Add and any(
            term.as_coeff_Mul()[0].is_extended_negative for term in factor.args
        )
        return (
            list(_signed_terms(factor, states))
            if is_difference and factor.free_symbols & states
            else [factor]
        )

    for term in Add.make_args(rate):
        choices = [parts(factor) for factor in Mul.make_args(term)]
        if Mul(*map(len, choices)) > _MAX_TERMS_OF_A_PRODUCT:
            yield term
        else:
            yield from (Mul(*factors) for factors in product(*choices))
