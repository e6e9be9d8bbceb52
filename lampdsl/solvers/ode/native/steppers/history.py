"""The past of each lane, and reading delayed values from it.

A record is one step: its start, its end, 1/h, and then each kept state's value and polynomial. Each lag keeps
the record that it last read in rows of lanes, so that most readings are vector code.
"""

import math

from lampdsl.runtime.simd.kinds import Lanes, Mask, Rows
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    first_lane,
    inlined,
    lanes_in,
    magnitude,
    other_lanes,
    where,
)
from lampdsl.solvers.ode.native.steppers.dense_output import horner
from lampdsl.solvers.ode.native.steppers.stages import ring_of
from lampdsl.solvers.ode.native.steppers.workspace import LOOKUP_TIME, RECORD, SPAN_ROWS, Workspace
from lampdsl.solvers.ode.records import END, PER_STEP, RECORD_HEADER, START


@inlined
def _place(ws: Workspace, lane: int, index: int) -> int:
    return (ring_of(ws, lane) * ws.capacity + (index & (ws.capacity - 1))) * ws.record_size


def record_step(ws: Workspace) -> None:
    """Keeps the step of the `chosen` lanes, up to `t_new`."""
    lanes, degree, size = by_lane(ws), ws.degree, ws.record_degree + 1
    left = lanes_in(ws.chosen > 0.0)
    while left:
        lane = first_lane(left)
        left = other_lanes(left)
        place = _place(ws, lane, int(lanes.record_count[lane]))
        lanes.record_count[lane] += 1.0
        ws.records[place + START] = lanes.t[lane]
        ws.records[place + END] = lanes.t_new[lane]
        ws.records[place + PER_STEP] = 1.0 / lanes.step[lane]
        for k in range(ws.kept_count):
            i, first = ws.kept_states[k], place + RECORD_HEADER + k * size
            ws.records[first] = ws.y[i, lane]
            for d in range(ws.record_degree):
                ws.records[first + 1 + d] = ws.dense[i * degree + d, lane] if d < degree else 0.0


@inlined
def _fetch_initial(ws: Workspace, g: int, lane: int) -> None:
    span, size = ws.spans + g * SPAN_ROWS, ws.record_degree + 1
    span[START, lane], span[END, lane], span[PER_STEP, lane] = -math.inf, ws.start, 0.0
    for e in range(ws.lag_starts[g], ws.lag_starts[g + 1]):
        coefficients = ws.cached_steps + e * size
        coefficients[0, lane] = ws.initial[ws.kept_states[ws.kept_of[ws.lag_delays[e]]], lane]
        for d in range(1, size):
            coefficients[d, lane] = 0.0


@compiled
def _fetch(ws: Workspace, g: int, missing: int) -> None:
    lanes, span, size = by_lane(ws), ws.spans + g * SPAN_ROWS, ws.record_degree + 1
    while missing:
        lane = first_lane(missing)
        missing = other_lanes(missing)
        lookup_time = span[LOOKUP_TIME, lane]
        if lookup_time < ws.start:
            _fetch_initial(ws, g, lane)
            continue
        newest = int(lanes.record_count[lane]) - 1
        oldest = max(newest + 1 - ws.capacity, 0)
        index = max(int(span[RECORD, lane]), oldest)
        while index < newest and lookup_time >= ws.records[_place(ws, lane, index) + END]:
            index += 1
        while index > oldest and lookup_time < ws.records[_place(ws, lane, index) + START]:
            index -= 1
        place = _place(ws, lane, index)
        if lookup_time < ws.records[place + START]:
            lanes.delay_fault[lane] = -1.0 - ws.lag_delays[ws.lag_starts[g]]
        span[RECORD, lane] = index
        for row in range(RECORD_HEADER):
            span[row, lane] = ws.records[place + row]
        for e in range(ws.lag_starts[g], ws.lag_starts[g + 1]):
            coefficients, first = (
                ws.cached_steps + e * size,
                place + RECORD_HEADER + ws.kept_of[ws.lag_delays[e]] * size,
            )
            for d in range(size):
                coefficients[d, lane] = ws.records[first + d]


@compiled
def _read_within_step(ws: Workspace, y: Rows, g: int, delayed_time: Lanes, is_recent: Mask) -> None:
    """Reads from the step's own polynomial, as far as it is known.

    Only a stiff method needs that for no lag at all.
    """
    is_present = ws.lag[g] <= (-math.inf if ws.is_implicit else 0.0)
    is_ahead = is_recent & ~is_present & (delayed_time - ws.t > magnitude(ws.side_offset))
    ws.overlaps = where(is_ahead, 1.0, ws.overlaps)
    theta = (delayed_time - ws.t) / ws.step
    for e in range(ws.lag_starts[g], ws.lag_starts[g + 1]):
        d = ws.lag_delays[e]
        k = ws.kept_of[d]
        i = ws.kept_states[k]
        value = ws.y[i] + where(is_ahead, horner(ws.guess + k * ws.degree, ws.degree, theta), 0.0)
        ws.delayed[d] = where(is_recent, where(is_present, y[i], value), ws.delayed[d])


def read_history(ws: Workspace, y: Rows) -> None:
    """Fills `delayed` for the time on the clock and these states."""
    active, size, knows_history = ws.member >= 0.0, ws.record_degree + 1, False
    call(ws.lags, ws.inputs, y, ws.p, ws.lag)
    for g in range(ws.lag_count):
        if ws.is_nested[g]:
            call(ws.lags, ws.inputs, y, ws.p, ws.lag)
            knows_history = False
        span, first = ws.spans + g * SPAN_ROWS, ws.lag_starts[g]
        delayed_time = ws.inputs[0] - ws.lag[g]
        lookup_time = span[LOOKUP_TIME] = delayed_time + ws.side_offset
        ws.delay_fault = where(
            ws.lag[g] >= -magnitude(ws.side_offset), ws.delay_fault, 1.0 + ws.lag_delays[first]
        )
        is_recent = active & (lookup_time >= ws.t)
        missing = lanes_in(active & ~is_recent & ((lookup_time < span[START]) | (lookup_time >= span[END])))
        if missing:
            _fetch(ws, g, missing)
        theta = where(span[PER_STEP] > 0.0, (delayed_time - span[START]) * span[PER_STEP], 0.0)
        is_before_start = active & (lookup_time < ws.start)
        for e in range(first, ws.lag_starts[g + 1]):
            d, coefficients = ws.lag_delays[e], ws.cached_steps + e * size
            ws.delayed[d] = coefficients[0] + horner(coefficients + 1, ws.record_degree, theta)
            if ws.has_history[d] and lanes_in(is_before_start):
                if not knows_history:
                    call(ws.histories, ws.inputs, y, ws.p, ws.history_values)
                    knows_history = True
                ws.delayed[d] = where(is_before_start, ws.history_values[d], ws.delayed[d])
        if lanes_in(is_recent):
            _read_within_step(ws, y, g, delayed_time, is_recent)
