"""The delayed terms of a linearised model, as matrices in numbers."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.floats import Array, evaluate
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.reduction.integrals import kernel_rule
from lampdsl.analysis.reduction.true_dynamics import Tap
from lampdsl.analysis.stability.characteristic import Lagged

Place = Mapping[Expr, Any]


class DelayTerm(NamedTuple):
    """The past of `column` acts on `row`, by `derivative` times the tap."""

    row: int
    column: int
    derivative: float
    tap: Tap


def delay_terms_of(
    field: VectorField, derivatives: Iterable[tuple[tuple[int, int], float]], at: Place, *, totals: bool
) -> Iterator[DelayTerm]:
    """Collects the delay terms from entries of the Jacobian.

    With `totals`, a state that a conserved total fixes acts through the rest.
    """
    laws = {law.pivot: law.weights for law in field.laws if totals}
    zeros = {x: 0 for x, value in at.items() if value == 0}
    for (row, past), derivative in derivatives:
        for tap in field.dynamics.taps.get(past, ()):
            if tap.weight.xreplace(zeros) == 0:
                continue
            shares = {tap.column: 1.0}
            if weights := laws.get(tap.column):
                shares = dict(zip(weights, -evaluate(weights.values(), at), strict=True))
                del shares[tap.column]
            yield from (DelayTerm(row, column, derivative * share, tap) for column, share in shares.items())


def lagged(
    block: list[int], present: Array, delay_terms: list[DelayTerm], at: Place, frequency: float
) -> Lagged:
    """Gives a matrix that is right for roots up to the size `frequency`. Raises Undecided."""
    rules = {tap: _rule(tap, at, frequency) for tap in {term.tap for term in delay_terms}}
    lags = np.unique(np.concatenate([[0.0], *(lags for lags, _ in rules.values())]))
    if not (np.isfinite(lags).all() and lags[0] == 0) or len(lags) * present.size > 10**7:
        raise Undecided("a delay is negative, or has no value")
    matrices = np.zeros((len(lags), *present.shape))
    matrices[0] = present
    for row, column, derivative, tap in delay_terms:
        own, weights = rules[tap]
        entry = matrices[:, block.index(row), block.index(column)]
        np.add.at(entry, np.searchsorted(lags, own), derivative * weights)
    return Lagged(lags, matrices)


def _rule(tap: Tap, at: Place, frequency: float) -> tuple[Array, Array]:
    """Lags and their weights."""
    if tap.over is None:
        lags, weights = evaluate([tap.lag, tap.weight], at)[:, None]
        return lags, weights
    variable, *limits = tap.over
    lower, upper = evaluate(limits, at)
    nodes, weights = kernel_rule(
        lambda s: evaluate([tap.weight], {**at, variable: s})[0], lower, upper, frequency
    )
    return evaluate([tap.lag], {**at, variable: nodes})[0][weights != 0], weights[weights != 0]
