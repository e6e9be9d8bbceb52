"""Turns a call into all its numbers, in memory."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.reporting import Progress, no_progress
from lampdsl.simulation.chunking import solve_blocks
from lampdsl.simulation.failure_log import FailureLog
from lampdsl.simulation.logged_events import appended, concatenated, event_columns
from lampdsl.simulation.plan import Plan
from lampdsl.simulation.run_data import Grid, LazyColumns, OnRequest, RunData
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.simulation import Setups, Simulation, started
from lampdsl.simulation.summary import Summary, joined
from lampdsl.simulation.timeline import Timing
from lampdsl.simulation.trajectories import Trajectories


def run_grid(setups: Setups, timing: Timing, options: Options, progress: Progress) -> RunData:
    """Raises RunError if every member fails."""
    with started(setups, timing, options, progress) as simulation:
        return whole(simulation)


def whole(simulation: Simulation) -> RunData:
    if simulation.options.summary:
        summaries = [
            joined([*simulation.summaries(index)], np.concatenate) for index in range(len(simulation.plans))
        ]
        return simulation.concluded(_summarised(simulation, summaries))
    trajectories = [
        next(simulation.trajectories(index, [np.arange(len(plan))]))
        for index, plan in enumerate(simulation.plans)
    ]
    run_data = _kept(simulation, trajectories)
    if not run_data.shape and not simulation.log.failed:
        simulation.log.warn(undefined_lets(run_data))
    return simulation.concluded(run_data)


def _joiner(grid: Grid) -> Callable[[list[Floats]], Floats]:
    """Joins the scenarios' arrays, whose first axis counts members, into one of the grid's shape."""

    def join(parts: list[Floats]) -> Floats:
        whole = parts[0] if len(parts) == 1 else np.stack(parts)
        return whole.reshape((*grid.shape, *parts[0].shape[1:]))

    return join


def _at_points(grid: Grid, values: Callable[[int, Ints], dict[str, Floats]]) -> Mapping[str, Floats]:
    """`values` gives those of a scenario. Each then broadcasts against the grid's shape and the times."""

    def compute() -> dict[str, Floats]:
        join = _joiner(replace(grid, runs=grid.runs and 1))
        points = math.prod(replace(grid, scenarios=(), runs=None).shape)
        found = [values(index, np.arange(points)) for index in range(len(grid.scenarios) or 1)]
        return {
            name: value
            if len(found) == 1 and not np.ndim(value)
            else join([np.broadcast_to(params[name], points) for params in found])[..., None]
            for name, value in found[0].items()
            if all(name in params for params in found)
        }

    return LazyColumns(compute)


def _kept(simulation: Simulation, trajectories: list[Trajectories]) -> RunData:
    grid, first, join = simulation.grid, trajectories[0], _joiner(simulation.grid)
    if not grid.shape and first.succeeded[0] and first.end_times[0] < first.times[-1]:
        # One run that stops ends there.
        times = np.append(first.times[first.times < first.end_times[0]], first.end_times[0])
        trajectories = [replace(first, times=times, y=first.y[:, :, : len(times)])]

    def columns(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
        shared = (name for name in parts[0] if all(name in part for part in parts))
        return {name: join([part[name] for part in parts]) for name in shared}

    return simulation.run_data(
        0,
        t=trajectories[0].times,
        failed_at=join([each.failed_at for each in trajectories]),
        stopped_at=join([each.stopped_at for each in trajectories]),
        states=columns([each.states() for each in trajectories]),
        lets=LazyColumns(lambda: columns([each.lets() for each in trajectories])),
        events=_events(simulation, trajectories),
        params=_at_points(grid, simulation.params),
        drawn=_at_points(grid, simulation.drawn) if grid.drawn else {},
    )


def _events(simulation: Simulation, trajectories: list[Trajectories]) -> Mapping[str, Floats]:
    if simulation.options.events:
        return _logged(simulation.plans, [each.events for each in trajectories])
    return OnRequest(partial(replayed_events, simulation.plans))


def replayed_events(plans: Sequence[Plan]) -> dict[str, Any]:
    """Solves the members again, here, for the log of their events and the `warnings` against it."""
    logs, faults = [], FailureLog(sum(map(len, plans)), "members")
    for plan in plans:
        log: list[Floats] = []
        if plan.problem.outline.events:
            for block in solve_blocks(plan.with_event_log(), faults, no_progress):
                appended(log, block.events)
        logs.append(concatenated(log))
    return _logged(plans, logs) | {"warnings": tuple(w for w in faults.warnings("") if w.code == "W416")}


def _logged(plans: Sequence[Plan], logs: Sequence[Floats]) -> dict[str, Floats]:
    return event_columns([plan.problem.program for plan in plans], logs, len(plans[0]))


def _summarised(simulation: Simulation, summaries: list[Summary]) -> RunData:
    grid = simulation.grid.summarised
    summary = joined(summaries, _joiner(grid))
    return simulation.run_data(
        0,
        failed_at=summary.failed_at,
        stopped_at=summary.stopped_at,
        params=_at_points(grid, simulation.params),
        summary=summary,
    )


def undefined_lets(run_data: RunData) -> list[Diagnostic]:
    found = []
    for name, values in run_data.lets.items():
        if np.count_nonzero(undefined := np.isnan(values)) and name in run_data.outline.columns:
            where = f"{undefined.sum()} of the rows, first at t = {run_data.t[undefined][0]:.6g}"
            hint = "guard the division, root or logarithm with `… if … else …`"
            span = run_data.outline.entries[name].span
            found.append(Diagnostic("W503", f"{name} is not a number in {where}", span, hint))
    return found[:5]
