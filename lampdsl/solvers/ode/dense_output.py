"""Dense output: the polynomials of all the steps of a run, which give its states at any time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from lampdsl.errors.validation import refuse
from lampdsl.runtime.arrays import Flags, Floats, Ints
from lampdsl.solvers.ode.records import END, HIGHEST_DEGREE, PER_STEP, RECORD_HEADER, START
from lampdsl.solvers.ode.task import OdeTask
from lampdsl.solvers.outcome import Outcome

_MAX_BYTES = 2**29
_RECORDS, _COUNTS, _LOGS = "step records", "step record counts", "step record logs"
TERMS = HIGHEST_DEGREE + 1
# Row d has the coefficients, by powers of θ, of the factor of a record's term d: 1, θ, θ(1 − θ), θ²(1 − θ), …
POWERS_OF_TERMS = np.array(
    [
        [(-1) ** (k - rise) * comb(d // 2, k - rise) if k >= rise else 0 for k in range(TERMS)]
        for d, rise in ((d, (d + 1) // 2) for d in range(TERMS))
    ],
    float,
)


@dataclass(frozen=True)
class Piecewise:
    """Polynomials in θ = (t − start) · per_step. Each holds until the next piece of its member starts.

    The pieces are sorted by member and start. `coefficients` is [row, power, piece]. Where `is_log`, which is
    [row, piece], the polynomial is the logarithm of the value.
    """

    members: Ints
    starts: Floats
    per_step: Floats
    coefficients: Floats
    is_log: Flags

    @cached_property
    def _keys(self) -> np.ndarray:
        return _keys(self.members, self.starts)

    @cached_property
    def first(self) -> Ints:
        """Gives each member's first piece, and then the count of all pieces."""
        return np.searchsorted(self.members, np.arange(self.members[-1] + 2))

    def piece(self, members: Ints, times: Floats) -> Ints:
        """At a jump, it gives the later piece. Before the start, it gives the first."""
        found = np.searchsorted(self._keys, _keys(members, times), side="right") - 1
        return np.clip(found, self.first[members], self.first[members + 1] - 1)

    def value(self, row: int, pieces: Ints, times: Floats) -> Floats:
        theta = np.where(self.per_step[pieces] > 0, (times - self.starts[pieces]) * self.per_step[pieces], 0)
        values = np.polynomial.polynomial.polyval(theta, self.coefficients[row][:, pieces], tensor=False)
        return np.exp(values, out=values, where=self.is_log[row, pieces])


def _keys(members: Ints, times: Floats) -> np.ndarray:
    """NumPy orders complex numbers by their real parts first."""
    keys = np.empty(np.broadcast(members, times).shape, complex)
    keys.real, keys.imag = members, times
    return keys


class Recording:
    """Keeps the records of the `states`, by their indices.

    They are tables of the outcome, so that a member which is solved again has those of its final result.
    """

    def __init__(self, states: Sequence[int]) -> None:
        self.states, self.record_size = list(states), RECORD_HEADER + len(states) * TERMS

    def check_room(self, task: OdeTask, steps: int = 0) -> None:
        """Raises UsageError unless there is room for so many more."""
        if task.outcome.table(_COUNTS).sum() + steps > (most := _MAX_BYTES // (8 * self.record_size)):
            message = f"a measure over time can keep {most:,} of the solver's steps, and this takes more"
            refuse(message, "end its window sooner, as in `peak(X, 0, 100)`, or take fewer runs", "E403")

    def keep(self, task: OdeTask, member: int, records: Floats) -> None:
        outcome, index, records = (
            task.outcome,
            task.indices[member],
            records[records[:, END] > records[:, START]],
        )
        outcome.table(_RECORDS, dtype=object)[index], outcome.table(_COUNTS)[index] = records, len(records)
        outcome.table(_LOGS, len(self.states), dtype=bool)[:, index] = (
            task.controls.relative[self.states] == 0
        )

    def finished(self, outcome: Outcome) -> Piecewise:
        """A last piece holds each member's states after its last events, or NaN if it failed."""
        counts, none = outcome.table(_COUNTS).astype(np.int64) + 1, np.empty((0, self.record_size))
        kept = [each if np.ndim(each) else none for each in outcome.table(_RECORDS, dtype=object)]
        lasts = np.zeros((len(counts), 1, self.record_size))
        ends = np.where(outcome.succeeded, outcome.end_states[self.states], np.nan)
        lasts[:, 0, START], lasts[:, 0, RECORD_HEADER::TERMS] = outcome.end_times, ends.T
        records = np.concatenate([part for pair in zip(kept, lasts, strict=True) for part in pair])
        members, places = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - 1
        # The time of a stop may have been rounded to an output's.
        starts = np.minimum(records[:, START], outcome.end_times[members])
        terms = records[:, RECORD_HEADER:].T.reshape(len(self.states), TERMS, len(records))
        is_log = outcome.table(_LOGS, len(self.states), dtype=bool)[:, members]
        is_log[:, places] = False
        return Piecewise(members, starts, records[:, PER_STEP].copy(), POWERS_OF_TERMS.T @ terms, is_log)
