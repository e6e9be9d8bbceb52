"""Runs a task one member at a time, from the generated NumPy module."""

import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from lampdsl.codegen.outline import LOG_OF_ZERO
from lampdsl.runtime.waiting import POLL_SECONDS
from lampdsl.solvers import constants
from lampdsl.solvers.constants import Status
from lampdsl.solvers.ode.scipy.events import Events
from lampdsl.solvers.ode.scipy.steps import Segment, Step, adaptive_steps, first_below, fixed_steps
from lampdsl.solvers.ode.tableaus import FIXED_STEP
from lampdsl.solvers.task import Floats, Outcome, Progress, Task

# Row exchanges in LAPACK mix the rounding errors of the other states into one that is far smaller.
_RARITY = 1e-15
_STEPS_BETWEEN_PROGRESS_CHECKS = 20_000
# A leg's own time is finer than the run's, so a solver can creep on where nothing moves, as beside a NaN.
_MAX_CREEPING_STEPS = 400
# Starting a solver again, after a stop or an event, takes as long as this many steps.
_STEPS_IN_A_RESTART = 10


class StepBudgetExceeded(Exception):
    """A run takes more steps than were allowed. Steps, not seconds, so that it does so on every machine."""


def integrate(
    task: Task, outcome: Outcome, progress: Progress, max_steps: int | None, trail: list[float] | None
) -> None:
    allowed = max_steps or np.inf
    if _STEPS_IN_A_RESTART * len(task.tstops.times) > allowed * len(task.slots):
        raise StepBudgetExceeded
    next_report = time.monotonic()

    def report(t: float) -> None:
        nonlocal next_report
        if trail is not None:
            trail.append(t)
        if run.steps + _STEPS_IN_A_RESTART * run.segments > allowed:
            raise StepBudgetExceeded
        if time.monotonic() > next_report:
            progress((member + (t - task.start) / (task.times[-1] - task.start)) / len(task.slots))
            next_report = time.monotonic() + POLL_SECONDS

    for member, slot in enumerate(task.slots):
        run = _Run(task, member, outcome.y[:, slot], report)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy")  # A failure is reported through the status.
            outcome.status[slot] = run.to_end()
        outcome.end_times[slot], outcome.step_counts[slot] = run.t, run.steps
        outcome.end_states[:, slot], outcome.peaks[:, slot] = run.y, run.peak
        outcome.culprits[slot] = run.events.culprit if run.events else 0


class _Run:
    """It goes in legs, each from one stop or instant to the next."""

    def __init__(self, task: Task, member: int, out: Floats, report: Callable[[float], None]) -> None:
        self.task, self.out, self.report, self.controls = task, out, report, task.controls
        self.p, self.atol = task.members.params_of(member), task.controls.atol[:, member]
        code = task.program.event_code
        self.events = code and Events(code, task, self.p)
        species, proportional = self.controls.is_species, self.controls.is_proportional
        self.may_go_negative = np.flatnonzero(species if task.dt else species & ~proportional)
        self.may_vanish = np.flatnonzero(species & proportional & (not task.dt))
        self.t, self.y, self.end = task.start, task.members.initial[:, member], task.times[-1]
        self.peak = abs(self.y)
        self.tstop, self.last_tstop = task.tstops.first[member], task.start
        self.checked_time, self.first_step = self.t, np.inf
        self.written = self.steps = self.segments = 0

    @property
    def lowest(self) -> Floats:
        return -(constants.NEGATIVE_SLACK * self.atol + self.controls.allowance * self.peak)

    def to_end(self) -> Status:
        status = self._handle_instant()
        while status == Status.PENDING and self.t < self.end:
            if self.t >= self.task.tstops.times[self.tstop]:
                self.tstop, self.last_tstop = self.tstop + 1, self.t
            self.segments += 1
            status = self._segment()
        return Status.DONE if status == Status.PENDING else status

    def _handle_instant(self) -> Status:
        status, until = Status.PENDING, self.t
        if self.events:
            self.y, status = self.events.settle(self.t, self.y, self.lowest)
            self.peak, until = np.fmax(self.peak, abs(self.y)), self.t + self.events.width(self.t)
        self._write(until, lambda times: np.tile(self.y[:, None], len(times)))
        return status

    def _segment(self) -> Status:
        events, origin, before = self.events, self.t, 0.0
        goal = min(self.task.tstops.times[self.tstop], events.next_time if events else np.inf)
        slope, creeping = np.zeros(len(self.may_go_negative)), 0
        for step in self._steps(goal):
            t_new = goal if step.end >= goal - origin else min(origin + step.end, np.nextafter(goal, origin))
            h, whole = step.end - before, step
            creeping = creeping + 1 if h < constants.TSTOP_MARGIN * abs(t_new) else 0
            if creeping > _MAX_CREEPING_STEPS:
                return Status.STALLED
            found = events and events.locate(lambda s: whole.at(before + s * h), self.t, t_new, h)  # noqa: B023
            if found:
                step, t_new = step.cut(before + found[0] * h), found[1]
                self.first_step = h * max(16 * found[0], 1e-3)
            if len(self.may_go_negative):
                negative_at = self._first_negative(step, before, slope)
                if negative_at is not None:
                    self._accept(step.cut(negative_at), origin, origin + negative_at, origin + negative_at)
                    return Status.NEGATIVE
                slope = (step.y - self.y)[self.may_go_negative] / (step.end - before)
            is_instant = events and (found or t_new + events.width(t_new) >= events.next_time)
            self._accept(step, origin, t_new, t_new - events.width(t_new) if events and is_instant else t_new)
            if status := self._check_step():
                return status
            if is_instant:
                return self._handle_instant()
            before = step.end
        return Status.PENDING if self.t == goal else Status.STALLED

    def _check_step(self) -> Status:
        self.report(self.t)
        y, peak = self.y[self.may_vanish], self.peak[self.may_vanish]
        if ((y < np.maximum(_RARITY * peak, constants.RAREST)) & (y != 0)).any():
            return Status.RARE
        if self.steps % _STEPS_BETWEEN_PROGRESS_CHECKS == 0:
            most = constants.MAX_FIXED_STEPS if self.task.dt else constants.MAX_STEPS
            if (self.end - self.t) * _STEPS_BETWEEN_PROGRESS_CHECKS > most * (self.t - self.checked_time):
                return Status.SLOW
            self.checked_time = self.t
        return Status.PENDING

    def _steps(self, goal: float) -> Iterator[Step]:
        """The solver sees only the states that are present: an absent species must stay exactly zero."""
        controls, start, length = self.controls, self.y, goal - self.t
        absent = (controls.is_proportional & (start == 0)) | (
            (controls.relative == 0) & (start == LOG_OF_ZERO)
        )
        present = np.flatnonzero(~absent)

        def whole(y: Floats) -> Floats:
            if len(y) == len(start):
                return y
            full = start.copy() if y.ndim == 1 else np.tile(start[:, None], y.shape[1])
            full[present] = y
            return full

        if not len(present):
            yield Step(length, start, lambda times: whole(np.empty((0, len(times)))))
            return
        task, segment = self.task, self._describe(length, present, whole)
        if not np.isfinite(segment.rates(0.0, start[present])).all():
            return
        if task.dt:
            steps = fixed_steps(
                segment, start[present], FIXED_STEP[task.method], task.dt, self.t - task.start
            )
        else:
            steps = adaptive_steps(segment, start[present], task.method)
        for step in steps:
            yield Step(step.end, whole(step.y), lambda times, at=step.at: whole(at(times)))  # type: ignore[misc]

    def _describe(self, length: float, present: np.ndarray, whole: Callable[[Floats], Floats]) -> Segment:
        task, origin, p, tstops = self.task, self.t, self.p, self.task.tstops
        module, events, rtol = task.program.module, self.events, self.controls.rtol
        share, tstop = constants.TSTOP_MARGIN if tstops.margin else 0.0, tstops.times[self.tstop]
        earliest = self.last_tstop + share * abs(self.last_tstop) + tstops.margin
        latest = earliest if tstops.is_blurred[self.tstop] else tstop - share * abs(tstop) - tstops.margin

        def rates(t: float, y: Floats) -> Floats:
            t = min(max(origin + t, earliest), latest)
            return (events.rates(t, whole(y)) if events else module.rhs(t, whole(y), p))[present]

        def jacobian(t: float, y: Floats) -> Floats:
            matrix = module.jacobian(min(max(origin + t, earliest), latest), whole(y), p)
            # An infinite slope, as of a root at zero, holds at one point only.
            return np.nan_to_num(matrix[np.ix_(present, present)], nan=0.0, posinf=0.0, neginf=0.0)

        first_step, self.first_step = min(constants.FIRST_STEP * length, self.first_step), np.inf
        return Segment(
            rates,
            jacobian,
            length=length,
            first_step=first_step,
            longest_step=constants.LONGEST_STEP * (self.end - task.start),
            rtol=rtol,
            relative=self.controls.relative[present],
            atol=lambda: (self.atol + rtol * self.controls.memory * self.peak)[present],
        )

    def _accept(self, step: Step, origin: float, t: float, until: float) -> None:
        self.t, self.y, self.peak = t, step.y, np.maximum(self.peak, abs(step.y))
        self.steps += 1
        self._write(until, lambda times: step.at(times - origin))

    def _write(self, until: float, states_at: Callable[[Floats], Floats]) -> None:
        times, first = self.task.times, self.written
        if first < len(times) and times[first] <= until:
            self.written = int(np.searchsorted(times, until, side="right"))
            values, species = states_at(times[first : self.written]), self.controls.is_species
            values[species] = np.maximum(values[species], 0.0)
            self.out[:, first : self.written] = values

    def _first_negative(self, step: Step, before: float, slope: Floats) -> float | None:
        """When a species passes its allowance below zero in this step, also if it is back by the end."""
        chosen = self.may_go_negative
        floor = self.lowest[chosen]
        ends_below = (step.y[chosen] < floor).any()
        may_dip = not self.task.dt and (self.y[chosen] + 2 * slope * (step.end - before) < floor).any()
        if not (ends_below or may_dip):
            return None
        scale = (self.peak[chosen] - floor)[:, None]
        found = first_below(
            lambda times: ((step.at(times)[chosen] - floor[:, None]) / scale).min(axis=0),
            before,
            step.end,
            rounds=12 if ends_below else 3,
        )
        return step.end if found is None and ends_below else found
