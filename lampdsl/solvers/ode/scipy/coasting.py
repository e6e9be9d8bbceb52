"""Lets LSODA run through a long segment by itself, which is several times faster than to step it from Python.

Its steps are then out of sight, so the points at which it asks for the rates are watched instead: the last
one before it moves on in time is that of an accepted step. If any gives cause, the work is dropped, and the
segment is stepped.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lampdsl.runtime.arrays import Floats
from lampdsl.solvers.ode.scipy.steps import Segment

_VALUES_AT_ONCE = 1 << 16
# LSODA returns if it takes so many steps between two of at least so many times. It may be held back.
_MOST_STEPS, _FEWEST_TIMES = 2000, 64


class _Doubt(Exception):
    pass


@dataclass(frozen=True)
class Coast:
    """The segment has come as far as `end`. `outputs` has a column for each wanted time up to there."""

    end: float
    y: Floats
    outputs: Floats
    peak: Floats
    steps: int


def coast(
    segment: Segment, y: Floats, wanted: Floats, is_sound: Callable[[float, Floats, Floats], bool]
) -> Coast | None:
    """`is_sound` takes a time, the latest points as rows, and the largest sizes so far."""
    from scipy.integrate import odeint

    points, peak, most = [y, y], abs(y), max(min(_VALUES_AT_ONCE // len(y), 512), 8)
    latest = 0.0

    def check(t: float) -> None:
        seen = np.array(points)
        np.maximum(peak, abs(seen).max(axis=0), out=peak)
        if not (np.isfinite(peak).all() and is_sound(t, seen, peak)):
            raise _Doubt
        del points[:-2]

    def rates(t: float, y: Floats) -> Floats:
        nonlocal latest
        if t <= latest:  # The last point was only a trial, and may lie anywhere.
            points.pop()
        elif len(points) > most:
            check(t)
        points.append(y.copy())
        latest = t
        return segment.rates(t, y)

    times = np.union1d(np.linspace(0.0, segment.length, _FEWEST_TIMES), wanted)
    lower, upper = segment.band or (None, None)
    try:
        found, report = odeint(
            rates,
            y,
            times,
            Dfun=None if segment.band else segment.dense_jacobian,
            full_output=True,
            ml=lower,
            mu=upper,
            rtol=segment.relative_tolerances,
            atol=segment.atol(),
            tcrit=[segment.length],
            hmax=segment.longest_step,
            mxstep=_MOST_STEPS,
            tfirst=True,
        )
        # After a failure, what it reports is arbitrary.
        is_reached = report["tcur"] >= times[1:] - 100 * np.spacing(segment.length)
        if not (last := int(np.argmin(np.append(is_reached, False)))):
            return None
        points[-1] = found[last]
        check(times[last])
    except _Doubt:
        return None
    if last < len(times) - 1:  # The steps beyond that time are dropped, and so are their sizes.
        peak = abs(found[: last + 1]).max(axis=0)
    outputs = found[np.searchsorted(times, wanted[wanted <= times[last]])].T
    return Coast(float(times[last]), found[last], outputs, peak, int(report["nst"][last - 1]))
