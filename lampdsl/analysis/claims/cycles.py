"""The period of one sampled course."""

import numpy as np

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims.optimum import vertex
from lampdsl.runtime.arrays import Floats

_STILL = 1e-7  # of the values' size
_REPEATS = 1e-3
_MAX_LOOPS = 64
# How unevenly a swing that fades or grows may come; and one of a map, whose steps fall anywhere in it.
_UNEVEN_PEAKS, _UNEVEN_STEPS = 0.05, 0.1


class TooShort(Undecided):
    pass


def period(times: Floats, values: Floats, is_discrete: bool, is_rough: bool) -> float:
    """Gives the time after which it repeats; or that between the peaks of a swing that only fades or grows.

    It is taken from the last cycles, and if `is_rough` from earlier ones too. Raises Undecided.
    """
    if np.ptp(values) <= _STILL * abs(values).max():
        raise Undecided(f"it does not swing from t = {times[0]:g} to {times[-1]:g}")
    if is_discrete and (steps := _exact_steps(values)):
        return steps
    if is_discrete and _flips(values):
        return 2
    middle = (values.max() + values.min()) / 2
    rises = np.flatnonzero((values[:-1] < middle) & (middle <= values[1:]))
    crossings = times[rises] + np.diff(times)[rises] * (middle - values[rises]) / np.diff(values)[rises]
    gaps = np.diff(crossings)
    if len(gaps) >= 2:
        heights = np.maximum.reduceat(values, rises)[:-1]
        for loops in range(1, min(len(gaps) // 2, _MAX_LOOPS) + 1):
            is_regular = abs(gaps[loops:] - gaps[:-loops]).max() <= _REPEATS * gaps.mean()
            if is_regular and abs(heights[loops:] - heights[:-loops]).max() <= _REPEATS * np.ptp(values):
                return _last(crossings[::-loops][::-1], is_discrete, is_rough)
    peaks, tops = _peaks(times, values)
    if len(peaks) < 3:
        raise TooShort(f"it has fewer than two whole cycles from t = {times[0]:g} to {times[-1]:g}")
    if (np.diff(tops) > 0).all() or (np.diff(tops) < 0).all() or np.ptp(tops) <= _REPEATS * np.ptp(values):
        if np.ptp(np.diff(peaks)[-3:]) <= _UNEVEN_PEAKS * (peaks[-1] - peaks[-2]):
            return _last(peaks, False, is_rough)
    elif is_discrete and len(gaps) >= 2 and np.ptp(gaps) <= _UNEVEN_STEPS * gaps.mean() and gaps.mean() > 4:
        return _last(crossings, is_discrete, is_rough)
    raise Undecided(f"its swings do not repeat from t = {times[0]:g} to {times[-1]:g}")


def _exact_steps(values: Floats) -> int | None:
    tolerance = _REPEATS**2 * np.ptp(values)
    returns = np.flatnonzero(abs(values[-2::-1] - values[-1]) <= tolerance)[:_MAX_LOOPS] + 1
    for steps in returns[2 * returns <= len(values)]:
        late = values[-max(2 * steps, len(values) // 2) :]
        if np.ptp(late) > tolerance / _REPEATS and abs(late[steps:] - late[:-steps]).max() <= tolerance:
            return int(steps)
    return None


def _flips(values: Floats) -> bool:
    """Tells whether it goes up and down in turn, by moves that only fade or only grow."""
    moves = np.diff(values)
    trend = abs(moves[2:]) - abs(moves[:-2])
    is_steady = len(trend) > 2 and ((trend < 0).all() or (trend > 0).all())
    return bool(is_steady and (moves[1:] * moves[:-1] < 0).all())


def _peaks(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    from scipy.signal import find_peaks

    places = find_peaks(values, prominence=max(_REPEATS * np.ptp(values), _STILL * abs(values).max()))[0]
    around = places[:, None] + np.arange(-1, 2)
    return vertex(times[around], values[around]), values[places]


def _last(marks: Floats, is_discrete: bool, is_rough: bool) -> float:
    """A map's crossings are only interpolated, so many cycles are averaged."""
    cycles = len(marks) - 1
    count = min(2, cycles) if is_rough else 1
    if is_discrete:
        count = max(cycles * 3 // 4, 1) if is_rough else cycles
    return float((marks[-1] - marks[-1 - count]) / count)
