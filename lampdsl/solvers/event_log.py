"""The events that fired in each member, as records: the member, the time, the event and the states after it.

Only a program that `logs_events` has any. A member that is solved again keeps those of its last attempt.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lampdsl.errors import Diagnostic, RunError
from lampdsl.runtime.arrays import Flags, Floats, Ints
from lampdsl.runtime.memory import Block
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.steppers.workspace import LOG_HEADER, LogField
from lampdsl.solvers.task import Task

MAX_LOGGED = 50_000_000
_STEP_ERROR = 1e-6
NO_LOG = np.zeros(len(LogField), np.int64)


def check_length(numbers: int) -> None:
    if numbers > MAX_LOGGED:
        message = f"the log of events would hold more than {MAX_LOGGED:,} numbers"
        hint = "ask for fewer runs or a shorter span, or count the events in a state: `n += 1`"
        raise RunError(Diagnostic("E416", message, hint=hint))


def by_member(outcome: Outcome) -> NDArray[np.object_]:
    """Gives the table with each member's records, or 0 for one that has not started."""
    return outcome.table("event log", dtype=object)


def records_of(outcome: Outcome, numbers: Ints, is_species: Flags) -> Floats:
    """Gives those of all members, which have these `numbers`, in order."""
    none = np.empty((0, LOG_HEADER + len(is_species)))
    found = [own if isinstance(own, np.ndarray) else none for own in by_member(outcome)]
    records, counts = np.concatenate(found), [len(own) for own in found]
    records[:, 0], states = np.repeat(numbers, counts), records[:, LOG_HEADER:]
    # Where a step's error leaves a species just below zero, the rows of a run show 0.
    if (is_below := (states < 0) & is_species).any():
        peaks = np.repeat(np.fmax.reduce(outcome.y[: len(is_species)], axis=2).T, counts, axis=0)
        states[is_below & (-states < _STEP_ERROR * peaks)] = 0.0
    return records


def out_of_log_space(task: Task, logs: Flags) -> None:
    with np.errstate(over="ignore"):
        for records in by_member(task.outcome)[task.indices]:
            records[:, LOG_HEADER:][:, logs] = np.exp(records[:, LOG_HEADER:][:, logs])


def traced(t: float, states: Floats, trace: Floats) -> Iterator[list[float]]:
    """Yields the records of one round, last first, as `steppers/event_log.py` does in native code."""
    states = states.copy()
    for tag, value in trace[1 : int(trace[0])].reshape(-1, 2)[::-1]:
        if tag > 0:
            states[int(tag) - 1] = value
        elif tag < 0:
            yield [0.0, t, -1 - tag, *states]


class Recorder:
    """Takes the records of one call of a stepper. `fields` is the workspace's `event_log`."""

    def __init__(self, task: Task, clock: Block, states: Block, discrete: Block) -> None:
        self._task, width = task, LOG_HEADER + len(states)
        # Pages that are never written take no memory.
        self._records = np.empty((MAX_LOGGED // width, width))
        given = {
            LogField.CAPACITY: len(self._records),
            LogField.ADDRESS: self._records.ctypes.data,
            LogField.STATE_COUNT: len(states),
            LogField.STRIDE: discrete.offsets.step,
            LogField.CLOCK: clock.offsets.start,
            LogField.STATES: states.offsets.start,
            LogField.TRACE: discrete.offsets.start,
        }
        self.fields = np.array([given.get(field, 0) for field in LogField], np.int64)

    def keep(self) -> None:
        """Hands the records to the outcome. Raises RunError if there were too many."""
        used, task = self.fields[LogField.USED], self._task
        check_length(used * self._records.shape[1])
        records = self._records[np.argsort(self._records[:used, 0], kind="stable")]
        ends, table = np.searchsorted(records[:, 0], np.arange(len(task) + 1)), by_member(task.outcome)
        for index, first, last in zip(task.indices.tolist(), ends.tolist(), ends[1:].tolist(), strict=False):
            table[index] = records[first:last]
