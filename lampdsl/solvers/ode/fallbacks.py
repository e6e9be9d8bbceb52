"""Solves members at one tolerance, and tries again in a safer way those that need it.

The first attempt holds every species to its relative tolerance, however small it is. A member with a species
too rare for that starts again in log space. One that stalls, as when rounding noise
is all that is left of a state, is tried once more with an ordinary absolute tolerance.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from lampdsl.codegen.abi import SAME_INSTANT, Status
from lampdsl.codegen.kernels.ode.abi import NEGATIVE_SLACK
from lampdsl.model.numerics import EVENT_SLACK
from lampdsl.runtime.arrays import Floats
from lampdsl.solvers.discontinuities import find_tstops
from lampdsl.solvers.ode.log_space import IS_IN_LOG_SPACE, into_log_space, out_of_log_space
from lampdsl.solvers.ode.task import END_DELAYS, Controls, OdeTask
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem
from lampdsl.solvers.task import Task

_FINE_ATOL = 1e-30
# Species that feed each other may come back from this much further down. To follow them there costs steps.
_DEEPER = 1e-100
_NO_ATOL = 1e-300
# A state of either sign keeps its relative tolerance down to this share of the largest size that it has had.
_MEMORY = 1e-6
# The last values before a blow-up have no right digits. This is a share of the time up to it.
_DOUBTFUL_END = 1e-6


# Fixed steps use a tolerance only to tell rounding from a species that is really negative.
_FIXED_STEP_RTOL = 1e-10

Integrate: TypeAlias = Callable[[OdeTask], None]


def advance(task: Task, integrate: Integrate) -> None:
    problem, initial, outcome = task.problem, task.members.initial, task.outcome
    is_still = not len(initial) or (problem.times[-1] == problem.start and not problem.is_resumable)
    if is_still and not (problem.outline.events or problem.outline.delays):
        outcome.y[:, task.indices], outcome.status[task.indices] = initial[:, :, None], Status.DONE
        return
    plain = task
    if state := task.members.state:
        outcome.status[task.indices[state.saved[IS_IN_LOG_SPACE]]] = Status.RARE
        plain = task.ended_with(Status.PENDING)
    _attempt(plain, integrate, log_space=False, coarse=False)
    if not problem.settings.dt and not outcome.is_all_done:
        _attempt(task.ended_with(Status.RARE), integrate, log_space=True, coarse=False)
        _attempt(task.ended_with(Status.STALLED, Status.SLOW), integrate, log_space=True, coarse=True)
    delays = outcome.table(END_DELAYS, len(problem.outline.delays))
    outcome.end_states[len(initial) :] = delays[list(problem.outline.extra_delays)]
    if not outcome.is_all_done:
        _tidy_ends(problem, outcome)


def _tidy_ends(problem: Problem, outcome: Outcome) -> None:
    times, stopped = problem.times, np.flatnonzero(outcome.status == Status.STOPPED)
    rows = np.ix_(np.flatnonzero(problem.outline.is_species), stopped)
    outcome.end_states[rows] = np.maximum(outcome.end_states[rows], 0.0)
    # A run that stops at 3 × 0.1 has one row there, not another at 0.3.
    ends = outcome.end_times[stopped]
    width = SAME_INSTANT * np.maximum(abs(ends), abs(problem.start))
    nearest = times[np.minimum(np.searchsorted(times, ends - width), len(times) - 1)]
    outcome.end_times[stopped] = np.where(abs(nearest - ends) <= width, nearest, ends)
    for member in np.flatnonzero((outcome.status == Status.STALLED) | (outcome.status == Status.SLOW)):
        end = outcome.end_times[member]
        outcome.y[:, member, times > end - _DOUBTFUL_END * (end - problem.start)] = np.nan


def _typical_sizes(initial: Floats) -> Floats:
    """A state that starts at zero is taken to be like the smallest of the others."""
    if ((sizes := abs(initial)) > 0).all():
        return sizes
    return np.where(sizes > 0, sizes, np.where(sizes > 0, sizes, 1.0).min(axis=0, initial=1.0))


def _absolute_tolerances(problem: Problem, initial: Floats, rtol: float, coarse: bool) -> Floats:
    settings = problem.settings
    if settings.atol:
        return np.full(initial.shape, max(settings.atol, _NO_ATOL))
    atol = _typical_sizes(initial)
    atol *= _MEMORY * rtol if coarse or settings.dt else _FINE_ATOL
    if not (coarse or settings.dt):
        may_return = np.array([state.is_self_feeding for state in problem.outline.states], bool)
        atol[may_return[:, None] & (initial > 0)] *= _DEEPER
    return np.maximum(atol, _NO_ATOL, out=atol)


def _attempt(task: Task, integrate: Integrate, log_space: bool, coarse: bool) -> None:
    if not task:
        return
    problem, members, settings = task.problem, task.members, task.problem.settings
    rtol, is_species = settings.rtol or _FIXED_STEP_RTOL, problem.outline.is_species
    is_proportional = np.array([state.proportional for state in problem.outline.states], bool)
    logs = is_species & is_proportional & log_space
    atol = _absolute_tolerances(problem, members.initial, rtol, coarse)
    atol[is_proportional & (is_species | (not coarse and not settings.atol))] = _NO_ATOL
    atol[logs] = rtol
    memory = np.where(is_species | is_proportional | (settings.atol is not None), 0.0, _MEMORY)
    allowance = max(NEGATIVE_SLACK * rtol, EVENT_SLACK)
    controls = Controls(
        rtol, allowance, atol, np.where(logs, 0.0, 1.0), memory, is_species & ~logs, is_proportional & ~logs
    )
    tstops = find_tstops(
        problem.program, members, task.begin, problem.times[-1], with_landmarks=not settings.dt
    )
    if log_space and is_species.any():
        problem = replace(problem, program=problem.program.log_space)
        members = into_log_space(members, logs)
    attempt = OdeTask(problem, members, task.indices, task.outcome, task.progress, controls, tstops)
    integrate(attempt)
    if problem.is_resumable:
        task.outcome.to_save(IS_IN_LOG_SPACE, dtype=bool)[task.indices] = log_space
    if logs.any():
        out_of_log_space(task, logs, attempt.peaks)
    if coarse:
        sizes = _typical_sizes(task.members.initial)
        attempt.peaks[:, task.indices] = np.maximum(attempt.peaks[:, task.indices], sizes)
