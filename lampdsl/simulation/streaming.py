"""A job's result one stretch of members at a time, so that it need never be in memory at once."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lampdsl.errors.validation import refuse
from lampdsl.runtime.reporting import Progress
from lampdsl.simulation.in_memory import whole
from lampdsl.simulation.run_data import LazyColumns, RunData
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.simulation import Setups, Simulation, started
from lampdsl.simulation.timeline import Timing


def stream_grid(
    setups: Setups, timing: Timing, options: Options, progress: Progress, is_bounded: bool
) -> Generator[RunData, None, None]:
    """Yields the parts in order.

    The last part has the warnings; if every member fails, RunError is raised in its place.
    """
    if options.events:
        refuse("a log of events is not streamed", "write `model.simulate(...).events.save(path)`", "E417")
    with started(setups, timing, options, progress, is_bounded) as simulation:
        if not (simulation.grid.summarised if options.summary else simulation.grid).shape:
            yield whole(simulation)
            return
        first = 0
        for index in range(len(simulation.plans)):
            for part in (_summarised if options.summary else _kept)(simulation, index):
                members = range(first, first := first + len(part.failed_at))
                part = replace(part, members=members)
                yield simulation.concluded(part) if first == math.prod(part.grid.shape) else part
        assert first == math.prod(part.grid.shape), "a file must not pass for whole with members missing"


def _kept(simulation: Simulation, index: int) -> Iterator[RunData]:
    plan = simulation.plans[index]
    for trajectories in simulation.trajectories(index):
        points = trajectories.chosen[:, None] // plan.runs
        yield simulation.run_data(
            index,
            failed_at=trajectories.failed_at,
            stopped_at=trajectories.stopped_at,
            states=trajectories.states(),
            lets=LazyColumns(trajectories.lets),
            params=LazyColumns(partial(plan.params_at, points)),
            drawn=simulation.drawn(index, points),
        )


def _summarised(simulation: Simulation, index: int) -> Iterator[RunData]:
    first = 0
    for summary in simulation.summaries(index):
        points = np.arange(first, first := first + len(summary.failed_at))
        params = LazyColumns(partial(simulation.params, index, points[:, None]))
        yield simulation.run_data(
            index, failed_at=summary.failed_at, stopped_at=summary.stopped_at, params=params, summary=summary
        )
