"""Races solvers of a random model. Each is checked on a sample of its runs, and timed on another."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import Measurement
from benchmarks.ode_work import Values
from benchmarks.racing import Entry, race

# Of some hundred gaps, the largest is beyond this less than once in a thousand races.
MAX_STANDARD_ERRORS = 4.5


@dataclass(frozen=True)
class Sampler:
    """`solve` takes a count of runs. `arrange`, which is not timed, gives them as [run, time, …]."""

    solve: Callable[[int], Any]
    timed: int
    checked: int
    settings: str = ""
    arrange: Callable[[Any], Values] = np.asarray


def gap(reference: Values, sample: Values) -> float:
    """Gives the largest gap in means and in mean square deviations, in standard errors."""
    centre, worst = reference.mean(axis=0), 0.0
    for power in (1, 2):
        ours, theirs = (sample - centre) ** power, (reference - centre) ** power
        error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
        gaps = abs(ours.mean(axis=0) - theirs.mean(axis=0))
        worst = np.maximum(worst, np.max(gaps / np.maximum(error, 1e-9)))
    return float(worst)


def race_samplers(
    solvers: Mapping[str, Callable[[], Iterable[Sampler]]],
    error_of: Callable[[Values], float],
    bound: float = MAX_STANDARD_ERRORS,
) -> list[Measurement]:
    def entries(samplers: Callable[[], Iterable[Sampler]]) -> Iterator[Entry]:
        for each in samplers():
            error = error_of(each.arrange(each.solve(each.checked)))
            settings = ", ".join(filter(None, (each.settings, f"{each.timed:,} timed")))
            yield Entry(partial(each.solve, each.timed), each.timed, error, error <= bound, settings)

    return race({name: partial(entries, samplers) for name, samplers in solvers.items()})
