"""The loop of a model in discrete time."""

from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import call, every, inlined, lanes_in
from lampdsl.solvers.constants import Status
from lampdsl.solvers.lockstep.steppers.events import due_lanes, end_stopped, play_round
from lampdsl.solvers.lockstep.steppers.members import (
    fail_invalid,
    finish,
    goes_on,
    start_batch,
    take,
    valid_lanes,
    write_output,
)
from lampdsl.solvers.lockstep.steppers.workspace import BY_THE_STEP, T, Workspace

_DONE, _STOPPED = int(Status.DONE), int(Status.STOPPED)


@inlined
def _step(ws: Workspace, t_new: float) -> None:
    alive = ws.alive > 0.0
    ws.inputs[T] = ws.t
    call(ws.step, ws.inputs, ws.y, ws.p, ws.y_new)
    ws.t = ws.now = every(t_new)
    valid = valid_lanes(ws, alive, ws.n)
    fail_invalid(ws, alive, valid, every(BY_THE_STEP))
    take(ws, valid, ws.n)
    if ws.may_stop and lanes_in(valid & (ws.y_new[ws.n] > 0.0)):
        finish(ws, ws.y_new[ws.n] > 0.0, _STOPPED, every(0.0))


@inlined
def _apply_events(ws: Workspace, chosen: Mask) -> None:
    number = 0
    while lanes_in(chosen):
        chosen = play_round(ws, chosen, number)
        end_stopped(ws, chosen)
        chosen &= ws.alive > 0.0
        number += 1


def iterate_map(ws: Workspace) -> None:
    while start_batch(ws):
        steps, due = 0, ws.alive > 0.0
        for output in range(ws.time_count):
            while True:
                if ws.discrete_count:
                    _apply_events(ws, due)
                if ws.start + steps >= ws.times[output] or not goes_on(ws):
                    break
                steps += 1
                _step(ws, ws.start + steps)
                due = due_lanes(ws, ws.alive > 0.0) if ws.discrete_count else due
            due = ws.alive < 0.0
            write_output(ws, output)
            if not goes_on(ws):
                break
        finish(ws, ws.alive > 0.0, _DONE, every(0.0))
