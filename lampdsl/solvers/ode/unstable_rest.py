"""Finds a run that has come within its tolerance of a rest point which has since become unstable.

The true solution keeps a distance too small for the solver, and may leave. At every tolerance the run stays.
"""

from functools import lru_cache

import numpy as np

from lampdsl.codegen.outline import Entry
from lampdsl.errors import Diagnostic
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.runtime.program import Program
from lampdsl.solvers.ode.dips import groups_of, sampled
from lampdsl.solvers.ode.fallbacks import MEMORY
from lampdsl.solvers.ode.linearisation import jacobians, lone_jacobian
from lampdsl.solvers.ode.task import PEAKS
from lampdsl.solvers.task import Task

_SAMPLES, _MAX_STATES = 4, 64
# An instability counts if it multiplies by so many factors of e over the run.
_STRONG = 20.0
# A distance is lost below so many tolerances.
_TOLERANCES = 10


@np.errstate(all="ignore")
def unstable_rest(task: Task) -> Diagnostic | None:
    """Looks at a few times. Its arrays are [time, member, state]."""
    problem, outcome, n = task.problem, task.outcome, len(task.problem.outline.states)
    if not task or not 0 < n <= _MAX_STATES or problem.outline.delays:
        return None
    columns, is_signed = sampled(task, _SAMPLES), _is_signed(problem.program)
    if problem.times[columns[0]] == problem.start and not problem.outline.events:
        columns = columns[1:]  # Nothing has moved yet.
    times, y = problem.times[columns], outcome.y[:n, task.indices[:, None], columns].T
    rates, transposed = _linearised(task, times, y)
    # A state that is where it began rests there exactly, as an absent species does.
    has_moved = (y != task.members.initial.T) & np.logical_or(y, is_signed)
    if np.count_nonzero(has_moved) < has_moved.size:
        rates[~has_moved] = transposed[~(has_moved[..., None] & has_moved[..., None, :])] = 0.0
    if np.count_nonzero(is_finite := np.isfinite(transposed)) < is_finite.size:
        transposed[~is_finite.all(axis=(2, 3))] = 0.0
    values, vectors = np.linalg.eig(transposed)
    samples, members, _ = (values.real * problem.span > _STRONG).nonzero()
    for sample, member in dict.fromkeys(zip(samples.tolist(), members.tolist(), strict=True)):
        # The amplitude of the fastest growing mode is lost if it is below the errors.
        mode = values[sample, member].real.argmax()
        left = vectors[sample, member, :, mode]
        floors = MEMORY * outcome.table(PEAKS, n)[:, task.indices[member]] * is_signed
        shares = abs(left) * (abs(y[sample, member]) + floors)
        errors = _TOLERANCES * (problem.settings.rtol or 0.0) * sum(shares.tolist())
        is_lost = abs(left.dot(rates[sample, member])) < abs(values[sample, member, mode]) * errors
        if is_lost and times[sample] <= outcome.end_times[task.indices[member]]:
            return _warning(problem.outline.states[shares.argmax()], times[sample])
    return None


@lru_cache(maxsize=64)
def _is_signed(program: Program) -> Flags:
    is_signed = ~(program.outline.is_species | program.outline.is_proportional)
    for group in groups_of(program):  # These are followed to zero with all their digits.
        is_signed[group] = False
    return is_signed


def _linearised(task: Task, times: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Gives the rates, and the transposes of their Jacobians."""
    program, members = task.problem.program, task.members
    rates, transposed = np.empty(y.shape), np.empty((*y.shape, y.shape[2]))
    for sample, (t, states) in enumerate(zip(times, y.swapaxes(1, 2), strict=True)):
        if (matrix := lone_jacobian(program, members, t, states)) is not None:
            rates[sample] = program.module.rhs(t, states[:, 0], members.params_of(0))
            transposed[sample] = matrix.T
            continue
        rates[sample] = program.module.rhs(t, states, members.params).T
        for chosen, matrices in jacobians(program, members, t, states):
            transposed[sample, chosen] = matrices.T
    return rates, transposed


def _warning(state: Entry, t: float) -> Diagnostic:
    message = f"at t = {t:.6g}, {state.name} rests where it is unstable, so it may have no right digit"
    hint = "its distance from there is too small to follow, and any disturbance would make it leave"
    return Diagnostic("W504", message, state.span, hint)
