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
from lampdsl.solvers.constants import FEW_LANES, MAX_HISTORY_BYTES
from lampdsl.solvers.ode.base import OdeSolver
from lampdsl.solvers.ode.compensation import with_compensation
from lampdsl.solvers.ode.linearisation import has_jacobian, require_jacobian
from lampdsl.solvers.ode.native import rings
from lampdsl.solvers.ode.native.lone import attempt_alone
from lampdsl.solvers.ode.native.setup import Attempt
from lampdsl.solvers.ode.native.switching import STIFF_METHOD, statuses_for
from lampdsl.solvers.ode.task import OdeTask
from lampdsl.solvers.task import Task

if TYPE_CHECKING:
    from lampdsl.codegen.llvm.module import KernelSource

_CAPACITY_GROWTH = 16


def describe(
    program: Program, lanes: int = LANES, with_jacobian: bool = True
) -> tuple[KernelSource, Details]:
    from lampdsl.codegen.kernels.ode.kernel import ode_kernel

    outline, delays = program.plain.outline, len(program.system.delays)
    return ode_kernel(program.equations, outline, delays, target(), lanes, with_jacobian)


def kernel_for(program: Program, method: str, lanes: int) -> Kernel[Details]:
    """A large model's Jacobian takes long to compile, so only the stiff method waits for it."""
    return kernel(program, describe, lanes, method == STIFF_METHOD or not program.plain.outline.is_large)


class NativeSolver(OdeSolver):
    name = "native"

    def integrate(self, task: OdeTask) -> None:
        if (asked := task.problem.settings.method) == STIFF_METHOD:
            require_jacobian(task.problem.program, asked)
            with_compensation(task, _run_stiff)
            return
        code = _kernel(task, asked)
        if asked != "auto":
            _run(task, code, asked, may_give_up=False)
            return
        explicit = task
        if _has_series(code):
            _run(task, code, "taylor", may_give_up=True)
            if task.outcome.is_all_done:
                return
            explicit = task.ended_with(*statuses_for("dop853"))
        _run(explicit, code, "dop853", may_give_up=True)
        if code.details.stiff_work:
            with_compensation(task.ended_with(*statuses_for(STIFF_METHOD)), _run_stiff)

    def shortcut(self, task: Task) -> bool:
        return task.problem.job_size == len(task.outcome) == 1 and attempt_alone(task, _suitable_attempt)


SOLVER = NativeSolver()


def _has_series(code: Kernel[Details]) -> bool:
    return "taylor_series" in code.functions


def _suitable_attempt(task: OdeTask, method: str) -> Attempt | None:
    if method == "taylor" and not _has_series(_kernel(task, method)):
        return None
    return _compiled(task, method) if method != STIFF_METHOD or has_jacobian(task.problem.program) else None


def _compiled(task: OdeTask, method: str) -> Attempt:
    key = method, task.problem.is_resumable, _lanes(task)
    return task.when_compiled(key, lambda: _attempt(task.problem.program, *key))


def _lanes(task: Task) -> int:
    """A job of one member has scalar code, with the same digits. No job waits for two kernels.

    A few members of a large model go one by one too, each with vectors across its states.
    """
    most = FEW_LANES if task.problem.outline.is_large else 1
    return 1 if max(task.problem.job_size, len(task.outcome)) <= most else LANES


def _kernel(task: OdeTask, method: str) -> Kernel[Details]:
    key = method, _lanes(task)
    return task.when_compiled(("ode", *key), lambda: kernel_for(task.problem.program, *key))


def _run_stiff(task: OdeTask) -> None:
    _run(task, _kernel(task, STIFF_METHOD), STIFF_METHOD, may_give_up=False)


@lru_cache(maxsize=64)
def _attempt(program: Program, method: str, is_resumable: bool, lanes: int) -> Attempt:
    code = kernel_for(program, method, lanes)
    return Attempt(code, method, len(program.plain.outline.states), is_resumable, lanes)


def _run(task: OdeTask, code: Kernel[Details], method: str, may_give_up: bool) -> None:
    if not task:
        return
    attempt = _compiled(task, method)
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
