"""A member's way through a lane: its start, its tstops and events, and its end."""

import math

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.runtime.simd.kinds import Lanes, Mask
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
    smaller,
    where,
)
from lampdsl.solvers.constants import FIRST_STEP, TSTOP_MARGIN
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.outputs import write_outputs
from lampdsl.solvers.ode.native.steppers.stages import between_tstops, instant_width, set_time
from lampdsl.solvers.ode.native.steppers.workspace import Workspace
from lampdsl.solvers.steppers.lifecycle import end_members, end_with, start_members

_DONE = float(Status.DONE)
# Shares: of the run that the others may have left, and of its last member's steps that a lane may wait.
_NEARLY_DONE, _LONGEST_WAIT = 1 / 4, 1 / 8


@inlined
def should_wait(ws: Workspace, idle: int) -> bool:
    """Tells whether the idle lanes should wait for the others.

    Neighbours that start together stay in step, and so their outputs fall due together.
    """
    busy = lanes_in(ws.member >= 0.0)
    behind = lanes_in(ws.end - ws.t > _NEARLY_DONE * (ws.end - ws.begin)) & busy
    return busy != 0 and not behind and not lanes_in(ws.attempts >= 0.0) & idle


@compiled
def begin_members(ws: Workspace, idle: int) -> None:
    fresh = mask_of(start_members(ws, idle))
    if not lanes_in(fresh):
        return
    ws.t = where(fresh, ws.begin, ws.t)
    ws.checked_time = where(fresh, ws.begin, ws.checked_time)
    ws.tstop_time = where(fresh, ws.begin, ws.tstop_time)
    ws.due_time = where(fresh, math.inf, ws.due_time)
    ws.attempts = where(fresh, 0.0, ws.attempts)
    ws.checked_attempts = where(fresh, 0.0, ws.checked_attempts)
    ws.doubled_attempts = where(fresh, 0.0, ws.doubled_attempts)
    ws.doubled_time = where(fresh, ws.begin, ws.doubled_time)
    ws.doubling_stretch = where(fresh, 0.0, ws.doubling_stretch)
    ws.stiff_steps = where(fresh, 0.0, ws.stiff_steps)
    for i in range(ws.n):
        ws.peak[i] = where(fresh, larger(magnitude(ws.y[i]), ws.peak[i]), ws.peak[i])
    call(ws.prepare, ws.inputs, ws.y, ws.p, ws.trial)
    handle_instant(ws, fresh)
    restart(ws, fresh)
    ws.h = where(fresh, _first_step(ws), ws.h)


@inlined
def _first_step(ws: Workspace) -> Lanes:
    """Gives a short step, in which no state changes by more than a few percent."""
    span = ws.until - ws.start
    h = every(FIRST_STEP * span)
    for i in range(ws.n):
        size = magnitude(ws.y[i]) if ws.relative[i] else every(1.0)
        h = where(size > 0.0, smaller(0.05 * size / magnitude(ws.stages[i]), h), h)
    return larger(h, 1e-12 * span + TSTOP_MARGIN * abs(ws.start))


@compiled
def handle_instant(ws: Workspace, chosen: Mask) -> None:
    """Runs the events of this moment, and then writes its outputs."""
    if ws.apply_events:
        ws.chosen = where(chosen, 1.0, 0.0)
        run(ws.apply_events, ws)
    until = ws.t + (instant_width(ws, ws.t) if ws.apply_events or ws.find_next_breakpoint else every(0.0))
    write_outputs(ws, until, lanes_in(chosen), np.False_)
    end_with(ws, chosen & (ws.t >= ws.end), _DONE)


@compiled
def restart(ws: Workspace, chosen: Mask) -> None:
    """Aims the lanes that are at a tstop at the next, and evaluates the rates on this side of the moment."""
    lanes = by_lane(ws)
    passing = lanes_in(chosen & (ws.t >= ws.tstop_time) & (ws.status == 0.0))
    share = TSTOP_MARGIN if ws.tstop_margin else 0.0
    while passing:
        lane = first_lane(passing)
        passing = other_lanes(passing)
        tstop = int(lanes.tstop[lane]) + 1
        earliest = lanes.t[lane] + (share * abs(lanes.t[lane]) + ws.tstop_margin)
        latest = ws.tstops[tstop] - (share * abs(ws.tstops[tstop]) + ws.tstop_margin)
        lanes.tstop[lane], lanes.tstop_time[lane] = tstop, ws.tstops[tstop]
        lanes.earliest[lane], lanes.latest[lane] = earliest, earliest if ws.is_blurred[tstop] else latest
        if ws.tstop_margin:  # A model without switches has no kink where it is resumed.
            lanes.order[lane] = min(lanes.order[lane], 1.0)
    ws.max_growth = where(chosen, 100.0, ws.max_growth)
    ws.last_step = where(chosen, 0.0, ws.last_step)
    set_time(ws, between_tstops(ws, ws.t), ws.y, 1.0)
    call(ws.rates, ws.inputs, ws.y, ws.p, ws.trial)
    for i in range(ws.n):
        ws.stages[i] = where(chosen, ws.trial[i], ws.stages[i])


@compiled
def finish_members(ws: Workspace, chosen: int) -> None:
    set_time(ws, ws.t, ws.y, 1.0)
    end_members(ws, chosen)
    ws.attempts = where(mask_of(chosen), -_LONGEST_WAIT * ws.attempts, ws.attempts)
