"""The loop of a model in discrete time."""

from lampdsl.codegen.abi import TIME, Status
from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    every,
    first_lane,
    inlined,
    lane_count,
    lanes_in,
    mask_of,
)
from lampdsl.solvers.lockstep.steppers.events import due_lanes, play_round
from lampdsl.solvers.lockstep.steppers.lifecycle import (
    fail_invalid,
    finish,
    goes_on,
    start_batch,
    take,
    valid_lanes,
    write_outputs,
)
from lampdsl.solvers.lockstep.steppers.time_terms import set_step_terms
from lampdsl.solvers.lockstep.steppers.workspace import Workspace
from lampdsl.solvers.steppers.lifecycle import end_members, ended_lanes

_DONE, _STOPPED = float(Status.DONE), float(Status.STOPPED)


@inlined
def _step(ws: Workspace, t_new: float) -> None:
    alive = ws.member >= 0.0
    ws.inputs[TIME] = ws.t
    set_step_terms(ws, by_lane(ws).t[first_lane(lanes_in(alive))], 0)
    call(ws.step, ws.inputs, ws.y, ws.p, ws.results)
    ws.t = ws.now = every(t_new)
    valid = valid_lanes(ws, alive, ws.n)
    fail_invalid(ws, alive, valid)
    take(ws, valid, ws.n)
    if ws.may_stop and lanes_in(valid & (ws.results[ws.n] > 0.0)):
        finish(ws, ws.results[ws.n] > 0.0, _STOPPED, every(0.0))


@inlined
def _apply_events(ws: Workspace, chosen: Mask) -> None:
    while lanes_in(chosen):
        chosen = play_round(ws, chosen) & (ws.status == 0.0)
        end_members(ws, ended_lanes(ws))


def iterate_map(ws: Workspace) -> None:
    while start_batch(ws):
        members = lane_count(lanes_in(ws.member >= 0.0))
        steps, due = round(ws.begin - ws.start), ws.member >= 0.0
        for output in range(ws.time_count):
            while True:
                if ws.discrete_count:
                    _apply_events(ws, due)
                if ws.start + steps >= ws.times[output] or not goes_on(ws):
                    break
                steps += 1
                _step(ws, ws.start + steps)
                due = due_lanes(ws, ws.member >= 0.0) if ws.discrete_count else due
            due = mask_of(0)
            write_outputs(ws, output, members)
            if not goes_on(ws):
                break
        finish(ws, ws.member >= 0.0, _DONE, every(0.0))
