"""Finds a run that has come within its tolerance of a rest point which has since become unstable.

The true solution keeps a distance too small for the solver, and may leave. At every tolerance the run stays.
"""

import numpy as np

from lampdsl.codegen.outline import Entry
from lampdsl.errors import Diagnostic
from lampdsl.runtime.arrays import Floats
from lampdsl.solvers.ode.dips import groups_of, sampled
from lampdsl.solvers.ode.fallbacks import MEMORY
from lampdsl.solvers.ode.linearisation import jacobians
from lampdsl.solvers.ode.task import PEAKS
from lampdsl.solvers.task import Task

_SAMPLES, _MAX_STATES = 4, 64
# An instability counts if it multiplies by so many factors of e over the run.
_STRONG = 20.0
# A distance is lost below so many tolerances.
_TOLERANCES = 10


def unstable_rest(task: Task) -> Diagnostic | None:
    problem, initial, states = task.problem, task.members.initial, task.problem.outline.states
    if not task or not 0 < len(states) <= _MAX_STATES or problem.outline.delays:
        return None
    is_signed = np.array([state.kind == "state" and not state.proportional for state in states])
    for group in groups_of(problem.program):  # These are followed to zero with all their digits.
        is_signed[group] = False
    floors = MEMORY * task.outcome.table(PEAKS, len(states))[:, task.indices] * is_signed[:, None]
    share = _TOLERANCES * (problem.settings.rtol or 0.0)
    for column in sampled(task, _SAMPLES):
        t, y = problem.times[column], task.outcome.y[: len(states), task.indices, column]
        with np.errstate(all="ignore"):
            rates = np.broadcast_to(problem.program.module.rhs(t, y, task.members.params), y.shape)
        # A state that is where it began rests there exactly, as an absent species does.
        has_moved = (y != initial) & (y != 0) | (y != initial) & is_signed[:, None]
        for chosen, matrices in jacobians(problem.program, task.members, t, y):
            for member, matrix in zip(range(len(task))[chosen], np.moveaxis(matrices, 2, 0), strict=True):
                own = np.flatnonzero(has_moved[:, member])
                errors = share * (abs(y[:, member]) + floors[:, member])[own]
                culprit = _resting(matrix[np.ix_(own, own)], rates[own, member], errors, problem.span)
                if culprit is not None and t <= task.outcome.end_times[task.indices[member]]:
                    return _warning(states[own[culprit]], t)
    return None


def _warning(state: Entry, t: float) -> Diagnostic:
    message = f"at t = {t:.6g}, {state.name} rests where it is unstable, so it may have no right digit"
    hint = "its distance from there is too small to follow, and any disturbance would make it leave"
    return Diagnostic("W504", message, state.span, hint)


def _resting(matrix: Floats, rates: Floats, errors: Floats, span: float) -> int | None:
    """Gives the leading state of the fastest growing mode, if its amplitude is below the errors."""
    if not len(matrix) or not (np.isfinite(matrix).all() and np.isfinite(rates).all()):
        return None
    values, vectors = np.linalg.eig(matrix.T)
    value, left = values[values.real.argmax()], vectors[:, values.real.argmax()]
    is_lost = value.real * span > _STRONG and abs(left @ rates) < abs(value) * (abs(left) @ errors)
    return int(np.argmax(abs(left) * errors)) if is_lost else None
