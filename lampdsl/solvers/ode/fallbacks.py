"""Solves members at one tolerance, and tries again in a safer way those that need it.

The first attempt holds every species to its relative tolerance, however small it is. A member with a species
too rare for that starts again in log space. One that stalls, as when rounding noise
is all that is left of a state, is tried once more with an ordinary absolute tolerance. One whose states fall
below their tolerance, and may come back, is followed as far down as doubles go.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from lampdsl.codegen.abi import SAME_INSTANT, Status
from lampdsl.codegen.kernels.ode.abi import NEGATIVE_SLACK
from lampdsl.model.numerics import EVENT_SLACK
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.runtime.reporting import Progress
from lampdsl.solvers.discontinuities import find_tstops
from lampdsl.solvers.ode import dips
from lampdsl.solvers.ode.log_space import IS_IN_LOG_SPACE, into_log_space, out_of_log_space
from lampdsl.solvers.ode.task import END_DELAYS, LOST, PEAKS, Controls, OdeTask
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem
from lampdsl.solvers.task import Task

_FINE_ATOL = 1e-30
# Below this, the absolute tolerance falls too, so that runs at two tolerances differ if it matters.
_USUAL_RTOL = 1e-8
# Species that feed each other may come back from this much further down. To follow them there costs steps.
_DEEPER = 1e-100
_NO_ATOL = 1e-300
# A state of either sign keeps its relative tolerance down to this share of the largest size that it has had.
MEMORY = 1e-6
# The last values before a blow-up have no right digits. This is a share of the time up to it.
_DOUBTFUL_END = 1e-6


# Fixed steps use a tolerance only to tell rounding from a species that is really negative.
_FIXED_STEP_RTOL = 1e-10

# States that all start at zero are taken to be of size 1, unless they stay below this.
_TINY_UNITS = 1e-12
# A state within this factor of its absolute tolerance has fewer than six right digits.
_FEW_DIGITS = 1e10
# In factors of e: a little less than it takes to come back from the deeper tolerance, and from none.
_MAY_RETURN, _WOULD_RETURN = 100.0, 400.0

Integrate: TypeAlias = Callable[[OdeTask], None]
# It may integrate the task's `first_attempt` in a quicker way, and tells whether it has.
Shortcut: TypeAlias = Callable[[Task], bool]


def _no_shortcut(_: Task) -> bool:
    return False


def advance(task: Task, integrate: Integrate, shortcut: Shortcut = _no_shortcut) -> None:
    problem, initial, outcome = task.problem, task.members.initial, task.outcome
    is_still = not len(initial) or (problem.times[-1] == problem.start and not problem.is_resumable)
    if is_still and not (problem.outline.events or problem.outline.delays):
        outcome.y[:, task.indices], outcome.status[task.indices] = initial[:, :, None], Status.DONE
        return
    if problem.settings.dt or problem.settings.atol or problem.is_resumable:
        _try_each_way(task, integrate, shortcut=shortcut)
        return
    groups, whole = dips.groups_of(problem.program), task
    if groups and (denser := dips.with_samples(problem)):
        task = Task(denser, task.members, np.arange(len(task)), Outcome(denser, task.members), task.progress)
    _try_each_way(task, integrate, shortcut=shortcut)
    _rescale(task, integrate)
    for group in groups:
        _follow_dips(task, integrate, group)
    if task is not whole:
        columns = np.searchsorted(task.problem.times, problem.times)
        outcome.adopt(whole.indices, task.outcome, np.ones(len(task), bool), columns)


def _try_each_way(
    task: Task, integrate: Integrate, sizes: Floats | None = None, shortcut: Shortcut = _no_shortcut
) -> None:
    """`sizes` are the states' typical sizes, if they are known. 0 asks for no absolute tolerance."""
    problem, initial, outcome, plain = task.problem, task.members.initial, task.outcome, task
    if state := task.members.state:
        outcome.status[task.indices[state.saved[IS_IN_LOG_SPACE]]] = Status.RARE
        plain = task.ended_with(Status.PENDING)
    if not shortcut(plain):
        _attempt(plain, integrate, log_space=False, coarse=False, sizes=sizes)
    if outcome.is_all_done and not problem.outline.delays:
        return
    if not problem.settings.dt and not outcome.is_all_done:
        rare = task.ended_with(Status.RARE)
        _attempt(rare, integrate, log_space=True, coarse=False, sizes=sizes)
        if sizes is None:
            _attempt(task.ended_with(Status.STALLED, Status.SLOW), integrate, log_space=True, coarse=True)
    delays = outcome.table(END_DELAYS, len(problem.outline.delays))
    outcome.end_states[len(initial) :] = delays[list(problem.outline.extra_delays)]
    if not outcome.is_all_done:
        _tidy_ends(problem, outcome)


def _again(task: Task, integrate: Integrate, sizes: Floats) -> Flags:
    """Solves the members with these typical sizes.

    Those that then fail keep their results, and are marked.
    """
    outcome = Outcome(task.problem, task.members)
    _try_each_way(
        Task(task.problem, task.members, np.arange(len(task)), outcome, _waiting(task)), integrate, sizes
    )
    outcome.complete()
    task.outcome.adopt(task.indices, outcome, outcome.succeeded)
    return ~outcome.succeeded


def _rescale(task: Task, integrate: Integrate) -> None:
    initial = task.members.initial
    if np.count_nonzero(initial) < initial.size and (
        unscaled := task.where(np.count_nonzero(initial, axis=0) == 0)
    ):
        peaks = task.outcome.table(PEAKS, len(initial))
        largest = peaks[:, unscaled.indices].max(axis=0)
        if tiny := unscaled.where((largest > 0) & (largest < _TINY_UNITS)):
            _again(tiny, integrate, _typical_sizes(peaks[:, tiny.indices]))


def _follow_dips(task: Task, integrate: Integrate, group: list[int]) -> None:
    outline, outcome, initial = task.problem.outline, task.outcome, task.members.initial
    outcome.complete()
    floors = _absolute_tolerances(task.problem, initial, _USUAL_RTOL, coarse=False)
    floors[group] = floors[group].min(axis=0)
    floors *= _FEW_DIGITS
    if is_signed := any(outline.states[i].kind == "state" for i in group):
        floors[group] += MEMORY * outcome.table(PEAKS, len(initial))[group][:, task.indices]
    has_dipped, has_risen = dips.find_dips(task, group, floors)
    # Most epidemics end for good. The Jacobian tells, unless the rates have more to them.
    if (is_low := has_dipped & ~has_risen).any() and not (is_signed or outline.delays or outline.events):
        has_dipped[is_low] = dips.regrowth(task.where(is_low), group, floors[:, is_low]) > _MAY_RETURN
    if low := task.where(has_dipped):
        sizes = _typical_sizes(low.members.initial)
        sizes[group] = 0.0
        is_lost, floors = _again(low, integrate, sizes), np.full(sizes.shape, _FEW_DIGITS * _NO_ATOL)
        is_gone, has_risen = dips.find_dips(low, group, floors)
        if is_gone.any():
            is_lost[is_gone] |= dips.regrowth(low.where(is_gone), group, floors[:, is_gone]) > _WOULD_RETURN
        is_lost |= has_risen
        outcome.table(LOST, dtype=np.int64)[low.indices[is_lost]] = 1 + group[0]


def _waiting(task: Task) -> Progress:
    """Reports no advance, but lets the caller interrupt."""
    return lambda _: task.report([])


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
    atol *= MEMORY * rtol if coarse or settings.dt else _FINE_ATOL * min(rtol / _USUAL_RTOL, 1.0) ** 2
    if not (coarse or settings.dt):
        may_return = np.array([state.is_self_feeding for state in problem.outline.states], bool)
        atol[may_return[:, None] & (initial > 0)] *= _DEEPER
    return np.maximum(atol, _NO_ATOL, out=atol)


def first_attempt(task: Task) -> OdeTask:
    return _controlled(task, log_space=False, coarse=False, sizes=None)[0]


def _controlled(task: Task, log_space: bool, coarse: bool, sizes: Floats | None) -> tuple[OdeTask, Flags]:
    """Gives the task with its error control, and marks the states that it has as logarithms."""
    problem, members, settings = task.problem, task.members, task.problem.settings
    rtol, is_species = settings.rtol or _FIXED_STEP_RTOL, problem.outline.is_species
    is_proportional = problem.outline.is_proportional
    logs = is_species & is_proportional & log_space
    atol = _absolute_tolerances(problem, members.initial, rtol, coarse)
    if sizes is not None:
        atol = np.clip(_FINE_ATOL * sizes[:, task.indices], _NO_ATOL, atol)
    atol[is_proportional & (is_species | (not coarse and not settings.atol))] = _NO_ATOL
    atol[logs] = rtol
    memory = np.where(is_species | is_proportional | (settings.atol is not None), 0.0, MEMORY)
    if sizes is not None:
        memory[~sizes.any(axis=1)] = 0.0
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
    return OdeTask(problem, members, task.indices, task.outcome, task.progress, controls, tstops), logs


def _attempt(
    task: Task, integrate: Integrate, log_space: bool, coarse: bool, sizes: Floats | None = None
) -> None:
    """`sizes` has a column for each member of the outcome."""
    if not task:
        return
    attempt, logs = _controlled(task, log_space, coarse, sizes)
    integrate(attempt)
    if task.problem.is_resumable:
        task.outcome.to_save(IS_IN_LOG_SPACE, dtype=bool)[task.indices] = log_space
    if logs.any():
        out_of_log_space(task, logs, attempt.peaks)
    if coarse:
        typical = _typical_sizes(task.members.initial)
        attempt.peaks[:, task.indices] = np.maximum(attempt.peaks[:, task.indices], typical)
