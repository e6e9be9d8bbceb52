"""Times that a window must sample. What happens at them may be over before the next even sample."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from sympy import Expr

from lampdsl.analysis.claims.frame import Frame
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.errors import LampError
from lampdsl.model.functions import Less, LessEqual
from lampdsl.model.statements import At, Every
from lampdsl.model.study import vocabulary
from lampdsl.model.system import TIME, System
from lampdsl.runtime.arrays import Floats

_MOST = 20_000
# A step is short if it is under this share of the window.
_SHORT = 1e-3


def landmarks(runs: Runs, word: Expr, frame: Frame, start: float, low: float, high: float) -> Floats:
    found = [np.empty(0)]
    for scenario, part in dict.fromkeys(_parts(word.args[0], frame.scenario)):
        own = replace(frame, scenario=scenario)
        found += _scheduled(runs, part, own, start, high)
        if frame.points == 1:
            with suppress(LampError):  # The measure itself meets that fault, and says so.
                is_abrupt = _is_abrupt(part, runs.system(own))
                steps = runs.solver_steps(own, high, part if is_abrupt else None)
                is_short = np.diff(steps) < _SHORT * (high - low)
                found += [steps[:-1][is_short], steps[1:][is_short]]
    times = np.unique(np.concatenate(found))
    return times[times > low][:_MOST]


def _parts(value: Expr, scenario: str | None) -> Iterator[tuple[str | None, Expr]]:
    """Gives the largest ones that a single run gives, each with its scenario."""
    if not value.has(vocabulary.Word, vocabulary.Near):
        yield from [(scenario, value)] if value.args or not value.is_number else []
    elif isinstance(value, vocabulary.Under):
        yield from _parts(value.args[0], value.args[1].name or None)
    elif not isinstance(value, vocabulary.Word) or isinstance(value, vocabulary.OverRuns):
        for part in value.args:
            yield from _parts(part, scenario)


def _is_abrupt(value: Expr, system: System) -> bool:
    """Tells whether it can have a pulse that the states do not show."""
    lets, pending = {let.symbol: let.value for let in system.lets}, [value]
    while pending:
        if (part := pending.pop()).has(TIME, Less, LessEqual):
            return True
        pending += [lets.pop(name) for name in part.free_symbols if name in lets]
    return False


def _scheduled(runs: Runs, subject: Expr, frame: Frame, start: float, end: float) -> Iterator[Floats]:
    """Gives the times of events and switches, at every point."""
    system, value = runs.system(frame), runs.constants(frame)
    params = {param.symbol for param in system.params}
    for expr in (subject, *(let.value for let in system.lets), *(state.rate for state in system.states)):
        for sides in (switch.args for switch in expr.atoms(Less, LessEqual) if TIME in switch.args):
            yield from (np.ravel(value(side)) for side in sides if side.free_symbols <= params)
    for trigger in (event.trigger for event in system.events):
        if isinstance(trigger, At):
            yield from (np.ravel(value(time)) for time in trigger.times)
        elif isinstance(trigger, Every) and (gap := np.ravel(value(trigger.period))).min() > 0:
            first = start if trigger.first is None else np.ravel(value(trigger.first))
            count = np.clip(np.max((end - first) / gap) + 1, 0, _MOST)
            yield np.ravel(first + np.arange(count)[:, None] * gap)
