"""Runs the events of one instant, round after round, until none fires."""

from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import (
    call,
    inlined,
    is_finite,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    smaller,
    where,
)
from lampdsl.solvers.constants import Status
from lampdsl.solvers.ode.native.steppers.stages import end_with, lowest_allowed, set_time
from lampdsl.solvers.ode.native.steppers.workspace import Workspace

_STOPPED, _CHATTER, _BAD_VALUE = float(Status.STOPPED), float(Status.CHATTER), float(Status.BAD_VALUE)


def apply_events(ws: Workspace) -> None:
    """Works on the `chosen` lanes. A chain of events that does not end is reported as chatter."""
    chosen = going = ws.chosen > 0.0
    while lanes_in(going):
        set_time(ws, ws.t, ws.y, 1.0)
        call(ws.round, ws.clock, ws.y, ws.p, ws.results)
        is_faulty = _take_over(ws, going)
        flags = ws.results + (ws.n + ws.discrete_count)
        fired, stops, chatter, blamed = flags[0], flags[1], flags[2], flags[3]
        ws.event_time = where(going, flags[4], ws.event_time)
        ws.culprit = where(going, where(is_faulty, blamed, chatter - 1.0), ws.culprit)
        end_with(ws, is_faulty, _BAD_VALUE)
        end_with(ws, going & (stops > 0.0), _STOPPED)
        end_with(ws, going & (chatter > 0.0), _CHATTER)
        going &= (fired > 0.0) & (ws.status == 0.0)
    ws.due_time = ws.event_time
    _lift_to_zero(ws, chosen & (ws.status == 0.0))


@inlined
def _take_over(ws: Workspace, going: Mask) -> Mask:
    """Gives the lanes in which a state has become impossible."""
    is_faulty = mask_of(0)
    for k in range(ws.discrete_count):
        value = where(going, ws.results[ws.n + k], ws.held[k])
        ws.order = where(value == ws.held[k], ws.order, smaller(ws.order, 1.0))
        ws.held[k] = value
    for i in range(ws.n):
        value = ws.results[i]
        jumps = going & ~(value == ws.y[i])
        is_faulty |= jumps & ~is_finite(value)
        if ws.is_species[i]:
            is_faulty |= jumps & (value < lowest_allowed(ws, i))
        ws.order = where(jumps, 0.0, ws.order)
        ws.y[i] = where(jumps, value, ws.y[i])
        ws.peak[i] = larger(magnitude(ws.y[i]), ws.peak[i])
    return is_faulty


@inlined
def _lift_to_zero(ws: Workspace, chosen: Mask) -> None:
    """An instant at which a species runs out finds it just below zero, from where it might grow negative."""
    is_below = mask_of(0)
    for i in range(ws.n):
        ws.trial[i] = larger(ws.y[i], 0.0) if ws.is_species[i] else ws.y[i]
        is_below |= chosen & (ws.y[i] < ws.trial[i])
    if lanes_in(is_below):
        call(ws.watch, ws.clock, ws.trial, ws.p, ws.results)
        for i in range(ws.n):
            ws.y[i] = where(is_below & (ws.results[0] == 0.0), ws.trial[i], ws.y[i])
