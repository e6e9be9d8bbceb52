"""The memory that holds the past of a delay equation, and how that past outlasts a pause."""

import math

import numpy as np

from lampdsl.codegen.abi import LANES, Status
from lampdsl.codegen.kernels.ode.abi import Delays
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.memory import PerThread
from lampdsl.solvers.constants import LAGS_KEPT
from lampdsl.solvers.driver import Driver
from lampdsl.solvers.ode.native.steppers.workspace import (
    BREAKPOINT,
    BREAKPOINT_TIME,
    RECORD,
    SPAN_ROWS,
    SPEED,
    TRACKER_ROWS,
    Blocks,
    Rings,
    Scheme,
)
from lampdsl.solvers.ode.records import END, HIGHEST_DEGREE, RECORD_HEADER, START
from lampdsl.solvers.ode.task import OdeTask

_FIRST_CAPACITY = 512


def record_shape(delays: Delays, scheme: Scheme, is_resumable: bool) -> tuple[int, int]:
    """Gives the degree of a record's polynomials, and its size in doubles."""
    degree = HIGHEST_DEGREE if is_resumable else scheme.degree
    return degree, RECORD_HEADER + delays.kept_count * (degree + 1)


def first_capacity(task: OdeTask) -> int:
    state = task.members.state
    longest = (
        max(len(ring) for name in ("records", "breakpoints") for ring in state.saved[name]) if state else 0
    )
    return max(_FIRST_CAPACITY, 2 << (longest + 1).bit_length())


def set_up(
    driver: Driver, task: OdeTask, delays: Delays, blocks: Blocks, capacity: int, shape: tuple[int, int]
) -> Rings:
    degree, size = shape
    if delays.delay_count:
        _start_rows(driver, task, delays, blocks)
    if not (delays.delay_count and task.problem.is_resumable):
        count = capacity * min(LANES, len(task))  # Members fill the lowest lanes first.
        records, breakpoints = (
            PerThread(lambda: np.empty(count * size)),
            PerThread(lambda: np.empty(2 * count)),
        )
        return Rings(
            capacity=capacity,
            record_degree=degree,
            record_size=size,
            records=records,
            breakpoints=breakpoints,
        )
    own = {
        "records": np.empty((len(task), capacity, size)),
        "breakpoints": np.empty((len(task), capacity, 2)),
    }
    for name, rings in own.items():
        for ring, kept in zip(
            rings, task.members.state.saved[name] if task.members.state else (), strict=False
        ):
            ring[: len(kept)] = kept
    driver.report(blocks.lag, task.outcome.to_save("lags", delays.lag_count))
    return Rings(capacity=capacity, record_degree=degree, record_size=size, **own)


def _start_rows(driver: Driver, task: OdeTask, delays: Delays, blocks: Blocks) -> None:
    driver.give(blocks.initial, task.members.initial)
    for name in ("record_count", "breakpoint_count", "order"):
        driver.carry(name, driver.layout.lanes(name))
    driver.reset(blocks.spans[END::SPAN_ROWS], -math.inf)
    driver.reset(blocks.spans[RECORD::SPAN_ROWS], 0.0)
    tracker = [0.0] * TRACKER_ROWS
    tracker[BREAKPOINT_TIME], tracker[SPEED] = math.inf, 1.0
    driver.carry("trackers", blocks.trackers, tracker * delays.tracked_count)


def save(task: OdeTask, delays: Delays, rings: Rings) -> None:
    """Keeps the records and breakpoints that a lag may yet reach, and counts from the first of those."""
    outcome, saved = task.outcome, task.outcome.saved
    kept_records, kept_breakpoints = (
        outcome.to_save(name, dtype=object) for name in ("records", "breakpoints")
    )
    for member in np.flatnonzero(outcome.is_done[task.indices]):
        index = task.indices[member]
        counts = [int(saved[name][0, index]) for name in ("record_count", "breakpoint_count")]
        records, breakpoints = map(_unwrapped, (rings.records[member], rings.breakpoints[member]), counts)
        reach = math.inf if any(delays.is_varying) else LAGS_KEPT * saved["lags"][:, index].max()
        earliest = task.problem.times[-1] - reach
        if counts[0] > len(records) and records[0, START] > earliest:
            outcome.status[index] = Status.HISTORY_TOO_SHORT
            continue
        kept_records[index] = records[
            min(np.searchsorted(records[:, END], earliest), len(records) - 1) :
        ].copy()
        next_breakpoints = saved["trackers"][BREAKPOINT::TRACKER_ROWS, index]
        passed = int(next_breakpoints.min(initial=counts[1]))
        kept_breakpoints[index] = breakpoints[len(breakpoints) - (counts[1] - passed) :].copy()
        next_breakpoints -= passed
        saved["record_count"][0, index] = len(kept_records[index])
        saved["breakpoint_count"][0, index] = len(kept_breakpoints[index])


def _unwrapped(ring: Floats, count: int) -> Floats:
    """Gives what it still holds of so many entries, the oldest first."""
    return ring[:count] if count <= len(ring) else np.roll(ring, -count, axis=0)
