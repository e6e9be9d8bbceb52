"""A job's result one stretch of members at a time, so that it need never be in memory at once."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lampdsl.simulation.in_memory import whole
from lampdsl.simulation.run_data import Batch, LazyColumns
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.simulation import Job, Setups, started
from lampdsl.simulation.timeline import Timing
from lampdsl.solvers.task import Progress


def stream_grid(
    setups: Setups, timing: Timing, options: Options, progress: Progress, is_bounded: bool
) -> Generator[Batch, None, None]:
    """In order. The last part has the warnings; if every member fails, RunError is raised in its place."""
    with started(setups, timing, options, progress, is_bounded) as job:
        if not (replace(job.grid, runs=None) if options.summary else job.grid).shape:
            yield whole(job)
            return
        first = 0
        for index in range(len(job.plans)):
            for part in (_summarised if options.summary else _kept)(job, index):
                members = range(first, first := first + len(part.failed_at))
                part = replace(part, members=members)
                yield job.concluded(part) if first == math.prod(part.grid.shape) else part
        assert first == math.prod(part.grid.shape), "a file must not pass for whole with members missing"


def _kept(job: Job, index: int) -> Iterator[Batch]:
    plan = job.plans[index]
    for paths in job.paths(index):
        yield job.batch(
            index,
            failed_at=paths.failed_at,
            states=paths.states(),
            lets=LazyColumns(paths.lets),
            params=LazyColumns(partial(plan.params_at, paths.chosen[:, None] // plan.runs)),
        )


def _summarised(job: Job, index: int) -> Iterator[Batch]:
    first = 0
    for summary in job.summaries(index):
        points = np.arange(first, first := first + len(summary.failed_at))
        params = LazyColumns(partial(job.plans[index].params_at, points[:, None]))
        yield job.batch(index, failed_at=summary.failed_at, params=params, summary=summary)
