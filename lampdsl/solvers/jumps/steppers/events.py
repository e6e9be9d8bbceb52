"""The moments at which jumps halt: the start, an event, the end of a leap at an output, and the end."""

import math

from lampdsl.codegen.abi import TIME, Status
from lampdsl.codegen.kernels.jumps.abi import HORIZON, TICK
from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import call, compiled, every, inlined, lanes_in, smaller, where
from lampdsl.solvers.jumps.steppers.workspace import Workspace
from lampdsl.solvers.steppers.event_log import log_events
from lampdsl.solvers.steppers.events import compute_round, take_round
from lampdsl.solvers.steppers.lifecycle import end_with, write_output

_DONE, _BAD_EVENT = float(Status.DONE), float(Status.BAD_EVENT)


@inlined
def due_outputs(ws: Workspace, chosen: Mask, until: Lanes) -> int:
    return lanes_in(chosen & (ws.output_time[0] <= until))


@compiled
def write_outputs(ws: Workspace, chosen: Mask, until: Lanes) -> None:
    """The present states are those of all outputs up to this time. A member is done after its last."""
    while due_outputs(ws, chosen, until):
        write_output(ws, ws.y, due_outputs(ws, chosen, until))
    end_with(ws, chosen & (ws.output_time[0] == math.inf), _DONE)


@compiled
def handle_instant(ws: Workspace, chosen: Mask) -> None:
    """Runs the events of these lanes until none fires, and aims them at their next horizon."""
    going = chosen
    while lanes_in(going):
        compute_round(ws)
        fired = take_round(ws, going)
        round_counts(ws, fired & ~(ws.status == _BAD_EVENT))
        log_events(ws, lanes_in(fired))
        going = fired & (ws.status == 0.0)
    write_outputs(ws, chosen, ws.inputs[TIME])
    # Nothing is known of the states within a leap, so none may cross an output.
    latest = smaller(ws.output_time[0], ws.until) if ws.leaps else every(ws.until)
    ws.inputs[HORIZON] = where(chosen, smaller(ws.event_time, latest), ws.inputs[HORIZON])


@compiled
def round_counts(ws: Workspace, chosen: Mask) -> None:
    """Rounds each count up or down at random, keeping its mean."""
    if lanes_in(chosen):
        call(ws.round_counts, ws.inputs, ws.y, ws.p, ws.results)
        for i in range(ws.n):
            ws.y[i] = where(chosen, ws.results[i], ws.y[i])
        ws.inputs[TICK] += where(chosen, 1.0, 0.0)
