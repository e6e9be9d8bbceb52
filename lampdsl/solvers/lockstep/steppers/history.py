"""Delayed values: straight lines between records of the last steps, kept in a ring."""

from lampdsl.codegen.abi import LANES, Status
from lampdsl.runtime.simd.kinds import Lanes, Mask, Rows
from lampdsl.runtime.simd.lanes import call, compiled, every, inlined, lanes_in, larger, smaller, where
from lampdsl.solvers.lockstep.steppers.lifecycle import finish
from lampdsl.solvers.lockstep.steppers.workspace import Workspace

_BAD_DELAY, _HISTORY_TOO_SHORT = float(Status.BAD_DELAY), float(Status.HISTORY_TOO_SHORT)
# Adding this, and taking it away, rounds a number to a whole one.
_ROUNDER = 1.5 * 2.0**52


@inlined
def _record(ws: Workspace, step: int, is_after_events: bool) -> Rows:
    return ws.records + (2 * (step & (ws.record_count - 1)) + is_after_events) * ws.kept_count


@inlined
def record_step(ws: Workspace, step: int, is_after_events: bool, chosen: Mask) -> None:
    record = _record(ws, step, is_after_events)
    for slot in range(ws.kept_count):
        record[slot] = where(chosen, ws.y[ws.kept[slot]], record[slot])


@inlined
def _ends_of(ws: Workspace, cell: Lanes, slot: int) -> tuple[Lanes, Lanes]:
    ws.ends[0] = cell
    first = int(ws.ends[0, 0])
    if not lanes_in(~(cell == first)):
        return _record(ws, first, True)[slot], _record(ws, first + 1, False)[slot]
    for lane in range(LANES):
        own = int(ws.ends[0, lane])
        ws.ends[0, lane] = _record(ws, own, True)[slot, lane]
        ws.ends[1, lane] = _record(ws, own + 1, False)[slot, lane]
    return ws.ends[0], ws.ends[1]


@compiled
def read_history(ws: Workspace, chosen: Mask, steps: int, t: Lanes, y: Rows, ends_step: bool) -> None:
    """Sets the delayed values for the states `y` at `t`, when so many whole steps are on record.

    At a jump in the past, the end of a step sees the value before it, and the start the value after.
    """
    values = ws.next_delayed if ends_step else ws.delayed
    present = (t - ws.start) / ws.dt
    side = (-2.0 if ends_step else 2.0) * ws.snap / ws.dt
    for depth in range(ws.delay_depth):  # A lag may itself use delayed values.
        call(ws.next_lags if ends_step else ws.lags, ws.inputs, y, ws.p, ws.scratch)
        for delay in range(ws.delay_count):
            lag, slot = ws.scratch[delay], ws.delay_slots[delay]
            state = ws.kept[slot]
            then = present - lag / ws.dt
            is_before = then + side < 0.0
            cell = smaller((then + (side - 0.5) + _ROUNDER) - _ROUNDER, steps)
            is_lost = ~is_before & (cell < steps + 2 - ws.record_count)
            if depth == ws.delay_depth - 1 and lanes_in(chosen & (is_lost | ~(lag >= 0.0))):
                finish(ws, chosen & ~(lag >= 0.0), _BAD_DELAY, every(delay))
                finish(ws, chosen & is_lost, _HISTORY_TOO_SHORT, every(delay))
            cell = larger(cell, 0.0)
            early, late = _ends_of(ws, cell, slot)
            is_open = cell == steps
            share = (then - cell) / where(is_open, larger(present - cell, 1e-300), 1.0)
            value = early + smaller(larger(share, 0.0), 1.0) * (where(is_open, y[state], late) - early)
            past = ws.scratch[ws.delay_count + delay] if ws.has_history[delay] else ws.initial[state]
            value = where(lag == 0.0, y[state], where(is_before, past, value))
            values[delay] = where(chosen, value, values[delay])
