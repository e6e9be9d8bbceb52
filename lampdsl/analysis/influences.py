"""Who affects whom: the signs of the Jacobian's entries, at the start and at other states."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Expr, S

from lampdsl.analysis.arithmetic.floats import Floats
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.system import TIME, System, in_dependency_order

_SAMPLES = 256
_DECADES = 3  # Samples lie within this many powers of ten of each initial value.


@dataclass(frozen=True)
class Influence:
    """More of `source` changes the rate of `target`; both are positions among the states.

    `sign` holds at the start, or at most samples if it is 0 there. If it `varies`, some have the other.
    """

    source: int
    target: int
    sign: int
    varies: bool


def influences(system: System) -> list[Influence]:
    """Leaves out a link that is 0 at every sample, as it is when its param is 0."""
    varying = [quantity.symbol for quantity in (*system.states, *system.lets)]
    gradient = Differentiator({symbol: {symbol: S.One} for symbol in varying})
    # Each state's and let's derivative along each state. The chain rule through lets is applied to numbers.
    derivatives: dict[Expr, dict[int, Any]] = {
        state.symbol: {i: 1.0} for i, state in enumerate(system.states)
    }

    def derivatives_of(expr: Expr) -> dict[int, Any]:
        total: dict[int, Any] = defaultdict(float)
        for symbol, partial in gradient(expr).items():
            for source, derivative in derivatives[symbol].items():
                total[source] += floats(partial) * derivative
        return total

    found = []
    with np.errstate(all="ignore"):
        floats = Floats(_samples(system))
        for let in in_dependency_order(system.lets):
            floats.known[let.symbol] = floats(let.value)
            derivatives[let.symbol] = derivatives_of(let.value)
        for target, state in enumerate(system.states):
            for source, derivative in sorted(derivatives_of(state.rate).items()):
                signs = np.nan_to_num(np.sign(np.broadcast_to(derivative, _SAMPLES)))
                if signs.any():
                    sign = signs[0] or np.sign(signs.sum()) or 1
                    found.append(Influence(source, target, int(sign), bool((signs == -sign).any())))
    return found


def _samples(system: System) -> dict[Expr, Any]:
    """Values of time, the params and the states. The first sample is the start."""
    start = Floats({})
    for param in in_dependency_order(system.params):
        start.known[param.symbol] = start(param.value)
    first, last = map(start, system.time or (S.Zero, S(100)))
    start.known[TIME] = first
    for quantity in in_dependency_order((*system.states, *system.lets)):
        start.known[quantity.symbol] = start(quantity.value)

    random = np.random.default_rng(0)
    values = {param.symbol: start.known[param.symbol] for param in system.params}
    values[TIME] = np.linspace(first, last, _SAMPLES)
    for state in system.states:
        initial = start.known[state.symbol]
        sizes = (abs(initial) or 1.0) * 10 ** random.uniform(-_DECADES, _DECADES, _SAMPLES)
        values[state.symbol] = sizes if state.is_species else sizes * random.choice([-1, 1], _SAMPLES)
        values[state.symbol][0] = initial
    return values
