"""Takes runs from the queue, and each from its founders to its end."""

import math

from lampdsl.codegen.kernels.agents.abi import KINDS, SIZE, Op, Phase, Slot
from lampdsl.runtime.simd.lanes import compiled, fetch_and_add, read_shared
from lampdsl.solvers.agents.steppers.population import GIVEN_UP, GOING, field, over_rows, renew
from lampdsl.solvers.agents.steppers.workspace import BY_THE_STEP, CALL_FIELDS, FAULT_FIELDS, Workspace
from lampdsl.solvers.constants import MAX_ROUNDS, Status

# What rounding may leave of a species below zero, as a share of the most that it has been.
_ROUNDING = 1e-12


def simulate_individuals(ws: Workspace) -> None:
    while True:
        index = fetch_and_add(ws.queue, 0, 1)
        if index >= ws.member_count:
            return
        member = ws.members[index]
        status = _run(ws, member)
        if status == GIVEN_UP:
            return
        for row in range(ws.row_count):
            ws.end_rows[member * ws.row_count + row] = ws.slots[Slot.STATES.value + row]
        for column in range(FAULT_FIELDS):
            ws.faults[member * FAULT_FIELDS + column] = ws.slots[Slot.FAULT.value + column]
        ws.statuses[member] = status


@compiled
def _run(ws: Workspace, member: int) -> int:
    _reset(ws, member)
    slots, step, output = ws.slots, 0, 0
    status = _calls(ws, Phase.START.value, member)
    while status == GOING:
        slots[Slot.STEP.value], slots[Slot.TIME.value] = step, slots[Slot.START.value] + step
        status = GOING if slots[Slot.STOPS.value] else _events(ws, member)
        if status != GOING:
            return status
        is_due = step == ws.output_steps[output]
        if is_due or slots[Slot.STOPS.value]:
            status = _calls(ws, Phase.RECORD.value, member)
        if is_due:
            for row in range(ws.row_count):
                ws.out[row * ws.row_stride + member * ws.member_stride + output] = slots[
                    Slot.STATES.value + row
                ]
            output += 1
        if status != GOING or output == ws.output_count:
            return status
        if slots[Slot.STOPS.value]:
            return Status.STOPPED.value
        step += 1
        ws.step_counts[member] = step
        status = _calls(ws, Phase.STEP.value, member)
        if status == GOING and not _is_valid(ws):
            ws.culprits[member] = BY_THE_STEP
            return Status.BAD_VALUE.value
    return status


@compiled
def _reset(ws: Workspace, member: int) -> None:
    for slot in range(ws.slot_count):
        ws.slots[slot] = ws.first_slots[slot]
    for index in range(ws.varied_count):
        ws.slots[ws.varied_slots[index]] = ws.varied_values[member * ws.varied_count + index]
    for state in range(ws.state_count):
        ws.peaks[state] = ws.slots[Slot.STATES.value + state]
    for table in range(ws.table_count):
        ws.cursors[field(table, SIZE)] = 0
    ws.step_counts[member] = 0


@compiled
def _calls(ws: Workspace, phase: int, member: int) -> int:
    for index in range(ws.phases[phase], ws.phases[phase + 1]):
        at = CALL_FIELDS * index
        op, function, kind = ws.calls[at], ws.calls[at + 1], ws.calls[at + 2]
        if op == Op.SHARED.value or op == Op.SUM.value:
            status = over_rows(ws, function, 0, ws.cursors[field(KINDS + kind, SIZE)])
        else:
            status = renew(ws, function, kind, ws.calls[at + 3], ws.calls[at + 4], op == Op.FOUND.value)
        if status != GOING:
            ws.culprits[member] = kind
            return status
    return GIVEN_UP if read_shared(ws.queue, 1) else GOING


@compiled
def _events(ws: Workspace, member: int) -> int:
    for _ in range(MAX_ROUNDS):
        status = _calls(ws, Phase.EVENTS.value, member)
        if status != GOING:
            return status
        if ws.slots[Slot.CHATTER.value]:
            ws.culprits[member] = int(ws.slots[Slot.CHATTER.value]) - 1
            return Status.CHATTER.value
        if not _is_valid(ws):
            ws.culprits[member] = int(ws.slots[Slot.BLAMED.value])
            return Status.BAD_VALUE.value
        if ws.slots[Slot.STOPS.value] or not ws.slots[Slot.FIRED.value]:
            return GOING
    ws.culprits[member] = 0
    return Status.CHATTER.value


@compiled
def _is_valid(ws: Workspace) -> bool:
    for state in range(ws.state_count):
        value = ws.slots[Slot.STATES.value + state]
        if not abs(value) < math.inf or (ws.is_species[state] and value < -_ROUNDING * ws.peaks[state]):
            return False
        ws.peaks[state] = max(ws.peaks[state], value)
    return True
