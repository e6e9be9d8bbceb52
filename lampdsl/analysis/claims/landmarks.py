"""Times that samples of random runs must include. What happens there may be over before the next even one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from sympy import Expr

from lampdsl.analysis.claims.courses import Course
from lampdsl.analysis.claims.extremes import greatest
from lampdsl.analysis.claims.frame import Frame, Window
from lampdsl.analysis.claims.measuring import Measuring
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.errors import LampError
from lampdsl.model.functions import Less, LessEqual
from lampdsl.model.statements import At, Every
from lampdsl.model.study import vocabulary
from lampdsl.model.system import TIME, System
from lampdsl.runtime.arrays import Floats

_MOST, _MOST_RUNS, _MOST_STEPS = 20_000, 500, 2_000
# A step is short if it is under this share of the window.
_SHORT = 1e-3


def landmarks(measurer: Measuring, subject: Expr, frame: Frame, start: float, window: Window) -> Floats:
    """Gives them in order, up to the end of the window."""
    runs, high, found = measurer.runs, window[1], [np.empty(0)]
    for scenario, part in dict.fromkeys(_parts(subject, frame.scenario)):
        own = replace(frame, scenario=scenario)
        found += _scheduled(runs, part, own, start, high)
        with suppress(LampError):  # The measure itself meets that fault, and says so.
            if reads_time(part, runs.system(own)):
                pulses = runs.pulse_times(own, high, part)
                found.append(pulses[pulses < high])
            if not runs.is_jagged(own := replace(own, in_runs=True)):
                found += _of_runs(measurer, part, own, window)
    times = np.unique(np.concatenate(found))
    return times[(start < times) & (times <= high)]


def _of_runs(measurer: Measuring, part: Expr, frame: Frame, window: Window) -> Iterator[Floats]:
    """Gives the times of the extremes of each run, and of the solver's short steps in the first."""
    course = Course(measurer, part, frame, window)
    for sign in (1, -1):
        yield np.unique(greatest(course, measurer.effort, sign).times)[:: len(course) // _MOST_RUNS + 1]
    members, steps = course.edges()
    is_short = np.diff(steps := steps[members == 0]) < _SHORT * (window[1] - window[0])
    yield from (ends[is_short][:_MOST_STEPS] for ends in (steps[:-1], steps[1:]))


def _parts(value: Expr, scenario: str | None) -> Iterator[tuple[str | None, Expr]]:
    """Gives the largest ones that a single run gives, each with its scenario."""
    if not value.has(vocabulary.Word, vocabulary.Near):
        yield from [(scenario, value)] if value.args or not value.is_number else []
    elif isinstance(value, vocabulary.Under):
        yield from _parts(value.args[0], value.args[1].name or None)
    elif not isinstance(value, vocabulary.Word) or isinstance(value, vocabulary.OverRuns):
        for part in value.args:
            yield from _parts(part, scenario)


def reads_time(value: Expr, system: System) -> bool:
    """Tells whether it can have a pulse in time that the states do not show."""
    lets, pending = {let.symbol: let.value for let in system.lets}, [value]
    while pending:
        if (part := pending.pop()).has(TIME):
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
