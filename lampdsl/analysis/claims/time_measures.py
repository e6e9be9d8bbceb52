"""The words that make one number of a trajectory over time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims import cycles, optimum, sampling
from lampdsl.analysis.claims.frame import Effort, Frame
from lampdsl.analysis.claims.landmarks import landmarks
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.model.study import vocabulary
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.simulation.timeline import check_size

_JAGGED_SAMPLES = 2001
# Members are refined together, and each brings panels of its own.
_REFINED_AT_ONCE = 32
_ROWS_AT_ONCE = 2_000_000
_DOUBTS = {vocabulary.Average: sampling.doubt_of_average, vocabulary.Period: sampling.doubt_of_cycles}


class Measuring(Protocol):
    """What a measure over time needs of `Measurer`."""

    runs: Runs
    effort: Effort

    def __call__(self, value: Expr, frame: Frame) -> Floats: ...
    def time(self, time: Expr, subject: Expr, frame: Frame) -> Floats: ...
    def refuse(self, message: str, hint: str | None = None) -> None: ...
    def refuse_flat(self, word: Expr, flat: Flags) -> None: ...


def timed(measurer: Measuring, word: Expr, frame: Frame) -> Floats:
    """Points that share their times are run together. Raises Undecided."""
    subject, frame = word.args[0], frame.timeless
    start = measurer.time(vocabulary.FIRST, subject, frame)
    windows = np.stack([start, *(measurer.time(time, subject, frame) for time in word.args[1:])], axis=1)
    if np.isinf(windows).any():
        raise Undecided("its time must be finite; for the long run, there is `equilibrium(X)`")
    known = np.flatnonzero(~np.isnan(windows).any(axis=1))
    distinct, places = np.unique(windows[known], axis=0, return_inverse=True)
    found = np.full((1, frame.points, 1, 1), np.nan)
    for index, (start, *window) in enumerate(distinct):
        if window[0] < start:
            raise Undecided(f"t = {window[0]:g} is before the start of the run, at {start:g}")
        points = known[places.ravel() == index]
        size = _at_once(measurer, frame, window)
        for some in np.split(points, range(size, len(points), size)):
            part = _in_window(measurer, word, frame.at(some), start, *window)
            if found.shape != (shape := np.broadcast_shapes(found.shape, part[:, :1].shape)):
                found = np.broadcast_to(found, shape).copy()
            found[:, some] = part
    return found


def _at_once(measurer: Measuring, frame: Frame, window: list[float]) -> int:
    runs = measurer.effort.runs if measurer.runs.is_random(frame) else 1
    if not window[1:] or measurer.runs.program.outline.is_discrete:
        return max(int(_ROWS_AT_ONCE / runs / (abs(window[-1] - window[0]) + 1)), 1)
    if measurer.runs.is_jagged(frame):
        return max(_ROWS_AT_ONCE // runs // _JAGGED_SAMPLES, 1)
    return max(_REFINED_AT_ONCE // runs, 1)


def _in_window(
    measurer: Measuring, word: Expr, frame: Frame, start: float, low: float, high: float | None = None
) -> Floats:
    sign = -1 if isinstance(word, vocabulary.Trough) else 1
    # A window's times go on, but the `t` of final(t) is when the run stopped.
    inner = replace(frame, ends_with_run=high is None)

    def trajectory(times: Floats) -> Floats:
        values = measurer(word.args[0], replace(inner, times=times))
        return np.broadcast_to(sign * values, (*values.shape[:3], len(times)))

    is_discrete = measurer.runs.program.outline.is_discrete
    if high is None:
        if is_discrete and abs(low - start - round(low - start)) > 1e-9:
            raise Undecided(f"the model is in discrete time, and has no value at t = {low:g}")
        return trajectory(np.array([low]))
    if not low < high:
        raise Undecided(f"its window, from {low:g} to {high:g}, is empty")
    times, values, average = _samples(measurer, word, frame, trajectory, start, low, high)
    if isinstance(word, vocabulary.Average):
        return average[..., None]
    if isinstance(word, vocabulary.Peak | vocabulary.Trough):
        return sign * values.max(axis=-1, keepdims=True)
    if isinstance(word, vocabulary.PeakTime):
        if is_discrete or measurer.runs.is_jagged(frame):
            best = times[values.argmax(axis=-1)]
        else:
            best = optimum.vertex(*optimum.summit(times, values))
        flat = optimum.is_flat(times, values)
        measurer.refuse_flat(word, flat)
        return np.where(flat | np.isnan(values).any(axis=-1), np.nan, best)[..., None]
    periods = np.full((*values.shape[:3], 1), np.nan)
    for member in zip(*np.nonzero(np.isfinite(values).all(axis=-1)), strict=True):
        try:
            periods[member] = cycles.period(times, values[member], is_discrete, measurer.effort.is_rough)
        except cycles.TooShort as reason:
            if word.args[1] == vocabulary.MIDDLE and low > start:
                whole = _in_window(measurer, word, frame.at(np.array(member[1:2])), start, start, high)
                periods[member] = whole[member[0], 0, member[2]]
            else:
                measurer.refuse(f"no period: {reason}", "run the model for longer")
        except Undecided as reason:
            measurer.refuse(f"no period: {reason}", "`period(X, from, to)` looks at other times")
    return periods


def _samples(
    measurer: Measuring,
    word: Expr,
    frame: Frame,
    trajectory: Callable[[Floats], Floats],
    start: float,
    low: float,
    high: float,
) -> tuple[Floats, Floats, Floats]:
    """Gives the times, the values at them, and their average."""
    effort, runs = measurer.effort, measurer.runs
    if runs.program.outline.is_discrete:
        check_size(high - low)
        times = start + np.arange(np.ceil(low - start - 1e-9), np.floor(high - start + 1e-9) + 1)
        if not times.size:
            raise Undecided(f"there is no step from {low:g} to {high:g}")
        values = trajectory(times)
        return times, values, values.mean(axis=-1)
    if runs.is_jagged(frame):
        # A quarter of the samples miss twice as much of a peak.
        times, every = np.linspace(low, high, _JAGGED_SAMPLES), 4 if effort.is_rough else 1
        times, values = times[::every], trajectory(times)[..., ::every]
        return times, values, np.asarray(np.trapezoid(values, times)) / (high - low)
    edges = sampling.first_edges(low, high, landmarks(runs, word, frame, start, low, high), effort.is_rough)
    panels = sampling.resolved(
        trajectory, edges, _DOUBTS.get(type(word), sampling.doubt_of_peak), 10 * effort.rtol
    )
    return *panels.joined(), panels.average
