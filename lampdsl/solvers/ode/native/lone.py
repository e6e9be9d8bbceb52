"""Makes the first attempt on a lone member in the workspace of the last call with the same problem.

To lay out a workspace takes several times as long as a short run. Only the member's own rows change.
"""

from collections.abc import Callable, Hashable

import numpy as np

from lampdsl.runtime.reporting import no_progress
from lampdsl.runtime.reuse import Recent, changed
from lampdsl.solvers.ode.compensation import is_at_risk, reached_risk
from lampdsl.solvers.ode.fallbacks import first_attempt
from lampdsl.solvers.ode.native.setup import Attempt, Rerun
from lampdsl.solvers.ode.native.switching import FIRST, NEXT, STIFF_METHOD, may_give_up
from lampdsl.solvers.ode.task import OdeTask
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.task import Task

# Beyond these, a run takes far longer than its workspace, which would hold much memory.
_MOST_STATES, _MOST_VALUES = 500, 100_000
_KEPT: Recent["_Workspaces"] = Recent(16)


def attempt_alone(task: Task, attempt_of: Callable[[OdeTask, str], Attempt | None]) -> bool:
    """Tells whether it has done what `NativeSolver.integrate` would. If not, the outcome is untouched.

    `attempt_of` gives the compiled model with a method, or None if that does not suit it.
    """
    problem, members, y = task.problem, task.members, task.outcome.y
    if y.size > _MOST_VALUES or len(y) > _MOST_STATES or problem.outline.delays or problem.max_steps:
        return False
    program, settings = problem.program, problem.settings
    if problem.is_resumable or problem.signal or members.runs is not None or program.recipe.logs_events:
        return False
    finder = program.tstop_finder(with_landmarks=not settings.dt)
    tstops = finder and tuple(np.asarray(members.params[name]).item() for name in finder.params)
    key: Hashable = program, problem.start, problem.times.tobytes(), settings, tstops
    workspaces = _KEPT.take(key) or _Workspaces(task, attempt_of)
    is_made = workspaces.attempt(task)
    _KEPT.put(key, workspaces)
    return is_made


class _Workspaces:
    """One for each method that has been needed. They write to an outcome of their own."""

    def __init__(self, task: Task, attempt_of: Callable[[OdeTask, str], Attempt | None]) -> None:
        self._outcome, self._attempt_of = Outcome(task.problem, task.members), attempt_of
        self._reruns: dict[str, Rerun | None] = {}
        self._start_from(task)

    def _start_from(self, task: Task) -> None:
        """The tolerances follow from the initial values."""
        self._task = first_attempt(changed(task, outcome=self._outcome, progress=no_progress))
        self._initial = task.members.initial.tobytes()

    def attempt(self, given: Task) -> bool:
        if given.members.initial.tobytes() != self._initial:
            self._start_from(given)
        task = changed(self._task, problem=given.problem, members=given.members, progress=given.progress)
        asked = task.problem.settings.method
        method: str | None = FIRST if asked == "auto" else asked
        while method:
            if method not in self._reruns:
                attempt = self._attempt_of(task, method)
                self._reruns[method] = attempt.rerun(task, may_give_up(asked, method)) if attempt else None
            if not (rerun := self._reruns[method]):
                if method != FIRST:
                    return False
                method = "dop853"
                continue
            if method == STIFF_METHOD and np.count_nonzero(is_at_risk(task)):
                return False
            status = rerun(task)
            if method == STIFF_METHOD and np.count_nonzero(reached_risk(task)):
                return False
            method = NEXT[method].get(status) if asked == "auto" else None
        given.outcome.copy_from(self._outcome)
        return True
