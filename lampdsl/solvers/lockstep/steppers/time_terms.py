"""A thread's cache of the model's terms in time; see `codegen/passes/time_terms.py`.

It computes them for the times that steps are expected to need, one time in each lane, and keeps them for
later batches. At any other time each lane computes its own, to the same digits.
"""

import math

from lampdsl.runtime.simd.kinds import Mask, Rows
from lampdsl.runtime.simd.lanes import by_lane, call, compiled, every, first_lane, inlined, lanes_in
from lampdsl.solvers.lockstep.steppers.clock import margin_at, time_after
from lampdsl.solvers.lockstep.steppers.workspace import Workspace

# The places in `cache_state`. The first two count records.
_CURSOR, _FILLED, _HAS_WRAPPED = 0, 1, 2


@inlined
def rewind_cache(ws: Workspace) -> None:
    ws.cache_state[_CURSOR] = 0
    if ws.cache_state[_HAS_WRAPPED]:
        ws.cache_state[_FILLED] = ws.cache_state[_HAS_WRAPPED] = 0


@inlined
def _first_output_after(ws: Workspace, t: float) -> int:
    low, high = 0, ws.time_count
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ws.times[middle] <= t else (low, middle)
    return low


@inlined
def _first_reading_after(ws: Workspace, t: float, tstop: float) -> float:
    """The rates are read just before a tstop and just after it, and the events on it."""
    margin = margin_at(ws, tstop)
    if ws.reads_next_terms and t < tstop - margin:
        return tstop - margin
    return tstop if ws.event_term_count and t < tstop else tstop + margin


@compiled
def _extend(ws: Workspace, t: float) -> int:
    """Adds the records of this time and of those expected next. Gives the index of the first."""
    first, size = ws.cache_state[_FILLED], 1 + ws.term_count + ws.event_term_count
    if first + ws.used_lanes > ws.cache_length:
        first, ws.cache_state[_HAS_WRAPPED] = 0, 1
    steps, output = int((t - ws.start) / ws.dt), _first_output_after(ws, t)
    tstop = int(by_lane(ws).tstop[first_lane(lanes_in(ws.member >= 0.0))])
    for lane in range(ws.used_lanes):
        ws.cache[(first + lane) * size] = ws.term_times[0, lane] = t
        steps += time_after(ws, steps) <= t
        steps += time_after(ws, steps) <= t
        output += ws.times[output] <= t
        while ws.tstops[tstop] < ws.until and ws.tstops[tstop] + margin_at(ws, ws.tstops[tstop]) <= t:
            tstop += 1
        reading = _first_reading_after(ws, t, ws.tstops[tstop])
        t = min(time_after(ws, steps), ws.times[output], reading if reading > t else math.inf)
    call(ws.time_terms, ws.term_times, ws.y, ws.p, ws.computed_terms)
    for lane in range(ws.used_lanes):
        for term in range(size - 1):
            ws.cache[(first + lane) * size + 1 + term] = ws.computed_terms[term, lane]
    ws.cache_state[_FILLED] = first + ws.used_lanes
    return first


@compiled
def _compute(ws: Workspace, first: int, count: int, terms: Rows) -> None:
    call(ws.time_terms, ws.term_times, ws.y, ws.p, ws.computed_terms)
    for term in range(count):
        terms[term] = ws.computed_terms[first + term]


@inlined
def _broadcast(ws: Workspace, place: int, count: int, terms: Rows) -> None:
    for term in range(count):
        terms[term] = ws.cache[place + term]


@compiled
def _search_and_read(ws: Workspace, t: float, first: int, count: int, terms: Rows) -> None:
    size = 1 + ws.term_count + ws.event_term_count
    cursor, filled = ws.cache_state[_CURSOR], ws.cache_state[_FILLED]
    while cursor < filled and ws.cache[cursor * size] < t:
        cursor += 1
    if cursor == filled:
        cursor = _extend(ws, t)
    while cursor and ws.cache[cursor * size] > t:
        cursor -= 1
    ws.cache_state[_CURSOR] = cursor
    if ws.cache[cursor * size] == t:
        _broadcast(ws, cursor * size + 1 + first, count, terms)
    else:
        ws.term_times[0] = t
        _compute(ws, first, count, terms)


@inlined
def _read(ws: Workspace, t: float, first: int, count: int, terms: Rows) -> None:
    """The time is mostly that of the last reading, or the next."""
    size, cursor = 1 + ws.term_count + ws.event_term_count, ws.cache_state[_CURSOR]
    if ws.cache[cursor * size] < t:
        cursor += 1
    if cursor < ws.cache_state[_FILLED] and ws.cache[cursor * size] == t:
        ws.cache_state[_CURSOR] = cursor
        _broadcast(ws, cursor * size + 1 + first, count, terms)
    else:
        _search_and_read(ws, t, first, count, terms)


@compiled
def _read_by_lane(ws: Workspace, times: Rows, chosen: Mask, first: int, count: int, terms: Rows) -> None:
    if not lanes_in(chosen):
        return
    t = times[0, first_lane(lanes_in(chosen))]
    if lanes_in(chosen & ~(times[0] == every(t))):
        ws.term_times[0] = times[0]
        _compute(ws, first, count, terms)
    else:
        _read(ws, t, first, count, terms)


@inlined
def set_step_terms(ws: Workspace, t: float, turn: int) -> None:
    """Gives a step its terms. Turn 1 is that of its end, or of the second of `unrolled_steps`."""
    if ws.term_count:
        _read(ws, t, 0, ws.term_count, ws.terms + turn * ws.term_count)


@inlined
def set_step_terms_by_lane(ws: Workspace, times: Rows, chosen: Mask, turn: int) -> None:
    if ws.term_count:
        _read_by_lane(ws, times, chosen, 0, ws.term_count, ws.terms + turn * ws.term_count)


@inlined
def set_event_terms(ws: Workspace, chosen: Mask) -> None:
    """Gives `watch` and `round` their terms, at the time that is in the inputs."""
    if ws.event_term_count:
        _read_by_lane(ws, ws.inputs, chosen, ws.term_count, ws.event_term_count, ws.event_terms)
