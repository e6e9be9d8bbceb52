"""One step of a model with delays: the method's own, repeated while a delay reads within the step itself."""

import math

from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import call, every, inlined, lanes_in, larger, magnitude, where
from lampdsl.solvers.ode.native.steppers.breakpoints import end_on_delay_fault
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.stages import between_tstops, lag_slack, tolerance
from lampdsl.solvers.ode.native.steppers.workspace import (
    BREAKPOINT_TIME,
    DELAYED_TIME,
    SPEED,
    TRACKER_ROWS,
    Workspace,
)

_MAX_REPEATS = 24
# The polynomial has settled when it moves by this share of the tolerance.
_SETTLED = 0.05


@inlined
def _update_guess(ws: Workspace, chosen: Mask) -> None:
    for k in range(ws.kept_count):
        for d in range(ws.degree):
            found = ws.dense[ws.kept_states[k] * ws.degree + d]
            ws.guess[k * ws.degree + d] = where(chosen, found, ws.guess[k * ws.degree + d])


@inlined
def _movement(ws: Workspace) -> Lanes:
    total = every(0.0)
    for k in range(ws.kept_count):
        i, change = ws.kept_states[k], every(0.0)
        for d in range(ws.degree - 1, -1, -1):  # Each term's largest size is about half the last one's.
            change = 0.5 * change + magnitude(ws.dense[i * ws.degree + d] - ws.guess[k * ws.degree + d])
        total = larger(change / tolerance(ws, i), total)
    return total


@inlined
def _repeat(ws: Workspace, active: Mask) -> None:
    """A lane that has settled keeps its guess, so its result does not depend on the other lanes."""
    moving, before = active & (ws.overlaps > 0.0), every(math.inf)
    failed = moving & ~moving
    for repeat in range(_MAX_REPEATS):
        movement = _movement(ws)
        moving &= movement > _SETTLED
        if repeat > 2:
            failed |= moving & (movement > before)
            moving &= ~failed
        if not lanes_in(moving):
            break
        _update_guess(ws, moving)
        run(ws.method_step, ws)
        before = movement
    ws.error = where(moving | failed, math.nan, ws.error)


@inlined
def _follow_lags(ws: Workspace) -> None:
    """Learns how fast each varying lag moves, and rejects a step that has carried it past a breakpoint."""
    slack = lag_slack(ws, ws.t_new)
    is_valid = (ws.error <= 1.0) & (ws.step > slack)
    ws.inputs[0] = between_tstops(ws, ws.t_new)
    call(ws.lags, ws.inputs, ws.y_new, ws.p, ws.lag)
    for g in range(ws.tracked_count):
        if ws.is_varying[g]:
            tracker, delayed_time = ws.trackers + g * TRACKER_ROWS, ws.t_new - ws.lag[g]
            advance, excess = delayed_time - tracker[DELAYED_TIME], delayed_time - tracker[BREAKPOINT_TIME]
            overshoots = is_valid & (excess > slack)
            speed = where(overshoots, advance + excess, advance) / ws.step  # The next try falls just short.
            tracker[SPEED] = where(overshoots | (is_valid & (ws.step > 16.0 * slack)), speed, tracker[SPEED])
            if ws.fixed_step == 0:
                ws.error = where(overshoots, 1.01, ws.error)


def delayed_step(ws: Workspace) -> None:
    active = ws.member >= 0.0
    ws.delay_fault = ws.overlaps = 0.0
    for k in range(ws.kept_count):
        ws.guess[k * ws.degree] = ws.step * ws.stages[ws.kept_states[k]]
        for d in range(1, ws.degree):
            ws.guess[k * ws.degree + d] = 0.0
    run(ws.method_step, ws)
    if lanes_in(active & (ws.overlaps > 0.0)):
        _repeat(ws, active)
    _update_guess(ws, active)

    # A wild stage of a step that is too long may ask for any lag. Only a short step shows a real fault.
    ws.error = where(ws.delay_fault == 0.0, ws.error, math.nan)
    end_on_delay_fault(ws, active if ws.fixed_step > 0 else active & (ws.step < 256.0 * lag_slack(ws, ws.t)))
    _follow_lags(ws)
