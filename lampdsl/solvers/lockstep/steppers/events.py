"""When the events of a map or an SDE are due."""

from lampdsl.codegen.abi import TIME
from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import call, compiled, inlined, lanes_in
from lampdsl.solvers.lockstep.steppers.time_terms import set_event_terms
from lampdsl.solvers.lockstep.steppers.workspace import Workspace
from lampdsl.solvers.steppers.event_log import log_events
from lampdsl.solvers.steppers.events import compute_round, take_round


@inlined
def due_lanes(ws: Workspace, chosen: Mask) -> Mask:
    """Gives the lanes in which an event's time has come, or its condition has changed."""
    due = ws.event_time <= ws.t + ws.snap
    if ws.is_watching:
        ws.inputs[TIME] = ws.t
        set_event_terms(ws, chosen & (ws.member >= 0.0))
        call(ws.watch, ws.inputs, ws.y, ws.p, ws.scratch)
        due |= ws.scratch[0] > 0.0
    return due & chosen & (ws.member >= 0.0)


@compiled
def play_round(ws: Workspace, chosen: Mask) -> Mask:
    """Gives the lanes in which something fired."""
    ws.inputs[TIME] = ws.t
    set_event_terms(ws, chosen & (ws.member >= 0.0))
    compute_round(ws)
    fired = take_round(ws, chosen)
    log_events(ws, lanes_in(fired))
    return fired
