"""The first grid of a search over a range. It is finer where a formula in the param has a spike or a step."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from sympy import Add, Expr

from lampdsl.analysis.arithmetic.floats import Floats as Arithmetic
from lampdsl.analysis.arithmetic.taylor_bounds import TaylorModels
from lampdsl.analysis.arithmetic.taylor_models import constant, variable
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims.frame import Frame
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.model.functions import Draw, Less, LessEqual, Lookup
from lampdsl.model.placeholders import Placeholder
from lampdsl.model.rewriting import timed_expressions
from lampdsl.model.statements import At
from lampdsl.model.study import vocabulary
from lampdsl.model.system import TIME, System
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
        own = replace(frame, scenario=scenario).varying(varied.name, low[:, None])
        numbers, parts = runs.constants(own), list(_parts(runs.system(own), subject))
        if varied not in numbers.definitions:  # An initial value.
            continue
        if _is_a_time(runs.system(own), parts, varied):  # It may have to meet a brief chance.
            numbers = Arithmetic(numbers.known, {**numbers.definitions, TIME: varied})
        for formula in _formulas(parts, varied, numbers):
            with suppress(Undecided):
                more, is_done = _resolving(formula, varied, numbers, low, high, shares)
                found, is_resolved = [*found, more], is_resolved and is_done
    shares = np.unique(np.concatenate(found))
    return (shares, is_resolved) if len(shares) <= count + _MOST_ADDED else (found[0], False)


def _parts(system: System, subject: Expr) -> Iterator[Expr]:
    """Gives the expressions that the measure depends on, but for the definitions of the names in them."""
    yield subject
    if subject.has(vocabulary.Timed, vocabulary.Equilibrium, vocabulary.ReturnTime, vocabulary.Solved):
        yield from timed_expressions(system)
        yield from (delay.lag for delay in system.delays)
        for state in system.states:
            yield from (state.value, state.rate, *(factor for _, factor in state.diffusion))


def _is_a_time(system: System, parts: list[Expr], varied: Expr) -> bool:
    """Tells whether it is the time of an event, or is set against `t`."""
    if any(isinstance(event.trigger, At) and varied in event.trigger.times for event in system.events):
        return True
    values = (*parts, *(let.value for let in system.lets))
    joints = {joint for value in values for joint in value.atoms(Add, Less, LessEqual)}
    return any({TIME, varied} <= {term.as_coeff_Mul()[1] for term in joint.args} for joint in joints)


def _formulas(parts: list[Expr], varied: Expr, numbers: Arithmetic) -> Iterator[Expr]:
    """Gives the largest ones that use the varied name, and constants alone."""
    given, definitions = set(numbers.known), numbers.definitions

    @cache
    def inputs(value: Expr) -> frozenset[Expr | None]:
        """Gives the given names that it uses, and None if it uses more."""
        if value in given:
            return frozenset([value])
        if value in definitions:
            return inputs(definitions[value])
        is_opaque = value.is_Symbol or isinstance(value, _OPAQUE)
        return frozenset([None] * is_opaque).union(*map(inputs, value.args))

    pending, seen = list(parts), {varied}
    while pending:
        if (part := pending.pop()) not in seen and varied in inputs(part):
            seen.add(part)
            if None in inputs(part):
                pending += [definitions[part]] if part in definitions else part.args
            else:
                yield part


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
