"""The rules of every race.

Each solver enters its ways of doing the work. All are timed in turns, and the fastest accurate one counts.

For a solver with a tolerance, the error is the largest difference from a reference, as a share of that
state's range in that member, over all output times of evenly spread members. Each method gets the loosest
tolerance of its ladder that meets the bound. A slow one is timed on evenly spread members.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from benchmarks.measuring import Measurement, best_time, best_times, log
from benchmarks.ode_work import Method, Values

T = TypeVar("T", bound=np.generic)

_SECONDS_FOR_A_PASS = 0.1
# The order of the methods changes with the size of the block.
_NEAR_THE_BEST = 1.6


@dataclass(frozen=True)
class Entry:
    """A call of `work`, which has been warmed, solves so many `members`."""

    work: Callable[[], object]
    members: float
    error: float
    accurate: bool
    settings: str = ""


def race(solvers: Mapping[str, Callable[[], Iterable[Entry]]]) -> list[Measurement]:
    """Ours comes first. A peer whose package or compiler is missing is left out, with a note."""
    entries: list[tuple[str, Entry]] = []
    found = {}
    for solver, enter in solvers.items():
        log(solver)
        try:
            entries += [(solver, entry) for entry in enter()]
            found[solver] = Measurement(solver, math.nan, math.inf, "at any tolerance", accurate=False)
        except ModuleNotFoundError as error:
            found[solver] = Measurement(solver, math.nan, math.nan, f"{error.name} is missing", False, False)
    for (solver, entry), seconds in zip(
        entries, best_times([entry.work for _, entry in entries]), strict=True
    ):
        new, old = (
            Measurement(solver, seconds / entry.members, entry.error, entry.settings, entry.accurate),
            found[solver],
        )
        if math.isnan(old.seconds) or (not new.accurate, new.seconds) < (not old.accurate, old.seconds):
            found[solver] = new
    return [*found.values()]


@dataclass(frozen=True)
class Reference:
    """`states` is [state, member, time], for members that `spread` picks from all the `values`."""

    values: Values
    states: Values
    error_bound: float = 1e-6
    atol_over_rtol: float = 1e-2

    def work(self, method: Method, values: Values, rtol: float) -> Callable[[], object]:
        return partial(method.solve, values, rtol, rtol * self.atol_over_rtol)

    def error(self, method: Method, rtol: float, count: int | None = None) -> float:
        """With a `count`, only so many of the members are checked."""
        checked = self.states.shape[1]
        members = spread(np.arange(checked), count or checked)
        exact = self.states[:, members]
        found = method.arrange(self.work(method, spread(self.values, checked)[members], rtol)())
        worst = np.max(np.abs(found[:, : len(members)] - exact) / np.ptp(exact, axis=2, keepdims=True))
        return float(worst) if np.isfinite(worst) else math.inf


@dataclass(frozen=True)
class _Trial:
    method: Method
    rtol: float
    error: float
    seconds: float


def spread(values: NDArray[T], count: int) -> NDArray[T]:
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)]


def race_methods(
    solvers: Mapping[str, Callable[[], list[Method]]], reference: Reference
) -> list[Measurement]:
    return race({solver: partial(_finalists, methods, reference) for solver, methods in solvers.items()})


def _finalists(methods: Callable[[], list[Method]], reference: Reference) -> Iterator[Entry]:
    trials = [trial for method in methods() if (trial := _tuned(reference, method))]
    for near in _near_the_best(trials):
        for method in near.method.other_blocks:
            trials.append(_timed(reference, method, near.rtol, reference.error(method, near.rtol)))
    for trial in _near_the_best(trials):
        values = _sample(reference, trial.method, trial.seconds)
        tolerance = f"tolerance {trial.rtol:.1e}" if trial.rtol else "no tolerance given"
        settings = f"{trial.method.name}, {tolerance}, {len(values):,} timed"
        work = reference.work(trial.method, values, trial.rtol)
        yield Entry(work, len(values), trial.error, trial.error <= reference.error_bound, settings)


def _near_the_best(trials: list[_Trial]) -> list[_Trial]:
    least = min((trial.seconds for trial in trials), default=0.0)
    return [trial for trial in trials if trial.seconds <= _NEAR_THE_BEST * least]


def _tuned(reference: Reference, method: Method) -> _Trial | None:
    for rtol in method.ladder:
        # A few members rule most rungs out cheaply.
        if reference.error(method, rtol, count=3) <= reference.error_bound:
            error = reference.error(method, rtol)
            if error <= reference.error_bound:
                return _timed(reference, method, rtol, error)
    log(f"  {method.name}: misses the bound")
    return None


def _timed(reference: Reference, method: Method, rtol: float, error: float) -> _Trial:
    seconds = math.inf
    for _ in range(2):  # The first pass, of one block, sets the size of the second.
        values = _sample(reference, method, seconds)
        seconds = best_time(reference.work(method, values, rtol), repeats=1, seconds=0.02) / len(values)
    log(f"  {method.name}, tolerance {rtol:.1e}: error {error:.1e}, {seconds * 1e6:,.1f} µs")
    return _Trial(method, rtol, error, seconds)


def _sample(reference: Reference, method: Method, seconds: float) -> Values:
    """Gives whole blocks, for a method that takes about so many seconds for each member."""
    blocks = reference.values.reshape(-1, min(method.block, len(reference.values)))
    count = max(1, min(len(blocks), int(_SECONDS_FOR_A_PASS / (seconds * blocks.shape[1]))))
    return blocks[((np.arange(count) + 0.5) * len(blocks) / count).astype(int)].ravel()
