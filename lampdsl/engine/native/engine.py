"""Runs a task on the compiled steppers, on several threads."""

import math
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from lampdsl.engine.native.compilation import kernel, steppers
from lampdsl.engine.native.job import Job, shared_fields
from lampdsl.engine.native.steppers.layout import LANES
from lampdsl.engine.rules import Status
from lampdsl.engine.task import Ints, Outcome, Progress, Task
from lampdsl.engine.waiting import POLL_SECONDS, while_reporting


def integrate(task: Task, outcome: Outcome, progress: Progress) -> None:
    """With the method `auto`, each member starts on the explicit method, and again on the stiff one if need be."""
    while_reporting(lambda: (steppers(), kernel(task.program)), lambda: progress(math.nan))
    everyone = np.arange(len(task.members))
    if task.method != "auto":
        _run(task, everyone, outcome, progress, may_give_up=False)
        return
    _run(replace(task, method="dop853"), everyone, outcome, progress, may_give_up=True)
    stiff = np.flatnonzero(np.isin(outcome.status[task.slots], (Status.STIFF, Status.STALLED, Status.SLOW)))
    if stiff.size:
        _run(replace(task, method="rodas5p"), stiff, outcome, progress, may_give_up=False)


def _run(task: Task, chosen: Ints, outcome: Outcome, progress: Progress, may_give_up: bool) -> None:
    outcome.status[task.slots[chosen]] = Status.PENDING
    queue = np.zeros(2, np.int64)
    fields, inputs = shared_fields(task, chosen, outcome, may_give_up)
    jobs = [
        Job({**fields, "queue": queue}, inputs)
        for _ in range(min(task.threads, math.ceil(len(chosen) / LANES)))
    ]
    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            running = [pool.submit(steppers().march, job.address) for job in jobs]
            while wait(running, POLL_SECONDS).not_done:
                ended = np.isin(outcome.status[task.slots], (Status.PENDING, Status.STIFF), invert=True).sum()
                under_way = sum((job.lane_times() - task.start).sum() for job in jobs)
                progress((ended + under_way / (task.times[-1] - task.start)) / len(task.members))
        finally:
            queue[1] = 1  # On Ctrl-C, the threads stop after the step that they are in.
