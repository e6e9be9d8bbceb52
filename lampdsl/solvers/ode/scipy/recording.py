"""The SciPy solver, keeping the polynomial of each step."""

import warnings
from collections.abc import Callable

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.runtime.arrays import Floats
from lampdsl.solvers.ode.dense_output import POWERS_OF_TERMS, TERMS, Recording
from lampdsl.solvers.ode.scipy.events import Events
from lampdsl.solvers.ode.scipy.solver import _STEPS_IN_A_RESTART, ScipySolver, _Run
from lampdsl.solvers.ode.scipy.steps import Step
from lampdsl.solvers.ode.task import OdeTask
from lampdsl.solvers.problem import StepBudgetExceeded

# Each of SciPy's methods has its own form of polynomial, so it is interpolated at Chebyshev's points.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, TERMS)[1:])) / 2
_FIT = np.linalg.inv(POWERS_OF_TERMS[1:] @ np.vander(_SHARES, TERMS, increasing=True).T)
_STEPS_BETWEEN_REPORTS = 256


class RecordingSolver(ScipySolver):
    def __init__(self, recording: Recording) -> None:
        self._recording = recording

    def _integrate(self, task: OdeTask) -> None:
        outcome, allowed = task.outcome, task.problem.max_steps or np.inf
        if _STEPS_IN_A_RESTART * len(task.tstops.times) > allowed * len(task):
            raise StepBudgetExceeded

        def report(t: float) -> None:
            if run.steps + _STEPS_IN_A_RESTART * run.segments > allowed:
                raise StepBudgetExceeded
            if run.steps % _STEPS_BETWEEN_REPORTS == 0:
                task.report([t])

        outcome.status[task.indices] = Status.PENDING
        for member, index in enumerate(task.indices):
            run = _RecordedRun(task, member, report, self._recording.states)
            run.finish(index)
            self._recording.keep(task, member, np.reshape(run.records, (-1, self._recording.record_size)))
            self._recording.check_room(task)


class _RecordedRun(_Run):
    def __init__(self, task: OdeTask, member: int, report: Callable[[float], None], kept: list[int]) -> None:
        super().__init__(task, member, task.outcome.y[:, task.indices[member]], report)
        self.records: list[Floats] = []
        self._kept, self._reached = kept, 0.0

    def finish(self, index: int) -> None:
        outcome = self.task.outcome
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy")  # A failure is reported through the status.
            outcome.status[index] = self.to_end()
        outcome.end_times[index], outcome.step_counts[index] = self.t, self.steps
        outcome.end_states[:, index], self.task.peaks[:, index] = self.y, self.peak
        outcome.culprits[index] = self.events.culprit if isinstance(self.events, Events) else 0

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
