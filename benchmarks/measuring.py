"""What a row gives, and how work is timed."""

import math
import resource
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass

_ROUNDS, _SECONDS_IN_A_ROUND, _MOST_SECONDS = 8, 0.05, 1.5


@dataclass(frozen=True)
class Measurement:
    """`seconds` is for each member. If the solver cannot meet the row's bound, it is not `accurate`.

    A peer that is not installed has no time, and `settings` says what it lacks.
    """

    solver: str
    seconds: float
    error: float
    settings: str
    accurate: bool = True
    is_installed: bool = True


@dataclass(frozen=True)
class Target:
    """A least ratio, to this `peer` or else to the fastest."""

    ratio: float
    peer: str = ""


@dataclass(frozen=True)
class Race:
    """Ours is the first of the `measurements`."""

    work: str
    measurements: Sequence[Measurement]
    must: Target | None = None
    goal: Target | None = None

    @property
    def accurate(self) -> bool:
        return self.measurements[0].accurate

    @property
    def peers(self) -> list[Measurement]:
        """Gives those that met the bound, the fastest first."""
        return sorted(
            (each for each in self.measurements[1:] if each.accurate), key=lambda each: each.seconds
        )

    def ratio(self, peer: str = "") -> float:
        """Gives this peer's time over ours, or the fastest one's. NaN if either has none that counts."""
        theirs = next((each.seconds for each in self.peers if peer in ("", each.solver)), math.nan)
        return theirs / self.measurements[0].seconds if self.accurate else math.nan


@dataclass(frozen=True)
class Figure:
    """A measurement without peers. It `must` be no more than that, or no less if `more_is_better`."""

    what: str
    value: float
    unit: str
    must: float | None = None
    goal: float | None = None
    accurate: bool = True
    more_is_better: bool = False


def cpu_time() -> float:
    """Of this process, and of its children that have ended. Waiting for a shared core does not count."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best_time(
    work: Callable[[], object], repeats: int = 3, seconds: float = 0.3, clock: Callable[[], float] = cpu_time
) -> float:
    """The fastest of at least `repeats` calls, which go on for at least `seconds`. Warm the work first.

    Work that is done by a process that lives on needs the wall `clock`.
    """
    times: list[float] = []
    while len(times) < repeats or sum(times) < seconds:
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def best_times(works: Sequence[Callable[[], object]]) -> list[float]:
    """In turns, so that a busy spell of a shared machine does not fall on one alone. Slow ones get fewer."""
    best, spent = [math.inf] * len(works), [0.0] * len(works)
    for _ in range(_ROUNDS):
        for index, work in enumerate(works):
            if spent[index] < _MOST_SECONDS:
                start = cpu_time()
                best[index] = min(best[index], best_time(work, repeats=1, seconds=_SECONDS_IN_A_ROUND))
                spent[index] += cpu_time() - start
    return best


def uncached(text: str) -> str:
    """Gives the same model, in a text that no cache has seen."""
    return f"{text}\n# {uuid.uuid4()}\n"


def log(text: str) -> None:
    """What was tried on the way goes to standard error, so that standard output is the tables alone."""
    print(f"    {text}", file=sys.stderr, flush=True)
