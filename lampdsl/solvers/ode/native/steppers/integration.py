"""The loop that takes a batch from start to end, and gives a lane a new member when it is free."""

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    compiled,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    where,
)
from lampdsl.solvers.constants import GRID_SNAP
from lampdsl.solvers.ode.native.steppers.dense_output import interpolate
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.lifecycle import (
    begin_members,
    finish_members,
    handle_instant,
    restart,
    should_wait,
)
from lampdsl.solvers.ode.native.steppers.negatives import first_negative
from lampdsl.solvers.ode.native.steppers.outputs import write_outputs
from lampdsl.solvers.ode.native.steppers.stages import instant_width, rarest_allowed
from lampdsl.solvers.ode.native.steppers.step_control import (
    check_progress,
    choose_step,
    limit_step,
    next_goal,
    next_time,
    shorten,
)
from lampdsl.solvers.ode.native.steppers.taylor import on_groups
from lampdsl.solvers.ode.native.steppers.taylor_fast_path import take_plain_steps
from lampdsl.solvers.ode.native.steppers.workspace import Workspace
from lampdsl.solvers.steppers.lifecycle import end_with, ended_lanes, is_interrupted

_DONE, _RARE = float(Status.DONE), float(Status.RARE)
_NEGATIVE, _STALLED = float(Status.NEGATIVE), float(Status.STALLED)


def integrate(ws: Workspace) -> None:
    steps = 0
    while steps < ws.slice_steps and not is_interrupted(ws):
        idle = lanes_in(ws.member < 0.0)
        waits = idle != 0 and should_wait(ws, idle)
        if idle and not waits:
            begin_members(ws, idle)
        occupied = ws.member >= 0.0
        if not lanes_in(occupied):
            return
        if ws.find_next_breakpoint:
            run(ws.find_next_breakpoint, ws)
        steps += _step(ws, occupied & (ws.status == 0.0), waits)
        ended = ended_lanes(ws)
        if ended:
            finish_members(ws, ended)


@compiled
def _step(ws: Workspace, active: Mask, lanes_waiting: bool) -> int:
    """Returns the count of steps, with any that `take_plain_steps` took first."""
    steps = 1
    goal, reach = next_goal(ws), GRID_SNAP * ws.fixed_step
    if ws.fixed_step > 0:
        t_new = where(_grid_time(ws) + reach >= goal, goal, _grid_time(ws))
    else:
        t_new = next_time(ws)
    lands = t_new == goal
    ws.t_new = where(active, t_new, ws.t)
    ws.step = where(active, ws.t_new - ws.t, 1.0)
    run(ws.attempt, ws)
    if ws.is_series:
        if lanes_in(active) and not (ws.fixed_step > 0 or ws.apply_events or lanes_waiting):
            steps += take_plain_steps(ws, lanes_in(active))
        if ws.needs_dense:
            on_groups(ws, ws.taylor_dense, lanes_in(active))
    if ws.check_steep_terms:
        run(ws.check_steep_terms, ws)
    ws.attempts += 1.0

    accepted = active & (ws.error <= 1.0)
    is_cut = _truncate_at_event(ws, accepted)
    is_instant = mask_of(0)
    until = ws.t_new
    if ws.apply_events or ws.find_next_breakpoint:  # An output at an instant shows the states after it.
        is_due = ws.t_new + instant_width(ws, ws.t_new) >= ws.due_time
        is_instant = accepted & (is_cut | is_due) & (ws.status == 0.0)
        until = where(is_instant, until - instant_width(ws, until), until)
    write_outputs(ws, until, lanes_in(accepted), np.True_)
    if ws.track_step:
        ws.chosen = where(accepted, 1.0, 0.0)
        run(ws.track_step, ws)
    if ws.record_step:
        ws.chosen = where(accepted, 1.0, 0.0)
        run(ws.record_step, ws)
    _advance(ws, accepted)
    if lanes_in(is_instant):
        handle_instant(ws, is_instant)
    end_with(ws, accepted & (ws.t >= ws.end), _DONE)

    if ws.fixed_step > 0:
        ws.grid_index += where(_grid_time(ws) <= ws.t + reach, 1.0, 0.0)
        end_with(ws, ~accepted, _STALLED)
    elif ws.is_series:
        limit_step(ws, accepted)
    else:
        choose_step(ws, ws.step, ws.error, accepted, lands)
    check_progress(ws, accepted)
    at_tstop = accepted & (ws.t >= ws.tstop_time) & (ws.status == 0.0)
    if lanes_in(at_tstop | is_instant):
        restart(ws, at_tstop | is_instant)
        shorten(ws, at_tstop, is_cut)
    return steps


@inlined
def _grid_time(ws: Workspace) -> Lanes:
    return ws.start + ws.grid_index * ws.fixed_step


@inlined
def _truncate_at_event(ws: Workspace, accepted: Mask) -> Mask:
    """Ends the step where a watched condition changes, or before that where a species goes below zero."""
    is_cut = mask_of(0)
    if ws.locate_events:
        ws.chosen = where(accepted, 1.0, 0.0)
        run(ws.locate_events, ws)
        is_cut = ws.chosen > 0.0
    negative_at = first_negative(ws, accepted)
    goes_negative = negative_at <= where(is_cut, ws.share, 1.0)
    is_cut |= goes_negative
    if lanes_in(is_cut):
        ws.share = where(goes_negative, negative_at, ws.share)
        ws.t_new = where(goes_negative, ws.t + negative_at * ws.step, ws.t_new)
        end_with(ws, goes_negative, _NEGATIVE)
        for i in range(ws.n):
            ws.y_new[i] = where(is_cut, interpolate(ws, i, ws.share), ws.y_new[i])
    return is_cut


@inlined
def _advance(ws: Workspace, accepted: Mask) -> None:
    last = ws.stages + ws.stage_count * ws.n
    ws.t = where(accepted, ws.t_new, ws.t)
    for i in range(ws.n):
        y = where(accepted, ws.y_new[i], ws.y[i])
        ws.y[i], ws.peak[i] = y, larger(magnitude(y), ws.peak[i])
        if ws.stage_count:
            ws.stages[i] = where(accepted, last[i], ws.stages[i])
        if ws.rarity[i] > 0 and ws.fixed_step == 0:
            end_with(ws, (y < rarest_allowed(ws, i)) & ~(y == 0.0), _RARE)
