"""Finds the members whose states fell below their absolute tolerance, and might have come back from there."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lampdsl.runtime.arrays import Flags, Floats, Ints
from lampdsl.runtime.program import Program
from lampdsl.solvers.ode.linearisation import entries, has_jacobian, jacobians
from lampdsl.solvers.problem import Problem
from lampdsl.solvers.task import Task

_SAMPLES, _JACOBIAN_SAMPLES = 32, 16
_MOST_STATES_FOR_EIGENVALUES = 200
_UNKNOWN_GROWTH = 1e100
# The added times keep clear of round numbers, at which events may fall.
_OFFSET = 0.618034


@lru_cache(maxsize=64)
def groups_of(program: Program) -> list[list[int]]:
    def build() -> list[list[int]]:
        from lampdsl.model.transforms.invariant_groups import returning_groups

        return returning_groups(program.runnable)

    if program.recipe.sensitivities or program.outline.is_proportional.all():
        return []
    return program.form("returning groups", build)


def with_samples(problem: Problem) -> Problem | None:
    """Gives the problem with enough output times to show a dip, or None if it has them."""
    length = problem.times[-1] - problem.start
    if np.diff(problem.times, prepend=problem.start).max() <= length / _SAMPLES:
        return None
    added = problem.start + length * (np.arange(_SAMPLES) + _OFFSET) / _SAMPLES
    return replace(problem, times=np.sort(np.append(problem.times, added)))


def sampled(task: Task, count: int) -> Ints:
    """Gives the indices of some output times, evenly spread, and with the last."""
    times = task.problem.times
    is_chosen = np.zeros(len(times), bool)
    is_chosen[times.searchsorted(_evenly(float(times[-1]), float(times[0]), count))] = True
    return is_chosen.nonzero()[0]


_evenly = lru_cache(maxsize=16)(np.linspace)


def find_dips(task: Task, group: Sequence[int], floors: Floats) -> tuple[Flags, Flags]:
    """Marks the members whose whole group fell below its `floors`, and those in which it rose again."""
    y = abs(task.outcome.y[np.ix_(np.array(group), task.indices, sampled(task, _SAMPLES))])
    is_absent = (task.members.initial[list(group)] == 0).all(axis=0)[:, None] & (y == 0).all(axis=0)
    is_low = (y < floors[list(group), :, None]).all(axis=0) & ~is_absent
    return is_low.any(axis=1), (is_low[:, :-1] & ~is_low[:, 1:]).any(axis=1)


def _growth_rates(matrices: Floats) -> Floats:
    """Bounds the largest real part of each one's eigenvalues. Where Gershgorin shows decay, that will do."""
    diagonals, sizes = np.einsum("mii->mi", matrices), abs(matrices)
    discs = (sizes.sum(axis=axis) - abs(diagonals) + diagonals for axis in (1, 2))
    rates = np.minimum(*(each.max(axis=1) for each in discs))
    rates[rates > 0] = np.linalg.eigvals(matrices[rates > 0]).real.max(axis=1)
    return rates


def _disc_bounds(task: Task, group: Sequence[int], t: float, y: Floats) -> Floats:
    """Bounds each member's growth rate by Gershgorin's discs alone, from a sparse Jacobian."""
    program, bounds = task.problem.program, np.full(len(task), _UNKNOWN_GROWTH)
    for chosen, rows, columns, values in (
        entries(program, task.members, t, y) if has_jacobian(program) else ()
    ):
        own = np.isin(rows, group) & np.isin(columns, group)
        terms = np.nan_to_num(
            np.where((rows == columns)[:, None], values, abs(values)), posinf=0.0, neginf=0.0
        )
        discs = np.zeros((2, len(y), values.shape[1]))
        for sums, places in zip(discs, (rows, columns), strict=True):
            np.add.at(sums, places[own], terms[own])
        bounds[chosen] = discs[:, list(group)].max(axis=1).min(axis=0)
    return bounds


def regrowth(task: Task, group: Sequence[int], floors: Floats) -> Floats:
    """Estimates, from above, by how many factors of e the group could have grown while it was that low."""
    columns, times, n = sampled(task, _JACOBIAN_SAMPLES), task.problem.times, len(floors)
    rates, is_low = np.zeros((2, len(columns), len(task)))
    is_low[:] = (
        (abs(task.outcome.y[np.ix_(np.array(group), task.indices, columns)]) < floors[list(group), :, None])
        .all(axis=0)
        .T
    )
    for row, column in enumerate(columns):
        if not is_low[row : row + 2].any():
            continue
        y = task.outcome.y[:n, task.indices, column]
        y[list(group)] = 0.0
        if n > _MOST_STATES_FOR_EIGENVALUES:
            rates[row] = _disc_bounds(task, group, times[column], y)
            continue
        for chosen, matrices in jacobians(task.problem.program, task.members, times[column], y):
            own = np.nan_to_num(matrices[np.ix_(group, group)].transpose(2, 0, 1), posinf=0.0, neginf=0.0)
            rates[row, chosen] = _growth_rates(own)
    since = best = np.zeros(len(task))
    for row, length in enumerate(np.diff(times[columns], prepend=task.problem.start)):
        since = np.maximum(since + length * rates[max(row - 1, 0) : row + 1].max(axis=0), 0.0) * is_low[row]
        best = np.maximum(best, since)
    return best
