"""Writes the events of a round to the log. `codegen/passes/event_trace.py` describes what it reads."""

from lampdsl.runtime.simd.lanes import (
    by_lane,
    compiled,
    fetch_and_add,
    first_lane,
    floats_at,
    inlined,
    other_lanes,
)
from lampdsl.solvers.steppers.workspace import LOG_HEADER, Common, LogField

_CAPACITY, _USED, _ADDRESS = LogField.CAPACITY.value, LogField.USED.value, LogField.ADDRESS.value
_STATE_COUNT, _STRIDE = LogField.STATE_COUNT.value, LogField.STRIDE.value
_CLOCK, _STATES, _TRACE = LogField.CLOCK.value, LogField.STATES.value, LogField.TRACE.value


@inlined
def log_events(ws: Common, chosen: int) -> None:
    """Comes after these lanes have taken over a round's results."""
    if ws.event_log[_CAPACITY]:
        _log_lanes(ws, chosen)


@compiled
def _log_lanes(ws: Common, chosen: int) -> None:
    log = ws.event_log
    records, n, stride = floats_at(log[_ADDRESS]), log[_STATE_COUNT], log[_STRIDE]
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        trace, count = log[_TRACE] + lane, 0
        length = int(ws.base[trace])
        for k in range(1, length, 2):
            count += ws.base[trace + k * stride] < 0.0
        first = fetch_and_add(log, _USED, count)
        if not count or first + count > log[_CAPACITY]:
            continue
        record = (first + count - 1) * (LOG_HEADER + n)
        for i in range(n):
            records[record + LOG_HEADER + i] = ws.base[log[_STATES] + i * stride + lane]
        # `record` is that of the event to be met next. Once it is, the one before starts as its copy.
        for k in range(length - 2, 0, -2):
            tag = ws.base[trace + k * stride]
            if tag > 0.0:
                records[record + LOG_HEADER + int(tag) - 1] = ws.base[trace + (k + 1) * stride]
            elif tag < 0.0:
                records[record], records[record + 1] = by_lane(ws).member[lane], ws.base[log[_CLOCK] + lane]
                records[record + 2], count = -1.0 - tag, count - 1
                if not count:
                    break
                record -= LOG_HEADER + n
                for i in range(LOG_HEADER, LOG_HEADER + n):
                    records[record + i] = records[record + LOG_HEADER + n + i]
