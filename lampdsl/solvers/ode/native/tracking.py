"""Sets up `steppers.tracking` for a problem that has a `Signal`, and reads what it found."""

from typing import Any

import numpy as np

from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.memory import Block
from lampdsl.solvers.driver import Driver
from lampdsl.solvers.ode.native.routines import TRACK_STEP
from lampdsl.solvers.ode.native.steppers.workspace import BAR, PASSED_AT
from lampdsl.solvers.ode.task import OdeTask
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Signal

# Among the members' params, the level that a signal is to pass.
LEVEL = "t.level"
# The outcome's tables: the stepper's rows, and whether they are of the logarithm of a state.
_TRACKED, _IS_LOGGED = "tracked", "tracked in log space"
# In tolerances. At a plateau, the polynomials ripple by less.
_RIPPLE = 10
_LOWEST = -np.finfo(float).max


def fields(task: OdeTask, lanes: int) -> dict[str, Any]:
    """Gives its part of `Stepping`. This may wait for the compiler."""
    if (signal := task.problem.signal) is None:
        return {}
    return {
        "track_step": task.when_compiled(("tracking", lanes), lambda: TRACK_STEP.address(lanes)),
        "seeks_level": signal.seeks_level,
        "tracked_since": signal.since,
        "tracking_tolerance": 0.0 if signal.seeks_level or _is_logged(task) else _RIPPLE * task.controls.rtol,
        "signal_count": len(signal.states),
        "signal_states": np.array(signal.states),
        "signal_weights": np.array(signal.weights),
    }


def give_rows(driver: Driver, task: OdeTask, rows: Block) -> None:
    if (signal := task.problem.signal) is None:
        return
    bar = task.members.params[LEVEL] if signal.seeks_level else _LOWEST
    if (is_logged := _is_logged(task)) and signal.seeks_level:
        with np.errstate(all="ignore"):
            bar = signal.weights[0] * np.log(bar / signal.weights[0])
        bar = np.where(np.isfinite(bar), bar, np.nan)
    driver.reset(rows[BAR], [bar])
    driver.reset(rows[PASSED_AT], np.inf)
    driver.report(rows[: PASSED_AT + 1], task.outcome.table(_TRACKED, PASSED_AT + 1))
    task.outcome.table(_IS_LOGGED, dtype=bool)[task.indices] = is_logged


def _is_logged(task: OdeTask) -> bool:
    assert task.problem.signal is not None
    return not task.controls.relative[list(task.problem.signal.states)].all()


def found(signal: Signal, outcome: Outcome) -> Floats:
    """Gives each member's greatest value, or its time of passage. Where that is not known, it gives NaN."""
    rows, is_logged = outcome.table(_TRACKED, PASSED_AT + 1), outcome.table(_IS_LOGGED, dtype=bool)
    is_known = outcome.succeeded & ~np.isnan(rows[BAR]) & ~(is_logged & (len(signal.states) > 1))
    if signal.seeks_level:
        return np.where(is_known, rows[PASSED_AT], np.nan)
    with np.errstate(all="ignore"):
        weight, last = signal.weights[0], np.dot(signal.weights, outcome.end_states[list(signal.states)])
        greatest = np.where(is_logged & (rows[BAR] > _LOWEST), weight * np.exp(rows[BAR] / weight), rows[BAR])
    return np.where(is_known, np.maximum(greatest, last), np.nan)
