"""Measures that a model takes as it runs, so that no path is kept."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from sympy import Expr

from lampdsl.analysis.claims.courses import leaves_of
from lampdsl.analysis.claims.frame import REPLICAS, Frame, Window
from lampdsl.analysis.claims.landmarks import reads_time
from lampdsl.analysis.claims.measuring import Measuring
from lampdsl.analysis.claims.solved import Solved
from lampdsl.errors import Diagnostic
from lampdsl.model.functions import LessEqual, Lookup, Magnitude
from lampdsl.model.placeholders import Placeholder
from lampdsl.model.statements import When
from lampdsl.model.study import vocabulary
from lampdsl.model.system import TIME, symbol
from lampdsl.model.transforms.watches import BEYOND, KEPT, SINCE, WATCHED, Watch
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.program import Program


@dataclass(frozen=True)
class Watchable:
    """An expression in the terms of one `program`, or of the model itself. `levels` are constants in it."""

    frame: Frame
    program: Program | None
    value: Expr
    levels: dict[str, Floats]

    def at(self, points: Ints) -> "Watchable":
        levels = {name: values[points] for name, values in self.levels.items()}
        return replace(self, frame=self.frame.at(points), levels=levels)


class _Unwatchable(Exception):
    pass


def watchable(measurer: Measuring, subject: Expr, frame: Frame) -> Watchable | None:
    """Gives None if it reads the runs of several scenarios, or a measure that differs from run to run."""
    scenarios, levels = (
        set(measurer.scenarios(subject, frame.scenario)) or {frame.scenario},
        dict[str, Floats](),
    )
    own = replace(frame, scenario=scenarios.pop())

    def level(value: Expr, frame: Frame) -> Expr:
        found = measurer(value, frame)
        if not np.array_equal(found, np.broadcast_to(found[:1, :, :1], found.shape), equal_nan=True):
            raise _Unwatchable
        levels[name := f"level{len(levels)}.in"] = np.broadcast_to(found[0, :, 0, 0], frame.points)
        return symbol(name)

    def plain(value: Expr, frame: Frame) -> Expr:
        if isinstance(value, vocabulary.Under):
            return plain(value.args[0], replace(frame, scenario=value.args[1].name or None))
        if isinstance(value, vocabulary.Given | vocabulary.OverRuns):
            raise _Unwatchable
        if isinstance(value, vocabulary.Word) or (
            value.is_Symbol and value != TIME and frame.scenario != own.scenario
        ):
            return level(value, frame)
        if isinstance(value, Placeholder | Lookup) or not value.args:
            return value
        parts = [plain(part, frame) for part in value.args]
        if isinstance(value, vocabulary.Near):
            return LessEqual(Magnitude(parts[0] - parts[1]), parts[2])
        return value if parts == list(value.args) else value.func(*parts)

    try:
        value = None if scenarios else plain(subject, frame)
    except _Unwatchable:
        return None
    if value is None:
        return None
    if not (readings := {leaf for leaf in leaves_of(value) if not leaf.is_Symbol}):
        return Watchable(own, None, value, levels)
    if levels and len(readings) > 1:
        return None
    program, name = measurer.runs.recording(recorded := readings.pop() if levels else value)
    return Watchable(own, program, value.xreplace({recorded: symbol(name)}), levels)


def first_passage(measurer: Measuring, subject: Watchable, start: float, window: Window) -> Floats:
    """Gives the times as [point, run]. An event locates each."""
    # A scheduled event may come at the very start, and the window opens after it.
    events = measurer.runs.system(subject.frame).events
    is_late = window[0] > start or any(not isinstance(event.trigger, When) for event in events)
    is_gillespie = measurer.runs.method(subject.frame) == "gillespie"
    notes_jump = is_late and is_gillespie and not moves_with_time(measurer, subject)
    times = window if is_late else window[1:]
    solved = _solved(measurer, "jump" if notes_jump else "passage", subject, is_late, window, times)
    kept = solved.column(KEPT, np.array(times))[..., -1]
    ends = solved.trajectories.end_times.reshape(kept.shape)
    found = np.where(kept == 0, np.inf, ends)
    if is_late:  # It may hold as the window opens, also in a run that has stopped by then.
        holds = solved.column(WATCHED, np.array(times)) != 0
        if notes_jump:
            found = np.where(kept < BEYOND, kept, np.where(holds[..., 1], ends, np.inf))
        found = np.where(holds[..., 0], window[0], found)
    return _with_levels(subject, np.where(np.isnan(kept), np.nan, found))


def moves_with_time(measurer: Measuring, subject: Watchable) -> bool:
    """Tells whether it may change while the states stand still."""
    return reads_time(subject.value, measurer.runs.setup(subject.frame, subject.program).program.system)


def maximum(measurer: Measuring, subject: Watchable, start: float, window: Window) -> tuple[Floats, float]:
    """Gives that of a map, or of a run with noise or jumps, as [point, run]; and the step, if it has one."""
    solved, times = _solved(measurer, "maximum", subject, window[0] > start, window, window), np.array(window)
    kept = solved.column(KEPT, times)[..., 1]
    kept = np.where(abs(kept) < BEYOND, kept, np.where(kept > BEYOND, np.nan, kept * np.inf))
    found = np.maximum(kept, solved.column(WATCHED, times).max(axis=-1))
    return found, solved.trajectories.problem.settings.dt or 0.0


def mean(measurer: Measuring, subject: Watchable, start: float, window: Window) -> Floats:
    """Gives it as [point, run]. A run that stops keeps its last value to the end."""
    (low, high), times = window, np.array(window[1:])
    if low > start and measurer.runs.method(subject.frame) != "auto":  # No jump comes just at `low`.
        early, whole = (mean(measurer, subject, start, (start, end)) * (end - start) for end in window)
        return (whole - early) / (high - low)
    solved = _solved(measurer, "sum", subject, low > start, window, window[1:])
    total, last, ends = (solved.column(name, times)[..., 0] for name in (KEPT, WATCHED, TIME.name))
    both_ends = measurer.runs.program.outline.is_discrete
    rest = high - np.maximum(ends, low) + both_ends
    return (total + np.where(rest > 0, rest * last, 0)) / (high - low + both_ends)


def arranged(measurer: Measuring, values: Floats, frame: Frame) -> Floats:
    """Turns [point, run] into the axes of a measure. Outside `expected`, the runs are its replicas."""
    if frame.in_runs:
        return values[None, :, :, None]
    measurer.uses_one_run |= bool(values.shape[1] > 1 and (values != values[:, :1])[~np.isnan(values)].any())
    return values.T[:, :, None, None]


def _solved(
    measurer: Measuring,
    kind: Literal["passage", "jump", "maximum", "sum"],
    subject: Watchable,
    is_late: bool,
    window: Window,
    times: tuple[float, ...],
) -> Solved:
    watch = Watch(kind, subject.value, is_late, tuple(subject.levels))
    numbers: dict[str, Floats | float] = {**subject.levels, **({SINCE: window[0]} if watch.is_late else {})}
    effort = measurer.effort if subject.frame.in_runs else replace(measurer.effort, runs=REPLICAS)
    frame = replace(subject.frame, times=np.array(times))
    solved = measurer.runs.watch(frame, effort, subject.program, watch, numbers)
    measurer.doubts += map(_placed, solved.warnings)
    measurer.faults += map(_placed, filter(None, [solved.fault]))
    return solved


def _placed(found: Diagnostic) -> Diagnostic:
    """A watch has no place in the model's text."""
    if found.span is None or found.span.end:
        return found
    return replace(found, span=None, message=found.message.replace("line 1 has", "a measure has", 1))


def _with_levels(subject: Watchable, values: Floats) -> Floats:
    """A comparison must not make a plain "never" of what has no value."""
    for level in subject.levels.values():
        values = np.where(np.isnan(level)[:, None], np.nan, values)
    return values
