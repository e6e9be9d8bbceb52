"""Takes each lane from attempt to attempt. What an attempt does is the model's own function."""

from lampdsl.codegen.abi import SAME_INSTANT, TIME, Status
from lampdsl.codegen.kernels.jumps.abi import (
    HORIZON,
    NEW_TIME,
    NEW_WINDOW,
    OVERGROWN,
    SIGNAL,
    TICK,
    TRIGGERED,
    WINDOW,
)
from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    first_lane,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    other_lanes,
    where,
)
from lampdsl.solvers.jumps.steppers.events import due_outputs, handle_instant, round_counts, write_outputs
from lampdsl.solvers.jumps.steppers.workspace import Workspace
from lampdsl.solvers.steppers.lifecycle import (
    end_members,
    end_with,
    ended_lanes,
    fail_with,
    is_interrupted,
    start_members,
)

_STALLED, _SLOW, _TOO_MANY = float(Status.STALLED), float(Status.SLOW), float(Status.TOO_MANY)


def integrate(ws: Workspace) -> None:
    while not is_interrupted(ws):
        started = start_members(ws, lanes_in(ws.member < 0.0))
        live = ws.member >= 0.0
        if not lanes_in(live):
            return
        ws.inputs[HORIZON] = where(live, ws.inputs[HORIZON], ws.inputs[TIME])  # An idle lane stands still.
        if started:
            call(ws.prepare, ws.inputs, ws.y, ws.p, ws.results)
        halted = mask_of(started) if started else _jump_until_needed(ws, live)
        if lanes_in(halted):
            if not (started and ws.is_resumed):
                round_counts(ws, halted)
            handle_instant(ws, halted)
        ended = ended_lanes(ws)
        if ended:
            write_outputs(ws, mask_of(ended), ws.inputs[TIME])
            end_members(ws, ended)


@inlined
def _jump_until_needed(ws: Workspace, live: Mask) -> Mask:
    """Goes on until a lane ends or must halt. Returns those that must halt."""
    inputs, found, paused = ws.inputs, ws.results + ws.n, 0
    while True:
        call(ws.attempt, inputs, ws.y, ws.p, ws.results)
        t = found[NEW_TIME]
        # An output within rounding of an event shows the states after it.
        until = t - SAME_INSTANT * larger(magnitude(t), abs(ws.start) + 1e-200)
        if due_outputs(ws, live, until):
            write_outputs(ws, live, until)
            # A member pauses before the jump that passes its last output. Resumed, it draws that jump again.
            paused = ended_lanes(ws)
            if paused:
                end_members(ws, paused)
        for i in range(ws.n):
            ws.y[i] = ws.results[i]
        inputs[TIME], inputs[WINDOW] = t, found[NEW_WINDOW]
        inputs[TICK] += 1.0
        goes_on = (found[SIGNAL] == 0.0) & (t < inputs[HORIZON]) & (inputs[TICK] < ws.next_check)
        if lanes_in(live & ~goes_on) or paused or is_interrupted(ws):
            break
    signal = found[SIGNAL]
    fail_with(ws, live & (signal < 0.0), every(_STALLED), -1.0 - signal)
    end_with(ws, live & (signal == OVERGROWN), _TOO_MANY)
    _check_progress(ws, lanes_in(live & (ws.status == 0.0) & (inputs[TICK] >= ws.next_check)))
    return live & (ws.status == 0.0) & ((signal == TRIGGERED) | (inputs[TIME] >= inputs[HORIZON]))


@compiled
def _check_progress(ws: Workspace, chosen: int) -> None:
    """Gives up on a member that would use up its attempts before the end.

    Each doubling of the attempts is taken to gain time in the same ratio as the last did to the one before:
    twice as much at a steady rate, and no more in exponential growth.
    """
    lanes = by_lane(ws)
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        t, attempts = ws.inputs[TIME, lane], lanes.next_check[lane]
        gap = t - lanes.checked_time[lane]
        ratio = gap / lanes.checked_gap[lane]
        lanes.checked_time[lane], lanes.checked_gap[lane], lanes.next_check[lane] = t, gap, 2 * attempts
        if attempts >= ws.first_check:
            while attempts < ws.max_attempts:
                attempts, gap = 2 * attempts, gap * ratio
                t += gap
            if not t >= ws.until:
                lanes.status[lane] = _SLOW
