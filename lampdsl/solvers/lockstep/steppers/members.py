"""A batch of members in the lanes: its start, its checks, its outputs and its end."""

import math

from lampdsl.runtime.simd.kinds import LANES, Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    fetch_and_add,
    first_lane,
    inlined,
    is_finite,
    lanes_in,
    larger,
    magnitude,
    other_lanes,
    read_shared,
    where,
)
from lampdsl.solvers.constants import Status
from lampdsl.solvers.lockstep.steppers.workspace import RUN, Workspace

_BAD_START, _BAD_VALUE = int(Status.BAD_START), int(Status.BAD_VALUE)
# Rounding may leave a species this far below zero: as a share of what it was, and of the largest species.
_OWN_ROUNDING, _SHARED_ROUNDING = 1e-12, 1e-15


@compiled
def finish(ws: Workspace, chosen: Mask, status: int, culprit: Lanes) -> None:
    """Ends these members, if they are still alive, with all that a diagnosis needs."""
    lanes, count = by_lane(ws), ws.member_count
    ending = lanes_in(chosen & (ws.alive > 0.0))
    ws.ends[0] = culprit
    while ending:
        lane = first_lane(ending)
        ending = other_lanes(ending)
        member = int(lanes.member[lane])
        for i in range(ws.n):
            ws.end_states[i * count + member] = ws.y[i, lane]
        for i in range(ws.extra_count):
            ws.end_states[(ws.n + i) * count + member] = ws.delayed[ws.extras[i], lane]
        for i in range(ws.carried - ws.n):
            ws.end_zero_flags[i * count + member] = ws.y[ws.n + i, lane]
        for i in range(ws.input_count if status == _BAD_VALUE else 0):
            ws.end_inputs[i * count + member] = ws.inputs[i, lane]
        ws.end_fastest_rates[member] = lanes.fastest[lane]
        ws.end_fastest_rates[count + member] = lanes.fastest_noisy[lane]
        ws.end_times[member] = lanes.now[lane]
        ws.culprits[member] = int(ws.ends[0, lane])
        ws.statuses[member] = status
        lanes.alive[lane] = 0.0


@compiled
def start_batch(ws: Workspace) -> bool:
    """False if there is none left. Spare lanes repeat the last member, so that they meet no odd numbers."""
    first = fetch_and_add(ws.queue, 0, LANES)
    if first >= ws.member_count or read_shared(ws.queue, 1):
        return False
    lanes = by_lane(ws)
    for lane in range(LANES):
        member = min(first + lane, ws.member_count - 1)
        for varied in range(ws.varied_count):
            ws.initial[ws.varied_rows[varied], lane] = ws.varied_values[varied * ws.member_count + member]
        ws.inputs[RUN, lane] = ws.runs[member]
        lanes.member[lane], lanes.alive[lane] = member, member == first + lane
    ws.t = ws.now = every(ws.start)
    ws.event_time = every(math.inf)
    ws.fastest = ws.fastest_noisy = every(0.0)
    for i in range(ws.discrete_count):
        ws.held[i] = 0.0
    valid = ws.alive > 0.0
    for i in range(ws.carried):
        ws.y[i] = ws.initial[i] if i < ws.n else every(0.0)
        valid &= (ws.y[i] >= ws.lowest[i]) & is_finite(ws.y[i])
    finish(ws, ~valid, _BAD_START, every(0.0))
    call(ws.prepare, ws.inputs, ws.y, ws.p, ws.scratch)
    return True


@inlined
def goes_on(ws: Workspace) -> bool:
    return lanes_in(ws.alive > 0.0) != 0 and not read_shared(ws.queue, 1)


@compiled
def _valid_but_for_rounding(ws: Workspace, chosen: Mask) -> Mask:
    largest = every(0.0)
    for i in range(ws.n):
        if ws.lowest[i] == 0:
            largest = larger(ws.y[i], largest)
    for i in range(ws.n):
        value = ws.y_new[i]
        if ws.lowest[i] == 0:
            slack = _OWN_ROUNDING * magnitude(ws.y[i]) + _SHARED_ROUNDING * largest
            ws.y_new[i] = value = where((value < 0.0) & (value >= -slack), 0.0, value)
        chosen &= (value >= ws.lowest[i]) & is_finite(value)
    return chosen


@inlined
def valid_lanes(ws: Workspace, chosen: Mask, count: int) -> Mask:
    """Those whose new values are finite, with no species below zero."""
    valid = chosen
    for i in range(count):
        value = ws.y_new[i]
        valid &= (value >= ws.lowest[i]) & (value < math.inf)
    return valid if lanes_in(valid) == lanes_in(chosen) else _valid_but_for_rounding(ws, chosen)


@inlined
def take(ws: Workspace, chosen: Mask, count: int) -> None:
    for i in range(count):
        ws.y[i] = where(chosen, ws.y_new[i], ws.y[i])


@inlined
def fail_invalid(ws: Workspace, chosen: Mask, valid: Mask, culprit: Lanes) -> None:
    if lanes_in(chosen) != lanes_in(valid):
        finish(ws, chosen & ~valid, _BAD_VALUE, culprit)


@compiled
def write_output(ws: Workspace, output: int) -> None:
    first = int(by_lane(ws).member[0])
    count = min(LANES, ws.member_count - first)
    for i in range(ws.n + ws.extra_count):
        values = ws.y + i if i < ws.n else ws.delayed + ws.extras[i - ws.n]
        place = i * ws.out_stride + first * ws.time_count + output
        for lane in range(count):
            ws.out[place + lane * ws.time_count] = values[0, lane]
