"""Solves the members of a plan without noise or jumps, and follows a signal on their steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lampdsl.model.transforms.watches import WATCHED
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.reporting import Progress, within
from lampdsl.simulation.failure_log import FailureLog
from lampdsl.simulation.plan import Plan, SolvedMembers
from lampdsl.solvers.ode.native import tracking
from lampdsl.solvers.problem import Signal


@dataclass(frozen=True)
class Tracks:
    """`found` is as `tracking.found` gives it. `drift` is how far a watch's state ends from its value."""

    found: Floats
    drift: Floats


def track(
    plan: Plan,
    signal: Signal,
    levels: Floats | None,
    log: FailureLog,
    naming: Callable[[int], str],
    progress: Progress,
) -> Tracks:
    """The plan must have its tolerance, and the native engine. `levels` has one for each point."""
    count, size, problem = len(plan), plan.block_size, replace(plan.problem, signal=signal)
    tracks = Tracks(np.empty(count), np.zeros(count))
    for first in range(0, count, size):
        block = slice(first, min(first + size, count))
        points, runs = np.divmod(chosen := np.arange(block.start, block.stop), plan.runs)
        members = plan.members(points, runs)
        if levels is not None:
            members = replace(members, params={**members.params, tracking.LEVEL: levels[points]})
        outcome = plan.solver.solve(problem, members, within(progress, first / count, block.stop / count))
        log.add(SolvedMembers(plan, chosen, members, outcome), naming)
        tracks.found[block] = tracking.found(signal, outcome)
        if problem.program.recipe.watch:
            lets = problem.program.observe(outcome.end_times, outcome.end_states, members.params)
            tracks.drift[block] = abs(lets[WATCHED] - outcome.end_states[signal.states[0]])
    return tracks
