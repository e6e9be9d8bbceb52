"""Runs a task one member at a time, from the generated NumPy module."""

import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from lampdsl.codegen.outline import ABSENT
from lampdsl.engine import rules
from lampdsl.engine.rules import Status
from lampdsl.engine.scipy_steps import Leg, Step, adaptive_steps, fixed_steps
from lampdsl.engine.tableaus import FIXED_STEP
from lampdsl.engine.task import Floats, Outcome, Progress, Task
from lampdsl.engine.waiting import POLL_SECONDS

# Row exchanges in LAPACK mix the rounding errors of the other states into one that is far smaller.
_RARITY = 1e-15
_STEPS_BETWEEN_PACE_CHECKS = 20_000


def integrate(task: Task, outcome: Outcome, progress: Progress) -> None:
    next_report = time.monotonic()

    def report(t: float) -> None:
        nonlocal next_report
        if time.monotonic() > next_report:
            progress((member + (t - task.start) / (task.times[-1] - task.start)) / len(task.slots))
            next_report = time.monotonic() + POLL_SECONDS

    for member, slot in enumerate(task.slots):
        run = _Run(task, member, outcome.y[:, slot])
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy")  # A failure is reported through the status.
            outcome.status[slot] = run.to_end(report)
        outcome.end_times[slot], outcome.step_counts[slot] = run.t, run.steps
        outcome.end_states[:, slot], outcome.peaks[:, slot] = run.whole(run.y), run.whole(run.peak)


class _Run:
    """The solver sees only the states that are present: an absent species must stay exactly zero."""

    def __init__(self, task: Task, member: int, out: Floats) -> None:
        controls = task.controls
        self.task, self.member, self.out = task, member, out
        self.initial = task.members.initial[:, member]
        absent = (controls.is_proportional & (self.initial == 0)) | (
            (controls.relative == 0) & (self.initial == ABSENT)
        )
        self.present = np.flatnonzero(~absent)
        self.atol, self.memory = controls.atol[self.present, member], controls.memory[self.present]
        species, proportional = controls.is_species[self.present], controls.is_proportional[self.present]
        self.species = species
        self.may_sink = np.flatnonzero(species if task.dt else species & ~proportional)
        self.may_vanish = np.flatnonzero(species & proportional & (not task.dt))
        self.t, self.y = task.start, self.initial[self.present]
        self.peak = abs(self.y)
        self.written = self.steps = 0

    def whole(self, y: Floats) -> Floats:
        if len(y) == len(self.initial):
            return y
        full = self.initial.copy()
        full[self.present] = y
        return full

    def to_end(self, report: Callable[[float], None]) -> Status:
        task, end = self.task, self.task.times[-1]
        self.out[:] = self.initial[:, None]
        checked_time = self.t
        for stop in task.stops.times[task.stops.first[self.member] :] if len(self.y) else ():
            origin, before, slope = self.t, 0.0, np.zeros(len(self.may_sink))
            for step in self._steps(stop):
                negative_at = self._first_negative(step, before, slope) if len(self.may_sink) else None
                if negative_at is not None:
                    self._accept(
                        Step(negative_at, step.at(np.array([negative_at]))[:, 0], step.at), origin, stop
                    )
                    return Status.NEGATIVE
                if len(self.may_sink):
                    slope, before = (step.y - self.y)[self.may_sink] / (step.end - before), step.end
                self._accept(step, origin, stop)
                report(self.t)
                rare = self.y < np.maximum(_RARITY * self.peak, rules.RAREST)
                if rare[self.may_vanish].any():
                    return Status.RARE
                if self.steps % _STEPS_BETWEEN_PACE_CHECKS == 0 and not task.dt:
                    if (end - self.t) * _STEPS_BETWEEN_PACE_CHECKS > rules.MOST_STEPS * (
                        self.t - checked_time
                    ):
                        return Status.SLOW
                    checked_time = self.t
            if self.t < stop:
                return Status.STALLED
            if stop == end:
                break
        self.t = end
        return Status.DONE

    def _steps(self, stop: float) -> Iterator[Step]:
        task, origin, present = self.task, self.t, self.present
        module, p = task.program.module, task.members.params_of(self.member)
        share = rules.STOP_MARGIN if task.stops.margin else 0.0
        earliest = origin + share * abs(origin) + task.stops.margin
        latest = stop - share * abs(stop) - task.stops.margin

        def rates(t: float, y: Floats) -> Floats:
            return module.rhs(min(max(origin + t, earliest), latest), self.whole(y), p)[present]

        def jacobian(t: float, y: Floats) -> Floats:
            matrix = module.jacobian(min(max(origin + t, earliest), latest), self.whole(y), p)
            # An infinite slope, as of a root at zero, holds at one point only.
            return np.nan_to_num(matrix[np.ix_(present, present)], nan=0.0, posinf=0.0, neginf=0.0)

        span, rtol = task.times[-1] - task.start, task.controls.rtol
        leg = Leg(
            rates,
            jacobian,
            length=stop - origin,
            first_step=rules.FIRST_STEP * (stop - origin),
            longest_step=rules.LONGEST_STEP * span,
            rtol=rtol,
            relative=task.controls.relative[present],
            atol=lambda: self.atol + rtol * self.memory * self.peak,
        )
        if not np.isfinite(rates(0.0, self.y)).all():
            return iter(())
        if task.dt:
            return fixed_steps(leg, self.y, FIXED_STEP[task.method], task.dt, origin - task.start)
        return adaptive_steps(leg, self.y, task.method)

    def _accept(self, step: Step, origin: float, stop: float) -> None:
        times = self.task.times
        self.t = stop if step.end >= stop - origin else min(origin + step.end, np.nextafter(stop, origin))
        self.y, self.peak = step.y, np.maximum(self.peak, abs(step.y))
        self.steps += 1
        if self.written < len(times) and times[self.written] <= self.t:
            first = self.written + (times[self.written] == self.task.start)
            self.written = int(np.searchsorted(times, self.t, side="right"))
            if first < self.written:
                values = step.at(times[first : self.written] - origin)
                values[self.species] = np.maximum(values[self.species], 0.0)
                self.out[self.present, first : self.written] = values

    def _first_negative(self, step: Step, before: float, slope: Floats) -> float | None:
        """When a species passes its allowance below zero in this step, also if it is back by the step's end."""
        chosen = self.may_sink
        floor = -rules.NEGATIVE_SLACK * (self.atol + self.task.controls.rtol * self.peak)[chosen]
        ends_below = (step.y[chosen] < floor).any()
        may_dip = not self.task.dt and (self.y[chosen] + 2 * slope * (step.end - before) < floor).any()
        if not (ends_below or may_dip):
            return None
        low, high, found = before, step.end, None
        for _ in range(12 if ends_below else 3):
            times = np.linspace(low, high, 33)
            height = (
                (step.at(times)[chosen] - floor[:, None]) / (self.peak[chosen, None] - floor[:, None])
            ).min(axis=0)
            if (height < 0).any():
                index = int(np.argmax(height < 0))
                low, high, found = times[max(index - 1, 0)], times[index], times[index]
            else:
                index = int(np.argmin(height))
                low, high = times[max(index - 1, 0)], times[min(index + 1, 32)]
        return step.end if found is None and ends_below else found
