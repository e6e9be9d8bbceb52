"""Runs a task on the compiled steppers, on several threads."""

import math
from dataclasses import replace

import numpy as np

from lampdsl.engine.native.compilation import Stepper
from lampdsl.engine.native.job import model_kernel, shared_fields, thread_memory
from lampdsl.engine.native.memory import run_on_threads
from lampdsl.engine.native.simd.kinds import LANES
from lampdsl.engine.rules import Status
from lampdsl.engine.task import Ints, Outcome, Progress, Task
from lampdsl.engine.waiting import while_reporting

MARCH = Stepper(
    "lampdsl.engine.native.steppers.march", "march", ("engine/native/steppers", "engine/tableaus.py")
)


def integrate(task: Task, outcome: Outcome, progress: Progress) -> None:
    """With the method `auto`, each member starts on the explicit method, and again on the stiff one if need be."""
    while_reporting(lambda: (MARCH.load(), model_kernel(task.program)), lambda: progress(math.nan))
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
    threads = min(task.threads, math.ceil(len(chosen) / LANES))
    jobs = [thread_memory({**fields, "queue": queue}, inputs) for _ in range(threads)]

    def report() -> None:
        ended = np.isin(outcome.status[task.slots], (Status.PENDING, Status.STIFF), invert=True).sum()
        times = [t for job in jobs for t, m in zip(job.fields.t, job.fields.member, strict=True) if m >= 0]
        under_way = sum(t - task.start for t in times) / (task.times[-1] - task.start)
        progress((ended + under_way) / len(task.members))

    run_on_threads(MARCH.load(), jobs, queue, report)
