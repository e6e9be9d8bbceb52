"""Runs the events of one instant, round after round, until none fires."""

from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import (
    call,
    inlined,
    lanes_in,
    larger,
    magnitude,
    mask_of,
    smaller,
    where,
)
from lampdsl.solvers.constants import DEEPEST_LOG
from lampdsl.solvers.ode.native.steppers.stages import lowest_allowed, set_time
from lampdsl.solvers.ode.native.steppers.workspace import Workspace
from lampdsl.solvers.steppers.event_log import log_events
from lampdsl.solvers.steppers.events import compute_round, take_round


def apply_events(ws: Workspace) -> None:
    """Works on the `chosen` lanes."""
    chosen = going = ws.chosen > 0.0
    if ws.is_resumed:
        _find_switches(ws, chosen & (ws.attempts == 0.0))
    while lanes_in(going):
        set_time(ws, ws.t, ws.y, 1.0)
        for k in range(ws.event_species_count):
            ws.tolerances[k] = -lowest_allowed(ws, ws.event_species[k])
        compute_round(ws)
        _note_jumps(ws, going)
        _forget_depths(ws, going)
        fired = take_round(ws, going)
        log_events(ws, lanes_in(fired))
        going = fired & (ws.status == 0.0)
        for i in range(ws.n):
            ws.peak[i] = larger(magnitude(ws.y[i]), ws.peak[i])
    ws.due_time = ws.event_time
    _lift_to_zero(ws, chosen & (ws.status == 0.0))


@inlined
def _find_switches(ws: Workspace, unsettled: Mask) -> None:
    """After a pause, no event may see the model before its switches are right again: a lag may use one."""
    for _ in range(ws.memory_count, ws.discrete_count):
        if not lanes_in(unsettled):
            return
        set_time(ws, ws.t, ws.y, 1.0)
        compute_round(ws)
        changed = mask_of(0)
        for k in range(ws.memory_count, ws.discrete_count):
            changed |= ~(ws.results[ws.n + k] == ws.discrete[k])
            ws.discrete[k] = where(unsettled, ws.results[ws.n + k], ws.discrete[k])
        unsettled &= changed


@inlined
def _note_jumps(ws: Workspace, going: Mask) -> None:
    """A state that jumps is a breakpoint of order 0, and a switch that flips one of order 1."""
    for k in range(ws.discrete_count):
        ws.order = where(going & ~(ws.results[ws.n + k] == ws.discrete[k]), smaller(ws.order, 1.0), ws.order)
    for i in range(ws.n):
        ws.order = where(going & ~(ws.results[i] == ws.y[i]), 0.0, ws.order)


@inlined
def _forget_depths(ws: Workspace, going: Mask) -> None:
    for i in range(ws.n):
        if not ws.relative[i]:
            is_lifted = going & (ws.y[i] < DEEPEST_LOG) & (ws.results[i] > DEEPEST_LOG)
            ws.peak[i] = where(is_lifted, 0.0, ws.peak[i])


@inlined
def _lift_to_zero(ws: Workspace, chosen: Mask) -> None:
    """An instant at which a species runs out finds it just below zero, from where it might grow negative."""
    is_below = mask_of(0)
    for i in range(ws.n):
        ws.trial[i] = larger(ws.y[i], 0.0) if ws.is_species[i] else ws.y[i]
        is_below |= chosen & (ws.y[i] < ws.trial[i])
    if lanes_in(is_below):
        call(ws.watch, ws.inputs, ws.trial, ws.p, ws.results)
        for i in range(ws.n):
            ws.y[i] = where(is_below & (ws.results[0] == 0.0), ws.trial[i], ws.y[i])
