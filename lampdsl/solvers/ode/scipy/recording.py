"""The SciPy solver, keeping the polynomial of each step."""

from collections.abc import Callable

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.runtime.arrays import Floats
from lampdsl.solvers.ode.dense_output import POWERS_OF_TERMS, TERMS, Recording
from lampdsl.solvers.ode.scipy.run import Run
from lampdsl.solvers.ode.scipy.solver import ScipySolver
from lampdsl.solvers.ode.scipy.steps import Step
from lampdsl.solvers.ode.task import OdeTask

# Each of SciPy's methods has its own form of polynomial, so it is interpolated at Chebyshev's points.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, TERMS)[1:])) / 2
_FIT = np.linalg.inv(POWERS_OF_TERMS[1:] @ np.vander(_SHARES, TERMS, increasing=True).T)


class RecordingSolver(ScipySolver):
    def __init__(self, recording: Recording) -> None:
        self._recording = recording

    def _begin(self, task: OdeTask, member: int, report: Callable[[float], None]) -> Run:
        return _RecordedRun(task, member, report, self._recording)


class _RecordedRun(Run):
    def __init__(
        self, task: OdeTask, member: int, report: Callable[[float], None], recording: Recording
    ) -> None:
        super().__init__(task, member, report)
        self.may_coast = False
        self.records: list[Floats] = []
        self._recording, self._kept, self._reached = recording, recording.states, 0.0

    def to_end(self) -> Status:
        status, recording = super().to_end(), self._recording
        recording.keep(self.task, self.member, np.reshape(self.records, (-1, recording.record_size)))
        recording.check_room(self.task)
        return status

    def _segment(self) -> Status:
        self._reached = 0.0
        return super()._segment()

    def _accept(self, step: Step, origin: float, t: float, until: float) -> None:
        if t > self.t:
            first = self.y[self._kept, None]
            values = step.at(self._reached + (step.end - self._reached) * _SHARES)[self._kept]
            terms = np.hstack([first, (values - first) @ _FIT])
            self.records.append(np.append([self.t, t, 1 / (t - self.t)], terms))
        self._reached = step.end
        super()._accept(step, origin, t, until)
