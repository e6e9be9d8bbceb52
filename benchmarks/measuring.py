"""Timing, and printing a row."""

import math
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """`seconds` is for each member. If the solver cannot meet the row's bound, it is not `accurate`."""

    solver: str
    seconds: float
    error: float
    settings: str
    accurate: bool = True
    by_wall_clock: bool = False


@dataclass(frozen=True)
class Figure:
    """A measurement that has a target in place of peers."""

    what: str
    value: float
    unit: str
    target: str = ""


def cpu_time() -> float:
    """Of this process, and of its children that have ended. Waiting for a shared core does not count."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best_time(
    work: Callable[[], object], repeats: int = 3, seconds: float = 1.0, clock: Callable[[], float] = cpu_time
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


def best_times(works: Sequence[Callable[[], object]], rounds: int = 12, seconds: float = 0.3) -> list[float]:
    """In turns, so that a busy spell of a shared machine does not fall on one alone."""
    times = [[best_time(work, repeats=1, seconds=seconds) for work in works] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def log(text: str) -> None:
    """What was tried on the way goes to standard error, so that standard output is the table alone."""
    print(f"    {text}", file=sys.stderr, flush=True)


def show_figures(title: str, figures: Iterable[Figure]) -> None:
    print(f"\n{title}", flush=True)
    for each in figures:
        target = f"target: {each.target}" if each.target else ""
        print(f"  {each.what:<66}{each.value:>9.2f} {each.unit:<4}{target}", flush=True)


def show_row(title: str, measurements: Iterable[Measurement]) -> bool:
    """Returns whether ours, which comes first, is accurate."""
    print(f"\n{title}", flush=True)
    wall, own = time.perf_counter(), cpu_time()
    ours, *peers = measurements
    share = (cpu_time() - own) / (time.perf_counter() - wall)
    if share < 0.9 and not ours.by_wall_clock:  # a process that lives on is missing from the share
        print(f"  Only {share:.0%} of the core was ours: other work may have slowed even these CPU times.")
    print(f"  {'solver':<22}{'µs a member':>12}{'ratio':>9}{'error':>10}  settings")
    for each in (ours, *peers):
        figures = f"{each.seconds * 1e6:>12,.1f}{each.seconds / ours.seconds:>9,.1f}{each.error:>10.1e}"
        print(
            f"  {each.solver:<22}{figures}  {each.settings}{'' if each.accurate else ' MISSES THE ACCURACY'}"
        )
    fastest = min(peers, key=lambda peer: peer.seconds if peer.accurate else math.inf)
    if ours.accurate and fastest.accurate:
        print(
            f"  {fastest.seconds / ours.seconds:.1f} × the speed of the fastest peer, {fastest.solver}",
            flush=True,
        )
    return ours.accurate
