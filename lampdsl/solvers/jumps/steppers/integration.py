"""Takes each lane from attempt to attempt. What an attempt does is the model's own function."""

from lampdsl.codegen.outline import SAME_INSTANT
from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    first_lane,
    inlined,
    lanes_in,
    larger,
    magnitude,
    other_lanes,
    read_shared,
)
from lampdsl.solvers.constants import Status
from lampdsl.solvers.jumps.steppers.members import (
    end_members,
    end_with,
    handle_instant,
    start_members,
    write_outputs,
)
from lampdsl.solvers.jumps.steppers.workspace import (
    HORIZON,
    NEW_TIME,
    NEW_WINDOW,
    OVERGROWN,
    SIGNAL,
    TICK,
    TIME,
    TRIGGERED,
    WINDOW,
    Workspace,
)

_STALLED, _SLOW, _TOO_MANY = float(Status.STALLED), float(Status.SLOW), float(Status.TOO_MANY)


def integrate(ws: Workspace) -> None:
    while not read_shared(ws.queue, 1):
        instant = start_members(ws)
        live = ws.member >= 0.0
        if not lanes_in(live):
            return
        if not instant:
            instant = _jump_until_needed(ws, live)
        if instant:
            handle_instant(ws, instant)
        end_members(ws, lanes_in(live & (ws.status > 0.0)))


@inlined
def _jump_until_needed(ws: Workspace, live: Mask) -> int:
    """Goes on until a lane fails or comes to an instant. Returns the lanes at an instant."""
    clock, found = ws.clock, ws.new + ws.n
    while True:
        call(ws.attempt, clock, ws.y, ws.p, ws.new)
        t = found[NEW_TIME]
        # An output within rounding of an event shows the states after it.
        write_outputs(ws, live, t - SAME_INSTANT * larger(magnitude(t), abs(ws.start) + 1e-200))
        for i in range(ws.n):
            ws.y[i] = ws.new[i]
        clock[TIME], clock[WINDOW] = t, found[NEW_WINDOW]
        clock[TICK] += 1.0
        goes_on = (found[SIGNAL] == 0.0) & (t < clock[HORIZON]) & (clock[TICK] < ws.next_check)
        if lanes_in(live & ~goes_on) or read_shared(ws.queue, 1):
            break

    signal = found[SIGNAL]
    end_with(ws, live & (signal < 0.0), _STALLED, -1.0 - signal)
    end_with(ws, live & (signal == OVERGROWN), _TOO_MANY, ws.culprit)
    _check_progress(ws, lanes_in(live & (ws.status == 0.0) & (clock[TICK] >= ws.next_check)))
    return lanes_in(live & (ws.status == 0.0) & ((signal == TRIGGERED) | (clock[TIME] >= clock[HORIZON])))


@compiled
def _check_progress(ws: Workspace, chosen: int) -> None:
    """Gives up on a member that would use up its attempts before the end.

    Each doubling of the attempts is taken to gain time in the same ratio as the last did to the one before:
    twice as much at a steady pace, and no more in exponential growth.
    """
    lanes = by_lane(ws)
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        t, attempts = ws.clock[TIME, lane], lanes.next_check[lane]
        gap = t - lanes.checked_time[lane]
        ratio = gap / lanes.checked_gap[lane]
        lanes.checked_time[lane], lanes.checked_gap[lane], lanes.next_check[lane] = t, gap, 2 * attempts
        if attempts >= ws.first_check:
            while attempts < ws.max_attempts:
                attempts, gap = 2 * attempts, gap * ratio
                t += gap
            if not t >= ws.times[ws.time_count - 1]:
                lanes.status[lane] = _SLOW
