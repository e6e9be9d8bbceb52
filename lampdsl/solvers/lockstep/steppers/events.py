"""The events of an instant, in rounds; see `codegen/passes/events.py`."""

from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import call, compiled, every, inlined, lanes_in, larger, where
from lampdsl.solvers.constants import MAX_ROUNDS, Status
from lampdsl.solvers.lockstep.steppers.members import fail_invalid, finish, take, valid_lanes
from lampdsl.solvers.lockstep.steppers.workspace import T, Workspace

_STOPPED, _CHATTER = int(Status.STOPPED), int(Status.CHATTER)


@inlined
def due_lanes(ws: Workspace, chosen: Mask) -> Mask:
    """Those in which an event's time has come, or its condition has changed."""
    due = ws.event_time <= ws.t + ws.snap
    if ws.is_watching:
        ws.inputs[T] = ws.t
        call(ws.watch, ws.inputs, ws.y, ws.p, ws.scratch)
        due |= ws.scratch[0] > 0.0
    return due & chosen & (ws.alive > 0.0)


@compiled
def play_round(ws: Workspace, chosen: Mask, number: int) -> Mask:
    """Gives the lanes in which something fired, and so another round must follow."""
    ws.inputs[T] = ws.t
    call(ws.round, ws.inputs, ws.y, ws.p, ws.y_new)
    flags = ws.y_new + ws.n + ws.discrete_count
    fired, chatterer, next_time, blamed = flags[0], flags[2], flags[3], flags[4]
    valid = valid_lanes(ws, chosen, ws.n)
    take(ws, chosen, ws.n)
    for i in range(ws.discrete_count):
        ws.held[i] = where(chosen, ws.y_new[ws.n + i], ws.held[i])
    ws.event_time = where(chosen, next_time, ws.event_time)
    fail_invalid(ws, chosen, valid, blamed)
    # The clock moves by whole steps, so only what recurs within one instant can go on without end.
    chatters = (chatterer > 0.0) & ((ws.t == ws.start) | (fired * number > 1.0))
    endless = chosen & (chatters | (fired * number >= MAX_ROUNDS))
    if lanes_in(endless):
        finish(ws, endless, _CHATTER, larger(chatterer - 1.0, 0.0))
    return chosen & (fired > 0.0) & (ws.alive > 0.0)


@inlined
def end_stopped(ws: Workspace, chosen: Mask) -> None:
    """After a round."""
    stopped = chosen & (ws.y_new[ws.n + ws.discrete_count + 1] > 0.0)
    if lanes_in(stopped):
        finish(ws, stopped, _STOPPED, every(0.0))
