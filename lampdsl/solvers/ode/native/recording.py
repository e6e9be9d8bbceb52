"""The native solver, keeping the polynomial of each step as it does for the past of a delay equation."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from lampdsl.codegen.abi import LANES, Status
from lampdsl.runtime.arrays import Ints
from lampdsl.runtime.program import Program
from lampdsl.solvers.driver import Driver
from lampdsl.solvers.ode.compensation import with_compensation
from lampdsl.solvers.ode.dense_output import TERMS, Recording
from lampdsl.solvers.ode.native import rings
from lampdsl.solvers.ode.native.routines import routines_for
from lampdsl.solvers.ode.native.setup import Attempt
from lampdsl.solvers.ode.native.solver import NativeSolver, kernel_for
from lampdsl.solvers.ode.native.steppers.workspace import Rings
from lampdsl.solvers.ode.records import RECORD_HEADER
from lampdsl.solvers.ode.task import OdeTask
from lampdsl.solvers.task import Task

_FIRST_CAPACITY, _CAPACITY_GROWTH = 512, 4
_BYTES_AT_ONCE = 2**27
# Where stability limits the steps of DOP853, its polynomials err by this many times its tolerance.
_EXPLICIT_MARGIN, _FINEST_RTOL = 30, 1e-14


class RecordingSolver(NativeSolver):
    """It leaves out the Taylor method, whose fast path keeps nothing of its steps."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording

    def shortcut(self, task: Task) -> bool:
        return False

    def integrate(self, task: OdeTask) -> None:
        if (method := task.problem.settings.method) not in ("auto", "taylor", "dop853"):
            self._run(task, method, may_give_up=False)
            return
        finer = replace(task.controls, rtol=max(task.controls.rtol / _EXPLICIT_MARGIN, _FINEST_RTOL))
        self._run(replace(task, controls=finer), "dop853", may_give_up=True)
        stiff = task.ended_with(Status.STIFF, Status.STALLED, Status.SLOW)
        with_compensation(stiff, partial(self._run, method="rodas5p", may_give_up=False))

    def _run(self, task: OdeTask, method: str, may_give_up: bool) -> None:
        """A member whose steps overflow its ring starts again with a larger one."""
        if not task:
            return
        # In a run that can pause, each member has a ring of its own.
        task = replace(task, problem=replace(task.problem, until=task.problem.end))
        key = method, tuple(self._recording.states)
        attempt = task.when_compiled(key, lambda: _attempt(task.problem.program, *key))
        capacity, record_bytes = _FIRST_CAPACITY, 8 * (attempt.record_shape[1] + 2)
        while task:
            size = max(_BYTES_AT_ONCE // (capacity * record_bytes), 1)
            parts = np.split(np.arange(len(task)), range(size, len(task), size))
            needed = np.concatenate(
                [attempt.record(task.take(part), may_give_up, capacity, self._recording) for part in parts]
            )
            self._recording.check_room(task, int(needed[needed > capacity].sum()))
            task, capacity = task.where(needed > capacity), 1 << int(needed.max() - 1).bit_length()


@lru_cache(maxsize=64)
def _attempt(program: Program, method: str, states: tuple[int, ...]) -> "_RecordedAttempt":
    return _RecordedAttempt(program, method, states)


class _RecordedAttempt(Attempt):
    def __init__(self, program: Program, method: str, states: tuple[int, ...]) -> None:
        code = kernel_for(program, method, LANES)
        kept = tuple(dict.fromkeys([*code.details.delays.kept_states, *states]))
        delays = replace(code.details.delays, kept_count=len(kept), kept_states=kept)
        code = replace(code, details=replace(code.details, delays=delays))
        super().__init__(code, method, len(program.plain.outline.states), is_resumable=True, lanes=LANES)
        self._routines = routines_for(code, method, LANES, records_steps=True)
        terms = (RECORD_HEADER + kept.index(state) * TERMS + d for state in states for d in range(TERMS))
        self._columns = [*range(RECORD_HEADER), *terms]

    def record(self, task: OdeTask, may_give_up: bool, capacity: int, recording: Recording) -> Ints:
        """Gives the capacity that each member needs."""
        driver, delays, outcome = Driver(self._layout, task), self._code.details.delays, task.outcome
        lanes, blocks, (degree, size) = self._layout.lanes, self._blocks, self.record_shape
        stepping = self._set_up(driver, task, may_give_up)
        if delays.delay_count:
            past = rings.set_up(driver, task, delays, blocks, capacity, self.record_shape)
        else:
            driver.carry("record_count", lanes("record_count"))
            records = np.empty((len(task), capacity, size))
            past = Rings(
                capacity=capacity, record_degree=degree, record_size=size, records=records, breakpoints=()
            )
        self._drive(driver, stepping, past, self._routines)

        counts = outcome.saved["record_count"][0, task.indices].astype(np.int64)
        status = outcome.status[task.indices]
        # The steps of one that has given up are not needed.
        counts[np.isin(status, (Status.STIFF, Status.RARE))] = 0
        counts[status == Status.HISTORY_TOO_SHORT] = _CAPACITY_GROWTH * capacity
        counts[np.isin(status, (Status.STALLED, Status.SLOW)) & (counts > capacity)] = 0
        for member in np.flatnonzero(counts <= capacity).tolist():
            recording.keep(task, member, past.records[member, : counts[member]][:, self._columns])
        recording.check_room(task)
        return counts
