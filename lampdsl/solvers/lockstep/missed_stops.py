"""How many stops and extinctions a given step misses, since it tests thresholds only at its ends."""

import math
from dataclasses import replace

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.runtime.arrays import Ints
from lampdsl.runtime.reporting import Progress
from lampdsl.solvers.base import Solver
from lampdsl.solvers.members import Members
from lampdsl.solvers.problem import Problem

# The share of runs that may be missed: twice what a chosen step may err by.
_TOLERANCE = 0.02
_MAX_PATHS = 2048
_TIMES, _MAX_VALUES = 64, 4_000_000


def missed_stops(
    solver: Solver, problem: Problem, probes: Members, progress: Progress, work: float
) -> list[Diagnostic]:
    """Follows the same paths with and without the test within steps. Work counts the steps of all paths."""
    dt, outline = problem.settings.dt or 1.0, problem.outline
    steps, states = problem.span / dt, len(outline.states)
    paths = min(int(work / (steps * states)), _MAX_PATHS, _MAX_VALUES // (_TIMES * states))
    if problem.settings.finds_crossings or not outline.has_absorbing_threshold or paths < 1 / _TOLERANCE:
        return []
    members = replace(probes.take(np.arange(paths) % len(probes)), runs=np.arange(paths))
    # These cut no step, and are dense early on, when most runs are near a threshold that they start beside.
    times = problem.start + dt * np.unique(np.floor(np.geomspace(1, steps, _TIMES)))
    trial = replace(problem, times=times, seed=0, until=None)

    def ended(trial: Problem) -> Ints:
        """Counts, as [row, time], the paths that have stopped, and those in which each species is gone."""
        outcome = solver.solve(trial, members, lambda _: progress(math.nan))
        has_stopped = outcome.stopped[:, None] & (outcome.end_times[:, None] <= times)
        return np.concatenate([has_stopped[None], outcome.y[:states][outline.is_species] <= 0]).sum(axis=1)

    if not (seen := ended(trial)).any():
        return []
    missed = ended(trial.with_settings(finds_crossings=True)) - seen
    row, time = np.unravel_index(missed.argmax(), missed.shape)
    if (most := int(missed[row, time])) - 2 * math.sqrt(max(most, 0)) <= _TOLERANCE * paths:
        return []
    message = (
        f"a step of {dt:g} misses thresholds that are crossed within it: in trial runs, the share that has "
        f"{'died out' if row else 'stopped'} by t = {times[time]:.3g} is {most / paths:.2f} too low"
    )
    return [Diagnostic("W522", message, hint="leave out --dt, and such crossings count")]
