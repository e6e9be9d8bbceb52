"""A member's way through a lane: its start, its stops and instants, and its end."""

import math

import numpy as np

from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    fetch_and_add,
    first_lane,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    other_lanes,
    read_shared,
    smaller,
    where,
)
from lampdsl.solvers.constants import FIRST_STEP, TSTOP_MARGIN, Status
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.outputs import write_outputs
from lampdsl.solvers.ode.native.steppers.stages import between_tstops, end_with, instant_width, set_time
from lampdsl.solvers.ode.native.steppers.workspace import Workspace

_DONE = float(Status.DONE)
# Shares: of the run that the others may have left, and of its last member's steps that a lane may wait.
_NEARLY_DONE, _LONGEST_WAIT = 1 / 4, 1 / 8


@inlined
def should_wait(ws: Workspace, idle: int) -> bool:
    """Whether the idle lanes should wait for the others.

    Neighbours that start together stay in step, and so their outputs fall due together.
    """
    busy = lanes_in(ws.member >= 0.0)
    behind = lanes_in(ws.end - ws.t > _NEARLY_DONE * (ws.end - ws.start)) & busy
    return busy != 0 and not behind and not lanes_in(ws.attempts >= 0.0) & idle


@compiled
def start_members(ws: Workspace, idle: int) -> None:
    """Gives each of these lanes the next member of the queue, while there is one."""
    lanes = by_lane(ws)
    started = 0
    while idle and read_shared(ws.queue, 0) < ws.member_count:
        member = fetch_and_add(ws.queue, 0, 1)
        if member >= ws.member_count:
            break
        lane = first_lane(idle)
        idle = other_lanes(idle)
        started |= 1 << lane
        for varied in range(ws.varied_count):
            ws.inputs[ws.varied_rows[varied], lane] = ws.varied_values[varied * ws.member_count + member]
        lanes.member[lane] = member
        ws.places[lane], ws.outputs[lane] = ws.slots[member] * ws.time_count, 0
        lanes.tstop[lane] = ws.first_tstops[member] - 1
        lanes.t[lane] = lanes.checked_time[lane] = lanes.tstop_time[lane] = ws.start
        ws.output_time[0, lane] = ws.times[0]
        lanes.grid_index[lane] = 1.0
        lanes.event_time[lane] = lanes.due_time[lane] = math.inf
        lanes.attempts[lane] = lanes.checked_attempts[lane] = 0.0
        lanes.stiff_steps[lane] = lanes.status[lane] = lanes.culprit[lane] = 0.0
    if not started:
        return

    fresh = mask_of(started)
    for i in range(ws.n):
        ws.y[i] = where(fresh, ws.inputs[i], ws.y[i])
        ws.peak[i] = where(fresh, magnitude(ws.inputs[i]), ws.peak[i])
    for k in range(ws.discrete_count):
        ws.held[k] = where(fresh, 0.0, ws.held[k])
    call(ws.prepare, ws.clock, ws.y, ws.p, ws.trial)
    if ws.clear_history:
        ws.chosen = where(fresh, 1.0, 0.0)
        run(ws.clear_history, ws)
    handle_instant(ws, fresh)
    restart(ws, fresh)
    ws.h = where(fresh, _first_step(ws), ws.h)


@inlined
def _first_step(ws: Workspace) -> Lanes:
    """A short step, in which no state changes by more than a few percent."""
    span = ws.end - ws.start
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
    """Aims the lanes that are at a stop at the next, and evaluates the rates on this side of the moment."""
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
        lanes.order[lane] = min(lanes.order[lane], 1.0)
    ws.max_growth = where(chosen, 100.0, ws.max_growth)
    ws.last_step = where(chosen, 0.0, ws.last_step)
    set_time(ws, between_tstops(ws, ws.t), ws.y, 1.0)
    call(ws.rates, ws.clock, ws.y, ws.p, ws.trial)
    for i in range(ws.n):
        ws.stages[i] = where(chosen, ws.trial[i], ws.stages[i])


@compiled
def end_members(ws: Workspace, chosen: int) -> None:
    lanes = by_lane(ws)
    set_time(ws, ws.t, ws.y, 1.0)
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        slot = ws.slots[int(lanes.member[lane])]
        for i in range(ws.n):
            ws.end_states[i * ws.slot_count + slot] = ws.y[i, lane]
            ws.end_peaks[i * ws.slot_count + slot] = ws.peak[i, lane]
        for d in range(ws.delay_count):
            ws.end_delays[d * ws.slot_count + slot] = ws.delayed[d, lane]
        ws.end_times[slot] = lanes.t[lane]
        ws.step_counts[slot] = int(lanes.attempts[lane])
        ws.culprits[slot] = int(lanes.culprit[lane])
        ws.statuses[slot] = int(lanes.status[lane])
        lanes.member[lane] = -1.0
        lanes.attempts[lane] *= -_LONGEST_WAIT
