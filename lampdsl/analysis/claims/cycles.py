"""The period of one sampled course."""

import numpy as np

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims import repeats
from lampdsl.analysis.claims.frame import Effort
from lampdsl.analysis.claims.optimum import vertex
from lampdsl.analysis.claims.repeats import MAX_LAG, REPEATS
from lampdsl.runtime.arrays import Floats

_STILL = 1e-7  # of the values' size
_EXACT = 1e-6  # of their range
_ERROR_IN_TOLERANCES = 1000
# How unevenly a swing that fades or grows may come; and one of a map, whose steps fall anywhere in it.
_UNEVEN_PEAKS, _UNEVEN_STEPS = 0.05, 0.1


class TooShort(Undecided):
    pass


def period(times: Floats, values: Floats, is_discrete: bool, effort: Effort) -> float:
    """Gives the time after which it repeats; or that between the peaks of a swing that only fades or grows.

    It is taken from the last cycles, and by a rough effort from earlier ones too. Raises Undecided.
    """
    if np.ptp(values) <= _STILL * abs(values).max():
        raise Undecided(f"it does not swing from t = {times[0]:g} to {times[-1]:g}")
    is_rough = effort.is_rough
    if is_discrete and (steps := _whole_steps(values)):
        return steps
    if is_discrete and _flips(values):
        return 2
    middle = (values.max() + values.min()) / 2
    rises = np.flatnonzero((values[:-1] < middle) & (middle <= values[1:]))
    crossings = times[rises] + np.diff(times)[rises] * (middle - values[rises]) / np.diff(values)[rises]
    gaps = np.diff(crossings)
    if len(gaps) >= 2:
        heights, depths = (
            end.reduceat(values, rises)[:-1] / np.ptp(values) for end in (np.maximum, np.minimum)
        )
        # The steps of a map fall anywhere in a loop, which blurs its height as that of a sine wave.
        is_even = np.ptp(gaps) <= _UNEVEN_STEPS * gaps.mean() and gaps.mean() > 4
        if is_discrete and is_even and max(np.ptp(heights), np.ptp(depths)) <= (np.pi / gaps.mean()) ** 2 / 3:
            return _last(crossings, is_discrete, is_rough)
        error = _ERROR_IN_TOLERANCES * effort.rtol * abs(values).max() / np.ptp(values)
        noise = REPEATS if is_discrete else float(np.clip(error, _EXACT, REPEATS))
        loops = np.column_stack([gaps / gaps.mean(), heights, depths])
        if found := repeats.repeat(loops, heights - depths, noise):
            return _last(crossings[:: -found.cycle][::-1], is_discrete, is_rough) * found.lag / found.cycle
    peaks, tops = _peaks(times, values)
    if len(peaks) < 3:
        raise TooShort(f"it has fewer than two whole cycles from t = {times[0]:g} to {times[-1]:g}")
    if (np.diff(tops) > 0).all() or (np.diff(tops) < 0).all() or np.ptp(tops) <= REPEATS * np.ptp(values):
        if np.ptp(np.diff(peaks)[-3:]) <= _UNEVEN_PEAKS * (peaks[-1] - peaks[-2]):
            return _last(peaks, is_discrete, is_rough)
    elif is_discrete and len(gaps) >= 2 and np.ptp(gaps) <= _UNEVEN_STEPS * gaps.mean() and gaps.mean() > 4:
        # As a swing fades, its crossings of a fixed level drift, which its peaks do not.
        has_one_peak = (abs(np.diff(peaks) / gaps.mean() - 1) <= _UNEVEN_STEPS).all()
        return _last(peaks if has_one_peak else crossings, is_discrete, is_rough)
    raise Undecided(f"its swings do not repeat from t = {times[0]:g} to {times[-1]:g}")


def _whole_steps(values: Floats) -> int | None:
    """Gives the period of a map that repeats after a whole number of steps, or comes ever closer to that."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    exact = _exact_steps(values)
    if len(values) < 4 or (exact or 0) > MAX_LAG // 2:
        return exact
    items, width = values / np.ptp(values), 2 * min(MAX_LAG, len(values) // 16 + 1) + 1
    swings = np.maximum(maximum_filter1d(items, width) - minimum_filter1d(items, width), _EXACT)
    if swings[-1] <= REPEATS:  # What dies down repeats at any lag.
        return exact
    found = repeats.repeat(items[:, None], swings, _EXACT)
    if found and found.lag > 1 and repeats.has_settled(items[:, None], swings, found.lag, _EXACT):
        return found.lag
    return exact


def _exact_steps(values: Floats) -> int | None:
    tolerance = _EXACT * np.ptp(values)
    returns = np.flatnonzero(abs(values[-2::-1] - values[-1]) <= tolerance)[:MAX_LAG] + 1
    for steps in returns[2 * returns <= len(values)]:
        late = values[-max(2 * steps, len(values) // 2) :]
        if np.ptp(late) > tolerance / REPEATS and abs(late[steps:] - late[:-steps]).max() <= tolerance:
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

    places = find_peaks(values, prominence=max(REPEATS * np.ptp(values), _STILL * abs(values).max()))[0]
    around = places[:, None] + np.arange(-1, 2)
    is_even = np.ptp(np.diff(times[around]), axis=1) <= 1e-6 * np.ptp(times[around], axis=1)
    return np.where(is_even, vertex(times[around], values[around]), times[places]), values[places]


def _last(marks: Floats, is_discrete: bool, is_rough: bool) -> float:
    """A map's crossings are only interpolated, so many cycles are averaged."""
    cycles = len(marks) - 1
    count = min(2, cycles) if is_rough else 1
    if is_discrete:
        count = max(cycles * 3 // 4, 1) if is_rough else cycles
    return float((marks[-1] - marks[-1 - count]) / count)
