"""What an engine is asked to do, and where it puts the answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from lampdsl.runtime.program import Program
from lampdsl.solvers.constants import Status

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Progress: TypeAlias = Callable[[float], None]

_VALUES_AT_ONCE = 1 << 20
# NumPy compares with a plain number several times faster than with a member of an enum.
_DONE, _STOPPED = int(Status.DONE), int(Status.STOPPED)


@dataclass(frozen=True)
class Members:
    """Each param is a number or has a value for each member. `initial` is [state, member].

    In a random model, `runs` gives each member's run number: with the seed, it picks the member's stream.
    """

    params: Mapping[str, Floats]
    initial: Floats
    runs: Ints | None = None

    def __len__(self) -> int:
        return self.initial.shape[1]

    def take(self, chosen: Ints) -> "Members":
        params = {name: value[chosen] if np.ndim(value) else value for name, value in self.params.items()}
        return Members(params, self.initial[:, chosen], None if self.runs is None else self.runs[chosen])

    def params_of(self, member: int) -> dict[str, Floats]:
        return {name: value[member] if np.ndim(value) else value for name, value in self.params.items()}


@dataclass(frozen=True)
class Controls:
    """A step may err in state i by atol[i, member] + rtol · relative[i] · max(|y|, memory[i] · peak of |y|).

    A species may fall below zero by `allowance` times its peak. `is_species` marks what must not go below
    zero, and `is_proportional` what goes as N * g(…).
    """

    rtol: float
    allowance: float
    atol: Floats
    relative: Floats
    memory: Floats
    is_species: Flags
    is_proportional: Flags


@dataclass(frozen=True)
class Tstops:
    """The times that no step may cross. Member m's run from `times[first[m]]` on, up to its end time.

    With a `margin`, the model sees no time within it, plus a relative `TSTOP_MARGIN`, of a stop or the start.
    Up to a stop that `is_blurred`, rounding flips a condition at random, so there the model's clock stands
    still.
    """

    times: Floats
    first: Ints
    margin: float
    is_blurred: Flags


class Outcome:
    """For each member: its values at the output times, and how, when and where it ended.

    `y` is [row, member, time]. Its rows, like those of `end_states`, are the states and then the outline's
    extras. `end_delays` has a row for every delay.
    """

    def __init__(self, y: Floats, delays: int = 0) -> None:
        rows, members, _ = y.shape
        self.y = y
        self.status = np.full(members, Status.PENDING, np.int64)
        self.culprits = np.zeros(members, np.int64)
        self.step_counts = np.zeros(members, np.int64)
        self.end_times = np.zeros(members)
        self.end_states = np.zeros((rows, members))
        self.end_delays = np.zeros((delays, members))
        self.peaks = np.zeros((rows, members))

    @property
    def is_done(self) -> Flags:
        return self.status == _DONE

    @property
    def succeeded(self) -> Flags:
        return self.is_done | (self.status == _STOPPED)

    @property
    def is_all_done(self) -> bool:
        return bool(self.is_done.all())

    def fill_rest(self, times: Floats) -> None:
        """From its end on, a member that stopped keeps its last values, and one that failed is NaN."""
        ended = np.flatnonzero(~self.is_done)
        size = max(_VALUES_AT_ONCE // max(len(self.y) * len(times), 1), 1)
        for first in range(0, len(ended), size):
            members = ended[first : first + size]
            status, end = self.status[members, None], self.end_times[members, None]
            is_end_valid = np.isin(status, (Status.NEGATIVE, Status.STALLED, Status.SLOW))
            is_after = np.where(is_end_valid, times > end, times >= end)
            rest = np.where(status == Status.STOPPED, self.end_states[:, members, None], np.nan)
            self.y[:, members] = np.where(is_after, rest, self.y[:, members])


@dataclass(frozen=True)
class Task:
    """Member m of `members` is member `slots[m]` of the outcome."""

    program: Program
    members: Members
    slots: Ints
    start: float
    times: Floats
    tstops: Tstops
    controls: Controls
    method: str
    dt: float | None
    threads: int
    seed: int
