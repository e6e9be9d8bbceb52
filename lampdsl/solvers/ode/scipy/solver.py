"""Runs a task one member at a time, from the generated NumPy module."""

import time
import warnings
from collections.abc import Callable

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.runtime.reporting import POLL_SECONDS
from lampdsl.solvers.event_log import by_member
from lampdsl.solvers.ode.base import OdeSolver
from lampdsl.solvers.ode.compensation import with_compensation
from lampdsl.solvers.ode.scipy.run import STEPS_IN_A_RESTART, Run
from lampdsl.solvers.ode.task import OdeTask
from lampdsl.solvers.problem import StepBudgetExceeded
from lampdsl.solvers.steppers.workspace import LOG_HEADER


class ScipySolver(OdeSolver):
    name, lanes = "scipy", 1

    def integrate(self, task: OdeTask) -> None:
        if task.problem.settings.dt:
            self._integrate(task)
        else:
            with_compensation(task, self._integrate)

    def _integrate(self, task: OdeTask) -> None:
        problem, outcome = task.problem, task.outcome
        allowed = problem.max_steps or np.inf
        if STEPS_IN_A_RESTART * len(task.tstops.times) > allowed * len(task):
            raise StepBudgetExceeded
        next_report = time.monotonic()

        def report(t: float) -> None:
            nonlocal next_report
            if run.steps + STEPS_IN_A_RESTART * run.segments > allowed:
                raise StepBudgetExceeded
            if time.monotonic() > next_report:
                task.report([t])
                next_report = time.monotonic() + POLL_SECONDS

        outcome.status[task.indices] = Status.PENDING
        for member, index in enumerate(task.indices):
            with np.errstate(all="ignore"), warnings.catch_warnings():
                # A failure is reported through the status. `odeint` warns in its caller's name.
                warnings.filterwarnings("ignore", module=r"scipy|.*\.scipy\.coasting")
                run = self._begin(task, member, report)
                outcome.status[index] = run.to_end()
            outcome.end_times[index], outcome.step_counts[index] = run.t, run.steps
            outcome.end_states[:, index], task.peaks[:, index] = run.y, run.peak
            outcome.culprits[index] = run.events.culprit if run.events else 0
            if run.events and run.events.log is not None:
                by_member(outcome)[index] = np.reshape(run.events.log, (-1, LOG_HEADER + len(run.y)))
            for name, values in run.state().items() if problem.is_resumable else ():
                outcome.to_save(name, len(values))[:, index] = values

    def _begin(self, task: OdeTask, member: int, report: Callable[[float], None]) -> Run:
        return Run(task, member, report)


SOLVER = ScipySolver()
