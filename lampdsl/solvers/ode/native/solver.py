"""Solves ODEs and delay equations on the compiled steppers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lampdsl.codegen.abi import LANES, Status
from lampdsl.codegen.kernels.ode.abi import Details
from lampdsl.runtime.compilation import Kernel, kernel
from lampdsl.runtime.machine_code import target
from lampdsl.runtime.program import Program
from lampdsl.solvers.ode.base import OdeSolver
from lampdsl.solvers.ode.native import rings
from lampdsl.solvers.ode.native.routines import INTEGRATE, routines_for
from lampdsl.solvers.ode.native.setup import Attempt, scheme_of
from lampdsl.solvers.ode.task import OdeTask

if TYPE_CHECKING:
    from lampdsl.codegen.llvm.module import KernelSource

_CAPACITY_GROWTH = 16
_MAX_HISTORY_BYTES = 2**30


def describe(program: Program) -> tuple[KernelSource, Details]:
    from lampdsl.codegen.kernels.ode.kernel import ode_kernel

    return ode_kernel(program.equations, program.plain.outline, len(program.system.delays), target())


class NativeSolver(OdeSolver):
    name = "native"

    def integrate(self, task: OdeTask) -> None:
        """With `auto`, each member starts on an explicit method, and again on the stiff one if need be."""
        code = task.when_compiled("ode", lambda: kernel(task.problem.program, describe))
        if (method := task.problem.settings.method) != "auto":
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
        _run(task.ended_with(Status.STIFF, Status.STALLED, Status.SLOW), code, "rodas5p", may_give_up=False)


SOLVER = NativeSolver()


def _run(task: OdeTask, code: Kernel[Details], method: str, may_give_up: bool) -> None:
    if not task:
        return
    attempt = task.when_compiled(
        method,
        lambda: Attempt(code, INTEGRATE.load(), routines_for(code, method), scheme_of(method), may_give_up),
    )
    if not code.details.delays.delay_count:
        attempt.run(task, capacity=0)
        return
    record_size = rings.record_shape(task, code.details.delays, attempt.scheme)[1]
    max_records, capacity = _MAX_HISTORY_BYTES // (8 * (record_size + 2)), rings.first_capacity(task)
    threads = task.problem.settings.threads
    while task:  # A member that needs more records starts again with more.
        room = max(max_records // capacity, 1)
        size = len(task) if room >= LANES * threads else max(room // threads, 1)
        for first in range(0, len(task), size):
            attempt.run(task.take(np.arange(first, min(first + size, len(task)))), capacity)
        if 2 * capacity > max_records:
            return
        task = task.ended_with(Status.HISTORY_TOO_SHORT)
        capacity = min(capacity * _CAPACITY_GROWTH, 1 << max_records.bit_length() - 1)
