"""Some members that a solver is to advance, and where it reports on them."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.runtime.arrays import Flags, Ints
from lampdsl.runtime.program import Program
from lampdsl.runtime.reporting import Progress, while_reporting
from lampdsl.runtime.reuse import changed
from lampdsl.solvers.members import Members
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem

T = TypeVar("T")

# A member with one of these may yet be tried again, in another way.
_UNFINISHED = (Status.PENDING, Status.STIFF, Status.RARE, Status.HISTORY_TOO_SHORT, Status.TOO_MANY)
_IS_FINISHED = np.array([status not in _UNFINISHED for status in Status])
_LOADED: WeakKeyDictionary[Program, set[Hashable]] = WeakKeyDictionary()


@cache
def _is_among(statuses: tuple[int, ...]) -> Flags:
    return np.array([status in statuses for status in Status])


@dataclass(frozen=True)
class Task:
    """Member m of `members` is member `indices[m]` of the outcome."""

    problem: Problem
    members: Members
    indices: Ints
    outcome: Outcome
    progress: Progress

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def begin(self) -> float:
        """Gives the run's start, or the time of the pause that it is resumed from."""
        return self.members.state.time if self.members.state else self.problem.start

    def take(self, chosen: Ints) -> Self:
        return changed(self, members=self.members.take(chosen), indices=self.indices[chosen])

    def where(self, is_chosen: Flags) -> Self:
        return self if np.count_nonzero(is_chosen) == len(is_chosen) else self.take(is_chosen.nonzero()[0])

    def ended_with(self, *statuses: int) -> Self:
        return self.where(_is_among(statuses)[self.outcome.status[self.indices]])

    def report(self, times: Iterable[float]) -> None:
        """Reports progress, given how far the members under way have come."""
        length = self.problem.times[-1] - self.begin or 1.0
        under_way = sum(max(t - self.begin, 0.0) for t in times) / length
        finished = np.count_nonzero(_IS_FINISHED[self.outcome.status])
        self.progress(min((finished + under_way) / len(self.outcome), 1.0))

    def when_compiled(self, kind: Hashable, load: Callable[[], T]) -> T:
        """Only the first call of a kind can wait for the compiler, and so needs a thread of its own."""
        loaded = _LOADED.setdefault(self.problem.program, set())
        result = load() if kind in loaded else while_reporting(load, lambda: self.progress(math.nan))
        loaded.add(kind)
        return result
