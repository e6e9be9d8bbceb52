"""The span of a run, and the times of its outputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lampdsl.errors.validation import count, finite, positive, refuse
from lampdsl.runtime.arrays import Floats

DEFAULT_POINTS = 201
MAX_VALUES = 250_000_000
MAX_DISCRETE_STEPS = 10**10


@dataclass(frozen=True)
class Timing:
    """When to give outputs. A caller may give the very `times` to `asked`, and an analysis to `at`."""

    start: float | None = None
    until: float | None = None
    points: int | None = None
    every: float | None = None
    last_only: bool = False
    times: Floats | None = None
    are_named: bool = False

    @staticmethod
    def asked(
        start: float | None = None,
        until: float | None = None,
        points: int | None = None,
        every: float | None = None,
        last_only: bool = False,
        times: ArrayLike | None = None,
    ) -> "Timing":
        """Takes a call's options. With `times`, the run ends at the last of them."""
        if times is None:
            return Timing(start, until, points, every, last_only)
        if points is not None or every is not None:
            other = "every" if points is None else "points"
            refuse(f"times and {other} both set the output times", "give one of them", "E401")
        named = _rising(times)
        if until is not None and finite("until", until) < named[-1]:
            message = f"the time {named[-1]:.15g} is after the end of the run at {until:.15g}"
            refuse(message, "leave out until: the run ends at the last of the times", "E402")
        return Timing(start, float(named[-1]), times=named[-1:] if last_only else named, are_named=True)

    @staticmethod
    def at(start: float, times: Floats) -> "Timing":
        """The times must rise, from the start on."""
        return Timing(start, float(times[-1]), times=times)


def _rising(times: ArrayLike) -> Floats:
    """They are not sorted here, as the caller's own arrays would then not line up with the result."""
    try:
        given = np.asarray(times)
        named = np.array(given, float, ndmin=1) if given.dtype.kind in "iufO" else None
    except (TypeError, ValueError, OverflowError):
        named = None
    if named is None or named.ndim != 1 or not named.size or not np.isfinite(named).all():
        refuse("times must be a list of one or more finite numbers")
    for place in np.flatnonzero(named[1:] <= named[:-1])[:1]:
        message = f"times must rise, but {named[place + 1]:.15g} follows {named[place]:.15g}"
        refuse(message, "sort them, and give each once")
    return named


def check_size(values: float) -> None:
    if values > MAX_VALUES:
        hint = "ask for fewer rows, or a --summary of the runs; many members can stream to a file with --out"
        refuse(f"the result would hold {values:.3g} numbers; the limit is {MAX_VALUES:.3g}", hint, "E403")


def span_of(timing: Timing, default: Sequence[Floats | float] | None) -> tuple[float, float]:
    if timing.until is None and default is None:
        refuse(
            "the run has no end", "give --until, or add a line such as `time 0 to 100` to the model", "E402"
        )

    def settled(name: str, given: float | None, own: Floats | float) -> float:
        if given is not None or not isinstance(own, np.ndarray):
            return finite(name, own if given is None else given)
        if np.ptp(own) > 0:
            refuse(f"the model's `time` differs between the members of this sweep: give {name}", code="E402")
        return finite(name, own[0])

    start = settled("the start", timing.start, default[0] if default else 0.0)
    until = settled("until", timing.until, default[1] if default else 0.0)
    if timing.are_named and timing.times is not None and timing.times[0] < start:
        message = f"the time {timing.times[0]:.15g} is before the start of the run at {start:.15g}"
        refuse(message, "leave it out, or start earlier with --from", "E402")
    if until < start:
        refuse(f"the run would end at {until:g}, before its start at {start:g}", code="E402")
    if 0 < until - start < max(1e-12 * abs(start), 1e-200) or not math.isfinite(until - start):
        refuse(f"doubles cannot divide the span from {start!r} to {until!r} into steps", code="E402")
    return start, until


def step_times(timing: Timing, start: float, until: float, values_per_row: int) -> Floats:
    """Gives the outputs in discrete time: every step, or the steps nearest to the times asked for."""
    if timing.are_named and timing.times is not None:
        counts = timing.times - start
        for time in timing.times[abs(counts - counts.round()) > 1e-9 + 2 * np.spacing(abs(timing.times))][:1]:
            hint = "the model is in discrete time, and has values at whole steps only"
            refuse(f"from {start:.15g} to {time:.15g} is not a whole number of steps", hint, "E405")
    if timing.times is not None:  # They were computed, and 0.1 + 4 as a double is not the decimal 4.1.
        until = float(f"{until:.15g}")
    steps = Fraction(repr(until)) - Fraction(repr(start))
    if steps.denominator != 1:
        hint = f"end it at {start + math.floor(steps):.15g} or {start + math.ceil(steps):.15g}"
        refuse(f"from {start:.15g} to {until:.15g} is not a whole number of steps", hint, "E405")
    if steps > MAX_DISCRETE_STEPS:
        refuse(f"the run has {float(steps):.3g} steps; the limit is {MAX_DISCRETE_STEPS:g}", code="E402")
    if timing.times is not None:
        return output_times(timing, start, until, values_per_row)
    if timing.every is not None and not positive("every", timing.every).is_integer():
        hint = "the model is in discrete time, and has values at whole steps only"
        refuse(f"every must be a whole number of steps, not {timing.every:g}", hint, "E405")
    if timing.every is None and (timing.points is None or count("points", timing.points) > steps):
        timing = replace(timing, points=None, every=1)
    return start + np.round(output_times(timing, 0.0, float(steps), values_per_row))


def output_times(timing: Timing, start: float, until: float, values_per_row: int) -> Floats:
    """Each is the double nearest to the decimal that a person would write, and the last is `until`."""
    if timing.times is not None:
        check_size(len(timing.times) * values_per_row)
        return timing.times
    if timing.points is not None and timing.every is not None:
        refuse("points and every both set the output times", "give one of them", "E401")
    points = count("points", DEFAULT_POINTS if timing.points is None else timing.points)
    every = None if timing.every is None else positive("every", timing.every)
    steps, first, spacing, scale = _ruler(start, until, points, every)
    steps = 0 if timing.last_only or start == until else steps
    check_size(float(min(steps + 1, 10**300)) * values_per_row)
    times = (first + spacing * np.arange(steps, dtype=float)) / scale
    return np.append(times[times < until], until)


@lru_cache(maxsize=16)
def _ruler(start: float, until: float, points: int, every: float | None) -> tuple[int, float, float, int]:
    """Gives the count of steps; the start and the spacing, scaled to be whole if they can; the scale."""
    first, last = Fraction(repr(start)), Fraction(repr(until))
    if every is None:
        steps = points - 1
        spacing = (last - first) / max(steps, 1)
    else:
        spacing = Fraction(repr(every))
        # A time within rounding of the end is the end: 3 × 0.333333333333 is 1.
        steps = max(math.ceil((last - first) / spacing * (1 - Fraction(1, 10**11))), 1)
    scale = math.lcm(first.denominator, spacing.denominator)
    if scale * max(Fraction(1), abs(first), abs(last), spacing) >= 2**52:
        scale = 1
    return steps, float(first * scale), float(spacing * scale), scale
