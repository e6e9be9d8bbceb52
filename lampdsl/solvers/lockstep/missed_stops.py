"""How many stops a given step misses, since it tests their conditions only at its ends."""

import math
from dataclasses import replace

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.reporting import Progress
from lampdsl.solvers.base import Solver
from lampdsl.solvers.members import Members
from lampdsl.solvers.problem import Problem

# The share of runs that may be missed: twice what a chosen step may err by.
_TOLERANCE = 0.02
_MAX_PATHS = 2048


def missed_stops(
    solver: Solver, problem: Problem, probes: Members, progress: Progress, work: float
) -> list[Diagnostic]:
    """Follows the same paths with and without the test within steps. Work counts the steps of all paths."""
    dt, states = problem.settings.dt or 1.0, len(problem.outline.states)
    paths = min(int(work * dt / (problem.span * states)), _MAX_PATHS)
    if problem.settings.finds_crossings or not problem.outline.can_stop or paths < 1 / _TOLERANCE:
        return []
    members = replace(probes.take(np.arange(paths) % len(probes)), runs=np.arange(paths))
    trial = replace(problem, times=np.array([problem.end]), seed=0, until=None)

    def stop_times(trial: Problem) -> Floats:
        outcome = solver.solve(trial, members, lambda _: progress(math.nan))
        return np.sort(outcome.end_times[outcome.stopped])

    if not len(seen := stop_times(trial)):
        return []
    true = stop_times(trial.with_settings(finds_crossings=True))
    missed = np.searchsorted(true, true, side="right") - np.searchsorted(seen, true, side="right")
    most = int(missed.max(initial=0))
    if most - 2 * math.sqrt(max(most, 0)) <= _TOLERANCE * paths:
        return []
    message = (
        f"a step of {dt:g} misses thresholds that are crossed within it: in trial runs, the share that has "
        f"stopped by t = {true[missed.argmax()]:.3g} is {most / paths:.2f} too low"
    )
    return [Diagnostic("W522", message, hint="leave out --dt, and such crossings count")]
