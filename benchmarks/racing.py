"""Races the solvers on one sweep, all under the same rules.

The error is the largest difference from a reference, as a share of that state's range in that member, over
all output times of 64 evenly spread members. Each method gets the loosest tolerance of a ladder that meets
the bound, and each solver its fastest method. One that would take over a second is timed on evenly spread
members. The fastest methods are then timed again, in turns.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.measuring import Measurement, best_time, best_times, log
from benchmarks.ode_work import Method, Values

CHECKED_MEMBERS = 64
LADDER = [10 ** (-quarter / 4) for quarter in range(16, 49)]  # rtol, from 1e-4 to 1e-12
ATOL_OVER_RTOL = 1e-2
_SECONDS_FOR_A_PASS = 1.0
_LONGEST_BLOCK_SECONDS = 4.0
# The order of the methods changes with the size of the block.
_NEAR_THE_BEST = 1.6


@dataclass(frozen=True)
class Reference:
    """`states` is [state, member, time], for the members that `checked` picks from all the `values`."""

    values: Values
    states: Values
    error_bound: float = 1e-6

    def error(self, method: Method, rtol: float, members: slice = slice(None)) -> float:
        exact = self.states[:, members]
        found = np.asarray(method.solve(checked(self.values)[members], rtol, rtol * ATOL_OVER_RTOL))
        worst = np.max(np.abs(found - exact) / np.ptp(exact, axis=2, keepdims=True))
        return float(worst) if np.isfinite(worst) else math.inf


@dataclass(frozen=True)
class _Trial:
    method: Method
    rtol: float
    error: float
    seconds: float


def checked(values: Values) -> Values:
    return values[np.linspace(0, len(values) - 1, CHECKED_MEMBERS).round().astype(int)]


def race_methods(solvers: Iterable[tuple[str, list[Method]]], reference: Reference) -> Iterator[Measurement]:
    entries = {solver: _fastest(solver, methods, reference) for solver, methods in solvers}
    finalists = {solver: trial for solver, trial in entries.items() if trial}
    samples = {solver: _sample(reference, each.method, each.seconds) for solver, each in finalists.items()}
    works = [_work(each.method, samples[solver], each.rtol) for solver, each in finalists.items()]
    times = dict(zip(finalists, best_times(works), strict=True))
    for solver, best in entries.items():
        if not best:
            yield Measurement(solver, math.nan, math.nan, f"rtol down to {LADDER[-1]:.0e}", accurate=False)
            continue
        members = len(samples[solver])
        settings = f"{best.method.name}, rtol {best.rtol:.1e}, {members:,} members timed"
        seconds = min(times[solver] / members, best.seconds)
        yield Measurement(solver, seconds, best.error, settings, best.error <= reference.error_bound)


def _fastest(solver: str, methods: list[Method], reference: Reference) -> _Trial | None:
    log(solver)
    trials = [trial for method in methods if (trial := _tuned(reference, method))]
    if not trials:
        return None
    least = min(trial.seconds for trial in trials)
    for near in [trial for trial in trials if trial.seconds < _NEAR_THE_BEST * least]:
        for method in near.method.other_blocks:
            if method.block * near.seconds < _LONGEST_BLOCK_SECONDS:
                error = reference.error(method, near.rtol)
                trials.append(_timed(reference, method, near.rtol, error, near.seconds))
    return min(trials, key=lambda trial: trial.seconds)


def _tuned(reference: Reference, method: Method) -> _Trial | None:
    few = slice(None, None, (CHECKED_MEMBERS - 1) // 3)
    for rtol in LADDER:
        # A few members rule most rungs out cheaply.
        if reference.error(method, rtol, few) <= reference.error_bound:
            error = reference.error(method, rtol)
            if error <= reference.error_bound:
                rough = _time(reference, method, rtol, math.inf, repeats=1)
                return _timed(reference, method, rtol, error, rough * 4)
    log(f"  {method.name}: misses the bound")
    return None


def _timed(reference: Reference, method: Method, rtol: float, error: float, estimate: float) -> _Trial:
    seconds = _time(reference, method, rtol, estimate, repeats=2)
    log(f"  {method.name}, rtol {rtol:.1e}: error {error:.1e}, {seconds * 1e6:,.1f} µs")
    return _Trial(method, rtol, error, seconds)


def _time(reference: Reference, method: Method, rtol: float, estimate: float, repeats: int) -> float:
    """Seconds for each member. `estimate` is a guess at that."""
    values = _sample(reference, method, estimate)
    return best_time(_work(method, values, rtol), repeats, seconds=0.2 * repeats) / len(values)


def _sample(reference: Reference, method: Method, estimate: float) -> Values:
    blocks = reference.values.reshape(-1, method.block)
    count = max(1, min(len(blocks), int(_SECONDS_FOR_A_PASS / (estimate * method.block))))
    return blocks[((np.arange(count) + 0.5) * len(blocks) / count).astype(int)].ravel()


def _work(method: Method, values: Values, rtol: float) -> Callable[[], object]:
    return lambda: method.solve(values, rtol, rtol * ATOL_OVER_RTOL)
