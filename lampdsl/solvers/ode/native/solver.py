"""Runs a task on the compiled steppers, on several threads."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from lampdsl.codegen.kernels.ode.kernel import model_kernel
from lampdsl.runtime.memory import run_on_threads
from lampdsl.runtime.program import Program
from lampdsl.runtime.simd.kinds import LANES
from lampdsl.runtime.slices import run_in_slices
from lampdsl.runtime.waiting import while_reporting
from lampdsl.solvers.constants import Status
from lampdsl.solvers.ode.native.routines import INTEGRATE
from lampdsl.solvers.ode.native.setup import batch_fields, code_fields, thread_memory
from lampdsl.solvers.task import Ints, Outcome, Progress, Task

# Of the steps that a member with delays keeps at first. One that needs more starts again with more.
_FIRST_CAPACITY = 512
_CAPACITY_GROWTH = 16
_MAX_HISTORY_BYTES = 2**30
_UNFINISHED = (Status.PENDING, Status.STIFF, Status.HISTORY_TOO_SHORT)
_READY: WeakKeyDictionary[Program, set[str]] = WeakKeyDictionary()

T = TypeVar("T")


def integrate(task: Task, outcome: Outcome, progress: Progress) -> None:
    """With `auto`, each member starts on an explicit method, and again on the stiff one if need be."""
    chosen = everyone = np.arange(len(task.members))
    if task.method != "auto":
        _run(task, everyone, outcome, progress, may_give_up=False)
        return
    code = _when_compiled(task, "auto", lambda: model_kernel(task.program), progress)
    if "taylor_series" in code.details.functions:
        _run(replace(task, method="taylor"), everyone, outcome, progress, may_give_up=True)
        if outcome.is_all_done:
            return
        # A series does not exist where a rate is not smooth, as a root is not at zero.
        chosen = np.flatnonzero(outcome.status[task.slots] == Status.STALLED)
    if chosen.size:
        _run(replace(task, method="dop853"), chosen, outcome, progress, may_give_up=True)
    stiff = np.flatnonzero(np.isin(outcome.status[task.slots], (Status.STIFF, Status.STALLED, Status.SLOW)))
    if stiff.size:
        _run(replace(task, method="rodas5p"), stiff, outcome, progress, may_give_up=False)


def _when_compiled(task: Task, method: str, work: Callable[[], T], progress: Progress) -> T:
    """Only the first call can wait for the compiler, and so needs a thread of its own."""
    ready = _READY.setdefault(task.program, set())
    result = work() if method in ready else while_reporting(work, lambda: progress(math.nan))
    ready.add(method)
    return result


def _run(task: Task, chosen: Ints, outcome: Outcome, progress: Progress, may_give_up: bool) -> None:
    _, fields = _when_compiled(
        task, task.method, lambda: (INTEGRATE.address, code_fields(task, may_give_up)), progress
    )
    if not fields["delay_count"]:
        _integrate(task, {**fields, "capacity": 0}, chosen, outcome, progress)
        return
    max_records, capacity = _MAX_HISTORY_BYTES // (8 * (fields["record_size"] + 2)), _FIRST_CAPACITY
    while chosen.size:
        room = max(max_records // capacity, 1)
        size = len(chosen) if room >= LANES * task.threads else max(room // task.threads, 1)
        for first in range(0, len(chosen), size):
            _integrate(
                task, {**fields, "capacity": capacity}, chosen[first : first + size], outcome, progress
            )
        if 2 * capacity > max_records:
            return
        chosen = chosen[outcome.status[task.slots[chosen]] == Status.HISTORY_TOO_SHORT]
        capacity = min(capacity * _CAPACITY_GROWTH, 1 << max_records.bit_length() - 1)


def _integrate(task: Task, code: dict[str, Any], chosen: Ints, outcome: Outcome, progress: Progress) -> None:
    outcome.status[task.slots[chosen]] = Status.PENDING
    queue = np.zeros(2, np.int64)
    fields, inputs = batch_fields(task, chosen, outcome)
    threads = min(task.threads, math.ceil(len(chosen) / LANES))
    workspaces = [thread_memory({**code, **fields, "queue": queue}, inputs) for _ in range(threads)]

    def report() -> None:
        statuses = outcome.status[task.slots]
        ended = len(statuses) - sum(np.count_nonzero(statuses == int(each)) for each in _UNFINISHED)
        times = [t for ws in workspaces for t, m in zip(ws.fields.t, ws.fields.member, strict=True) if m >= 0]
        under_way = sum(t - task.start for t in times) / (task.times[-1] - task.start or 1.0)
        progress((ended + under_way) / len(task.members))

    if threads == 1:
        run_in_slices(INTEGRATE.load(), workspaces[0], queue, report)
    else:
        run_on_threads(INTEGRATE.load(), workspaces, queue, report)
