"""Paths with noise or jumps are read at samples, and keep their own maximum as they run."""

from collections.abc import Callable

import numpy as np
from sympy import Expr

from lampdsl.analysis.claims import watching
from lampdsl.analysis.claims.frame import Frame, Window
from lampdsl.analysis.claims.measuring import Measuring
from lampdsl.codegen.abi import SAME_INSTANT
from lampdsl.errors import Diagnostic
from lampdsl.model.study import vocabulary
from lampdsl.runtime.arrays import Floats

EVEN_SAMPLES = 2001
# A quarter of the samples miss twice as much of a peak.
_ROUGH_EVERY = 4
_MOST_ADDED = 2000
# After the start or a landmark, samples part from it in a geometric row, until they are as far apart as the
# even ones. These are its ends, in even gaps, and the most that it holds.
_NEAREST, _FARTHEST, _MOST_IN_A_ROW = 1e-4, 8, 96
_MOST_BETWEEN = 32
_BIAS, _STANDARD_ERRORS = 0.05, 4


def sample_times(start: float, window: Window, landmarks: Floats) -> tuple[Floats, Floats]:
    """Gives the times, and those of a rough effort. They crowd where a path may move fast."""
    low, high = window
    even, gap = np.linspace(low, high, EVEN_SAMPLES), (high - low) / (EVEN_SAMPLES - 1)
    marks = np.append(start, landmarks)
    marks = marks[(marks > low - _FARTHEST * gap) & (marks <= high)]
    marks = marks[:: -(-len(marks) * 2 // _MOST_ADDED) or 1]
    share = _MOST_ADDED // max(len(marks), 1) // _ROUGH_EVERY * _ROUGH_EVERY
    after = marks[:, None] + gap * np.geomspace(_NEAREST, _FARTHEST, min(share, _MOST_IN_A_ROW))
    # The feet and the top of a pulse come in pairs, and its tails reach as far again.
    is_close = np.diff(marks) < _FARTHEST * gap
    places = np.linspace(-1, 2, min(share, _MOST_BETWEEN))
    between = marks[:-1][is_close, None] + np.diff(marks)[is_close, None] * places
    sides = [marks, marks - 4 * SAME_INSTANT * np.maximum(abs(marks), abs(start))]

    def every(step: int) -> Floats:
        times = np.concatenate([even[::step], after[:, ::step].ravel(), between[:, ::step].ravel(), *sides])
        return np.unique(times[(low <= times) & (times <= high)])

    return every(1), every(_ROUGH_EVERY)


def highest(
    measurer: Measuring,
    subject: Expr,
    frame: Frame,
    start: float,
    window: Window,
    sampled: Callable[[bool], Floats],
) -> Floats:
    """`sampled` gives the greatest of the samples as [replica, point, run, 1], for a rough effort or not."""
    if (own := watching.watchable(measurer, subject, frame)) is None:
        inner = subject.as_coeff_Mul()[1]
        while isinstance(inner, vocabulary.Under):
            inner = inner.args[0]
        if not isinstance(inner, vocabulary.OverRuns):  # No excursion of one run moves that.
            doubt_samples(measurer)
        return sampled(measurer.effort.is_rough)
    fine, (kept, step) = sampled(False), watching.maximum(measurer, own, start, window)
    found = np.maximum(fine, watching.arranged(measurer, kept, frame))
    if not (measurer.effort.is_rough and step):
        return found
    # Between its steps, a noisy path goes higher by an amount that falls as their root.
    share = min(step * (EVEN_SAMPLES - 1) / (window[1] - window[0]), 1.0)
    return found - (fine - sampled(True)) * np.sqrt(share)


def are_apart(fine: Floats, rough: Floats, size: Floats) -> bool:
    """Tells whether fewer samples shift the mean of a path, beyond chance. Each is [replica, point, run]."""
    shift, size = (np.moveaxis(each, 1, 0).reshape(each.shape[1], -1) for each in (fine - rough, size))
    chance = _STANDARD_ERRORS * shift.std(axis=1) / np.sqrt(shift.shape[1])
    return bool((abs(shift.mean(axis=1)) > _BIAS * size.mean(axis=1) + chance).any())


def doubt_samples(measurer: Measuring) -> None:
    message = "this reads a random path at some thousands of times, and may miss a brief excursion"
    hint = "narrow the window; a `peak` or `trough` of one scenario's own quantities sees every step"
    measurer.doubts.append(Diagnostic("W745", message, hint=hint))
