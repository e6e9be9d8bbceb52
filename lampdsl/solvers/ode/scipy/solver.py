"""Runs a task one member at a time, from the generated NumPy module."""

import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from lampdsl.codegen.outline import ABSENT
from lampdsl.runtime.waiting import POLL_SECONDS
from lampdsl.solvers import constants
from lampdsl.solvers.constants import Status
from lampdsl.solvers.ode.scipy.events import Instants
from lampdsl.solvers.ode.scipy.steps import Leg, Step, adaptive_steps, first_below, fixed_steps
from lampdsl.solvers.ode.tableaus import FIXED_STEP
from lampdsl.solvers.task import Floats, Outcome, Progress, Task

# Row exchanges in LAPACK mix the rounding errors of the other states into one that is far smaller.
_RARITY = 1e-15
_STEPS_BETWEEN_PACE_CHECKS = 20_000
# A leg's own time is finer than the run's, so a solver can creep on where nothing moves, as beside a NaN.
_MOST_CREEPING_STEPS = 400
# Starting a solver again, after a stop or an event, takes as long as this many steps.
_STEPS_IN_A_RESTART = 10


class OutOfPatience(Exception):
    """A run takes more steps than were allowed. Steps, not seconds, so that it does so on every machine."""


def integrate(
    task: Task, outcome: Outcome, progress: Progress, most_steps: int | None, trail: list[float] | None
) -> None:
    allowed = most_steps or np.inf
    if _STEPS_IN_A_RESTART * len(task.stops.times) > allowed * len(task.slots):
        raise OutOfPatience
    next_report = time.monotonic()

    def report(t: float) -> None:
        nonlocal next_report
        if trail is not None:
            trail.append(t)
        if run.steps + _STEPS_IN_A_RESTART * run.legs > allowed:
            raise OutOfPatience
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
        outcome.culprits[slot] = run.instants.culprit if run.instants else 0


class _Run:
    """It goes in legs, each from one stop or instant to the next."""

    def __init__(self, task: Task, member: int, out: Floats, report: Callable[[float], None]) -> None:
        self.task, self.out, self.report, self.controls = task, out, report, task.controls
        self.p, self.atol = task.members.params_of(member), task.controls.atol[:, member]
        code = task.program.instant_code
        self.instants = code and Instants(code, task, self.p)
        species, proportional = self.controls.is_species, self.controls.is_proportional
        self.may_sink = np.flatnonzero(species if task.dt else species & ~proportional)
        self.may_vanish = np.flatnonzero(species & proportional & (not task.dt))
        self.t, self.y, self.end = task.start, task.members.initial[:, member], task.times[-1]
        self.peak = abs(self.y)
        self.stop, self.last_stop = task.stops.first[member], task.start
        self.checked_time, self.first_step = self.t, np.inf
        self.written = self.steps = self.legs = 0

    @property
    def lowest(self) -> Floats:
        return -(constants.NEGATIVE_SLACK * self.atol + self.controls.allowance * self.peak)

    def to_end(self) -> Status:
        status = self._meet_instant()
        while status == Status.PENDING and self.t < self.end:
            if self.t >= self.task.stops.times[self.stop]:
                self.stop, self.last_stop = self.stop + 1, self.t
            self.legs += 1
            status = self._leg()
        return Status.DONE if status == Status.PENDING else status

    def _meet_instant(self) -> Status:
        status, until = Status.PENDING, self.t
        if self.instants:
            self.y, status = self.instants.settle(self.t, self.y, self.lowest)
            self.peak, until = np.fmax(self.peak, abs(self.y)), self.t + self.instants.width(self.t)
        self._write(until, lambda times: np.tile(self.y[:, None], len(times)))
        return status

    def _leg(self) -> Status:
        instants, origin, before = self.instants, self.t, 0.0
        goal = min(self.task.stops.times[self.stop], instants.next_time if instants else np.inf)
        slope, creeping = np.zeros(len(self.may_sink)), 0
        for step in self._steps(goal):
            t_new = goal if step.end >= goal - origin else min(origin + step.end, np.nextafter(goal, origin))
            h, whole = step.end - before, step
            creeping = creeping + 1 if h < constants.STOP_MARGIN * abs(t_new) else 0
            if creeping > _MOST_CREEPING_STEPS:
                return Status.STALLED
            found = instants and instants.locate(lambda s: whole.at(before + s * h), self.t, t_new, h)  # noqa: B023
            if found:
                step, t_new = step.cut(before + found[0] * h), found[1]
                self.first_step = h * max(16 * found[0], 1e-3)
            if len(self.may_sink):
                negative_at = self._first_negative(step, before, slope)
                if negative_at is not None:
                    self._accept(step.cut(negative_at), origin, origin + negative_at, origin + negative_at)
                    return Status.NEGATIVE
                slope = (step.y - self.y)[self.may_sink] / (step.end - before)
            is_instant = instants and (found or t_new + instants.width(t_new) >= instants.next_time)
            self._accept(
                step, origin, t_new, t_new - instants.width(t_new) if instants and is_instant else t_new
            )
            if status := self._trouble():
                return status
            if is_instant:
                return self._meet_instant()
            before = step.end
        return Status.PENDING if self.t == goal else Status.STALLED

    def _trouble(self) -> Status:
        self.report(self.t)
        y, peak = self.y[self.may_vanish], self.peak[self.may_vanish]
        if ((y < np.maximum(_RARITY * peak, constants.RAREST)) & (y != 0)).any():
            return Status.RARE
        if self.steps % _STEPS_BETWEEN_PACE_CHECKS == 0:
            most = constants.MOST_FIXED_STEPS if self.task.dt else constants.MOST_STEPS
            if (self.end - self.t) * _STEPS_BETWEEN_PACE_CHECKS > most * (self.t - self.checked_time):
                return Status.SLOW
            self.checked_time = self.t
        return Status.PENDING

    def _steps(self, goal: float) -> Iterator[Step]:
        """The solver sees only the states that are present: an absent species must stay exactly zero."""
        controls, start, length = self.controls, self.y, goal - self.t
        absent = (controls.is_proportional & (start == 0)) | ((controls.relative == 0) & (start == ABSENT))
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
        task, leg = self.task, self._describe(length, present, whole)
        if not np.isfinite(leg.rates(0.0, start[present])).all():
            return
        if task.dt:
            steps = fixed_steps(leg, start[present], FIXED_STEP[task.method], task.dt, self.t - task.start)
        else:
            steps = adaptive_steps(leg, start[present], task.method)
        for step in steps:
            yield Step(step.end, whole(step.y), lambda times, at=step.at: whole(at(times)))  # type: ignore[misc]

    def _describe(self, length: float, present: np.ndarray, whole: Callable[[Floats], Floats]) -> Leg:
        task, origin, p, stops = self.task, self.t, self.p, self.task.stops
        module, instants, rtol = task.program.module, self.instants, self.controls.rtol
        share, stop = constants.STOP_MARGIN if stops.margin else 0.0, stops.times[self.stop]
        earliest = self.last_stop + share * abs(self.last_stop) + stops.margin
        latest = earliest if stops.is_blurred[self.stop] else stop - share * abs(stop) - stops.margin

        def rates(t: float, y: Floats) -> Floats:
            t = min(max(origin + t, earliest), latest)
            return (instants.rates(t, whole(y)) if instants else module.rhs(t, whole(y), p))[present]

        def jacobian(t: float, y: Floats) -> Floats:
            matrix = module.jacobian(min(max(origin + t, earliest), latest), whole(y), p)
            # An infinite slope, as of a root at zero, holds at one point only.
            return np.nan_to_num(matrix[np.ix_(present, present)], nan=0.0, posinf=0.0, neginf=0.0)

        first_step, self.first_step = min(constants.FIRST_STEP * length, self.first_step), np.inf
        return Leg(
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
        chosen = self.may_sink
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
