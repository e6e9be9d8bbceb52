"""The errors of a step that follow from the noise itself, and so need no statistics of many paths."""

import math
from dataclasses import dataclass

import numpy as np

from lampdsl.runtime.arrays import Floats
from lampdsl.solvers.lockstep.paired_statistics import VARIANCE_TOLERANCE
from lampdsl.solvers.lockstep.setup import FOUNDER_TIMES, VARIANCES
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem

# A step of this share of the founders' `time_to_zero` makes their chance to establish about 6% too large.
_OF_FOUNDER_TIME = 0.5


@dataclass(frozen=True)
class WeakError:
    """`size` is the largest difference, in its tolerance, and `bound` the most that any may be.

    If it `is_proven` to be beyond the leeway, `reason` says how, and `state` in which.
    """

    size: float = 0.0
    bound: float = 0.0
    is_suspect: bool = False
    is_proven: bool = False
    reason: str = ""
    state: int | None = None


def measured_error(problem: Problem, trial: Outcome, paths: slice) -> WeakError:
    """Gives the larger error, along the median of these paths of one point."""
    states, dt = problem.outline.states, problem.settings.dt or 1.0
    times = trial.table(FOUNDER_TIMES, len(states))[:, paths]
    used, right = np.split(trial.table(VARIANCES, 2 * len(states))[:, paths], 2)
    with np.errstate(all="ignore"):
        shares, gaps = _median(np.where(times > 0, dt / times, 0)), _median(abs(used - right) / right)
    founded, varied = int(shares.argmax()), int(gaps.argmax())
    times_its_size = f"{math.sqrt(shares[founded]):.2g} times its first size"
    swing = f"in one step, noise moves {states[founded].name} by {times_its_size}"
    missed = f"the noise of {states[varied].name} changes within it, so its variance is wrong"
    size, reason, state = max(
        (float(shares[founded]) / _OF_FOUNDER_TIME, swing, founded),
        (min(float(gaps[varied]), 1.0) / VARIANCE_TOLERANCE, missed, varied),
    )
    return WeakError(size, size, is_suspect=True, is_proven=True, reason=reason, state=state)


def _median(values: Floats) -> Floats:
    return np.sort(np.nan_to_num(values))[:, (values.shape[1] - 1) // 2]
