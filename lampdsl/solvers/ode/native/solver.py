"""Solves ODEs and delay equations on the compiled steppers."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from lampdsl.codegen.abi import LANES, Status
from lampdsl.codegen.kernels.ode.abi import Details
from lampdsl.runtime.compilation import Kernel, kernel
from lampdsl.runtime.machine_code import target
from lampdsl.runtime.program import Program
from lampdsl.solvers.constants import MAX_HISTORY_BYTES
from lampdsl.solvers.ode.base import OdeSolver
from lampdsl.solvers.ode.compensation import with_compensation
from lampdsl.solvers.ode.native import rings
from lampdsl.solvers.ode.native.setup import Attempt
from lampdsl.solvers.ode.task import OdeTask

if TYPE_CHECKING:
    from lampdsl.codegen.llvm.module import KernelSource

_CAPACITY_GROWTH = 16
_STIFF_METHOD = "rodas5p"


def describe(program: Program, lanes: int = LANES) -> tuple[KernelSource, Details]:
    from lampdsl.codegen.kernels.ode.kernel import ode_kernel

    return ode_kernel(program.equations, program.plain.outline, len(program.system.delays), target(), lanes)


class NativeSolver(OdeSolver):
    name = "native"

    def integrate(self, task: OdeTask) -> None:
        """With `auto`, each member starts on an explicit method, and again on the stiff one if need be."""
        code = _kernel(task)
        if (method := task.problem.settings.method) != "auto":
            if method == _STIFF_METHOD:
                with_compensation(task, _run_stiff)
            else:
                _run(task, code, method, may_give_up=False)
            return
        explicit = task
        if "taylor_series" in code.functions:
            _run(task, code, "taylor", may_give_up=True)
            if task.outcome.is_all_done:
                return
            # A series does not exist where a rate is not smooth, as a root is not at zero.
            explicit = task.ended_with(Status.STALLED)
        _run(explicit, code, "dop853", may_give_up=True)
        with_compensation(task.ended_with(Status.STIFF, Status.STALLED, Status.SLOW), _run_stiff)


SOLVER = NativeSolver()


def _lanes(task: OdeTask) -> int:
    """A job of one member has scalar code, with the same digits. No job waits for two kernels."""
    return 1 if task.problem.job_size == len(task.outcome) == 1 else LANES


def _kernel(task: OdeTask) -> Kernel[Details]:
    lanes = _lanes(task)
    return task.when_compiled(("ode", lanes), lambda: kernel(task.problem.program, describe, lanes))


def _run_stiff(task: OdeTask) -> None:
    _run(task, _kernel(task), _STIFF_METHOD, may_give_up=False)


@lru_cache(maxsize=64)
def _attempt(program: Program, method: str, is_resumable: bool, lanes: int) -> Attempt:
    code = kernel(program, describe, lanes)
    return Attempt(code, method, len(program.plain.outline.states), is_resumable, lanes)


def _run(task: OdeTask, code: Kernel[Details], method: str, may_give_up: bool) -> None:
    if not task:
        return
    key = method, task.problem.is_resumable, _lanes(task)
    attempt = task.when_compiled(key, lambda: _attempt(task.problem.program, *key))
    if not code.details.delays.delay_count:
        attempt.run(task, may_give_up, capacity=0)
        return
    record_size = attempt.record_shape[1]
    max_records, capacity = MAX_HISTORY_BYTES // (8 * (record_size + 2)), rings.first_capacity(task)
    threads = task.problem.settings.threads
    while task:  # A member that needs more records starts again with more.
        room = max(max_records // capacity, 1)
        size = len(task) if room >= LANES * threads else max(room // threads, 1)
        size = room if task.problem.is_resumable else size  # Each member then has a ring of its own.
        for first in range(0, len(task), size):
            part = task if size >= len(task) else task.take(np.arange(first, min(first + size, len(task))))
            attempt.run(part, may_give_up, capacity)
        if 2 * capacity > max_records or task.outcome.is_all_done:
            return
        task = task.ended_with(Status.HISTORY_TOO_SHORT)
        capacity = min(capacity * _CAPACITY_GROWTH, 1 << max_records.bit_length() - 1)
