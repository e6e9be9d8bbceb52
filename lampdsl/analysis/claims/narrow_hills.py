"""The first grid of an `argmax`. It is finer where a formula in the param has a spike or a step."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.floats import Floats as Arithmetic
from lampdsl.analysis.arithmetic.taylor_bounds import TaylorModels
from lampdsl.analysis.arithmetic.taylor_models import constant, variable
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims.frame import Frame
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.model.functions import Draw, Lookup
from lampdsl.model.placeholders import Placeholder
from lampdsl.model.rewriting import timed_expressions
from lampdsl.model.study import vocabulary
from lampdsl.model.system import System, in_dependency_order
from lampdsl.runtime.arrays import Floats

# As shares of a formula's range: how far it may stray beyond two neighbouring values, and move between them.
_STRAY, _MOVE = 0.01, 0.3
_HALVINGS, _MOST_ADDED, _MAX_CELLS = 36, 400, 200_000
_OPAQUE = (vocabulary.Word, vocabulary.Near, Placeholder, Draw, Lookup)


def grid(runs: Runs, word: Expr, frame: Frame, low: Floats, high: Floats, count: int) -> tuple[Floats, bool]:
    """Gives shares of the range, `count` even ones and more; and whether they resolve all formulas."""
    subject, varied, shares, is_resolved = word.args[0], word.args[1], np.linspace(0, 1, count), True
    found = [shares]
    for scenario in {
        frame.scenario,
        *(each.args[1].name or None for each in subject.atoms(vocabulary.Under)),
    }:
        own = Frame(scenario, frame.values, frame.points).varying(varied.name, low[:, None])
        numbers = runs.constants(own)
        for formula in dict.fromkeys(_formulas(runs.system(own), subject, varied, numbers)):
            with suppress(Undecided):
                more, is_done = _resolving(formula, varied, numbers, low, high, shares)
                found, is_resolved = [*found, more], is_resolved and is_done
    shares = np.unique(np.concatenate(found))
    return (shares, is_resolved) if len(shares) <= count + _MOST_ADDED else (found[0], False)


def _formulas(system: System, subject: Expr, varied: Expr, numbers: Arithmetic) -> Iterator[Expr]:
    """Gives the largest parts of the model and the measure that use the varied name, and constants alone."""
    if varied not in numbers.definitions:  # An initial value.
        return
    constants, moving = set(numbers.known), {varied}
    for each in in_dependency_order([*system.params, *system.lets]):
        if (
            each.symbol not in constants
            and each.value.free_symbols <= constants
            and not each.value.has(*_OPAQUE)
        ):
            constants.add(each.symbol)
            moving |= {each.symbol} if each.value.free_symbols & moving else set()
    pending = [subject, *timed_expressions(system), *(each.value for each in (*system.lets, *system.states))]
    pending += [state.rate for state in system.states] + [delay.lag for delay in system.delays]
    pending += [factor for state in system.states for _, factor in state.diffusion]
    seen = {varied}
    while pending:
        if (part := pending.pop()) not in seen and part.free_symbols & moving:
            seen.add(part)
            if part.free_symbols <= constants and not part.has(*_OPAQUE):
                yield part
            else:
                pending += part.args


def _resolving(
    formula: Expr, varied: Expr, numbers: Arithmetic, low: Floats, high: Floats, shares: Floats
) -> tuple[Floats, bool]:
    """Halves each gap in which the formula may do, at any point, what its ends do not show."""
    given = {name: np.broadcast_to(v, len(low)) for name, v in numbers.known.items() if name != varied}
    for _ in range(_HALVINGS):
        x = low[:, None] + (high - low)[:, None] * shares
        at_points = {name: v[:, None] for name, v in given.items()} | {varied: x}
        y = np.broadcast_to(Arithmetic(at_points, numbers.definitions)(formula), x.shape)
        in_cells = {name: constant(np.repeat(v, len(shares) - 1)) for name, v in given.items()}
        in_cells[varied] = variable(x[:, :-1].ravel(), x[:, 1:].ravel())
        model = TaylorModels(in_cells, numbers.definitions)(formula)
        least, most = (
            np.broadcast_to(end, x[:, 1:].size).reshape(len(x), -1) for end in (model.low, model.high)
        )
        finite = np.ma.masked_invalid(y)
        size = np.ma.filled(finite.ptp(axis=1) + 1e-9 * abs(finite).max(axis=1), np.inf)[:, None] + 1e-300
        stray = np.maximum(most - np.maximum(y[:, :-1], y[:, 1:]), np.minimum(y[:, :-1], y[:, 1:]) - least)
        is_open = ((stray > _STRAY * size) | (abs(np.diff(y)) > _MOVE * size)).any(axis=0)
        if not is_open.any():
            break
        if len(shares) > 4 * _MOST_ADDED or x.size > _MAX_CELLS:
            return shares, False
        shares = np.union1d(shares, ((shares[:-1] + shares[1:]) / 2)[is_open])
    return shares, True
