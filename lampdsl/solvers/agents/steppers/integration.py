"""Takes members from the queue, and each from its founders, or from a pause, to its end."""

import math

from lampdsl.codegen.abi import CULPRIT, FIRED, OWN_ROUNDING, SHARED_ROUNDING, STATUS, TIME, Status
from lampdsl.codegen.kernels.agents.abi import KINDS, PLACE, SIZE, STRIDE, Op, Phase, Slot
from lampdsl.runtime.simd.lanes import by_lane, compiled, floats_at
from lampdsl.solvers.agents.steppers.population import GIVEN_UP, GOING, field, over_rows, renew
from lampdsl.solvers.agents.steppers.workspace import CALL_FIELDS, Workspace
from lampdsl.solvers.steppers.event_log import log_events
from lampdsl.solvers.steppers.lifecycle import end_members, is_interrupted, start_members

_STEP, _STOPS, _FLAGS, _STATES = Slot.STEP.value, Slot.STOPS.value, Slot.FLAGS.value, Slot.STATES.value
_STOPPED, _BAD_STEP = Status.STOPPED.value, Status.BAD_STEP.value


def simulate_individuals(ws: Workspace) -> None:
    """In a run that will pause, it returns after each member, so that the individuals can be saved."""
    while start_members(ws, 1):
        status = _run(ws)
        if status == GIVEN_UP:
            return
        by_lane(ws).status[0] = status
        end_members(ws, 1)
        if ws.is_resumable:
            return


@compiled
def _run(ws: Workspace) -> int:
    for table in range(ws.table_count):
        ws.cursors[field(table, SIZE)] = 0
    slots, step, output = ws.slots, round(ws.begin - ws.start), 0
    status = _load(ws) if ws.is_resumed else _calls(ws, Phase.START.value)
    while status == GOING:
        slots[_STEP], slots[TIME] = step, ws.start + step
        status = _STOPPED if slots[_STOPS] else _events(ws)
        is_due = step == round(ws.times[output] - ws.start)
        if status == _STOPPED or (status == GOING and is_due):
            recorded = _calls(ws, Phase.RECORD.value)
            status = status if recorded == GOING else recorded
        if status != GOING:
            break
        if is_due:
            for row in range(ws.row_count):
                ws.out[row * ws.out_stride + ws.places[0] + output] = slots[_STATES + row]
            output += 1
            if output == ws.time_count:
                break
        step += 1
        by_lane(ws).now[0] = ws.start + step
        status = _calls(ws, Phase.STEP.value)
        if status == GOING and not _is_valid(ws):
            return _BAD_STEP
    return status


@compiled
def _load(ws: Workspace) -> int:
    saved, read = floats_at(ws.saved[int(by_lane(ws).member[0])]), 0
    for kind in range(ws.kind_count):
        place, stride = ws.cursors[field(KINDS + kind, PLACE)], ws.cursors[field(KINDS + kind, STRIDE)]
        count = int(saved[read])
        if count > ws.limit:
            by_lane(ws).culprit[0] = kind
            return Status.TOO_MANY.value
        ws.cursors[field(KINDS + kind, SIZE)] = count
        for column in range(ws.kind_columns[kind]):
            for row in range(count):
                ws.arena[place + column * stride + row] = saved[read + 1 + column * count + row]
        read += 1 + ws.kind_columns[kind] * count
    return _calls(ws, Phase.COUNT.value)


@compiled
def _calls(ws: Workspace, phase: int) -> int:
    for index in range(ws.phases[phase], ws.phases[phase + 1]):
        at = CALL_FIELDS * index
        op, function, kind = ws.calls[at], ws.calls[at + 1], ws.calls[at + 2]
        if op == Op.SHARED.value or op == Op.SUM.value:
            status = over_rows(ws, function, 0, ws.cursors[field(KINDS + kind, SIZE)])
        else:
            status = renew(ws, function, kind, ws.calls[at + 3], ws.calls[at + 4], op == Op.FOUND.value)
        if status != GOING:
            by_lane(ws).culprit[0] = kind
            return status
    return GIVEN_UP if is_interrupted(ws) else GOING


@compiled
def _events(ws: Workspace) -> int:
    """Plays rounds until nothing fires. They write to the slots in place."""
    while ws.has_events:
        status = _calls(ws, Phase.EVENTS.value)
        if status != GOING:
            return status
        log_events(ws, 1)
        if ws.slots[_FLAGS + STATUS]:
            by_lane(ws).culprit[0] = ws.slots[_FLAGS + CULPRIT]
            return int(ws.slots[_FLAGS + STATUS])
        if not ws.slots[_FLAGS + FIRED]:
            break
        _note_peaks(ws)
    return GOING


@compiled
def _note_peaks(ws: Workspace) -> float:
    """Gives the highest peak of any species."""
    largest = 0.0
    for state in range(ws.state_count):
        if ws.is_species[state]:
            ws.peaks[state] = max(ws.peaks[state], ws.slots[_STATES + state])
            largest = max(largest, ws.peaks[state])
    return largest


@compiled
def _is_valid(ws: Workspace) -> bool:
    """A species that only rounding has taken below zero becomes zero."""
    largest = _note_peaks(ws)
    for state in range(ws.state_count):
        value = ws.slots[_STATES + state]
        if not abs(value) < math.inf:
            return False
        if ws.is_species[state] and value < 0.0:
            if value < -(OWN_ROUNDING * ws.peaks[state] + SHARED_ROUNDING * largest):
                return False
            ws.slots[_STATES + state] = 0.0
    return True
