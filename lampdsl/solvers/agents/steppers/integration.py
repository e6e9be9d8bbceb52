"""Takes runs from the queue, and each from its founders to its end."""

import math

from lampdsl.codegen.kernels.agents.abi import KINDS, SIZE, Op, Phase, Slot
from lampdsl.runtime.simd.lanes import compiled, fetch_and_add, read_shared
from lampdsl.solvers.agents.steppers.population import GIVEN_UP, GOING, field, over_rows, renew
from lampdsl.solvers.agents.steppers.workspace import BY_THE_STEP, CALL_FIELDS, FAULT_FIELDS, Job
from lampdsl.solvers.constants import MOST_ROUNDS, Status

# What rounding may leave of a species below zero, as a share of the most that it has been.
_ROUNDING = 1e-12


def live(job: Job) -> None:
    while True:
        index = fetch_and_add(job.queue, 0, 1)
        if index >= job.member_count:
            return
        member = job.members[index]
        status = _run(job, member)
        if status == GIVEN_UP:
            return
        for row in range(job.row_count):
            job.end_rows[member * job.row_count + row] = job.slots[Slot.STATES.value + row]
        for column in range(FAULT_FIELDS):
            job.faults[member * FAULT_FIELDS + column] = job.slots[Slot.FAULT.value + column]
        job.statuses[member] = status


@compiled
def _run(job: Job, member: int) -> int:
    _reset(job, member)
    slots, step, output = job.slots, 0, 0
    status = _calls(job, Phase.START.value, member)
    while status == GOING:
        slots[Slot.STEP.value], slots[Slot.TIME.value] = step, slots[Slot.START.value] + step
        status = GOING if slots[Slot.STOPS.value] else _events(job, member)
        if status != GOING:
            return status
        is_due = step == job.output_steps[output]
        if is_due or slots[Slot.STOPS.value]:
            status = _calls(job, Phase.RECORD.value, member)
        if is_due:
            for row in range(job.row_count):
                job.out[row * job.row_stride + member * job.member_stride + output] = slots[
                    Slot.STATES.value + row
                ]
            output += 1
        if status != GOING or output == job.output_count:
            return status
        if slots[Slot.STOPS.value]:
            return Status.STOPPED.value
        step += 1
        job.step_counts[member] = step
        status = _calls(job, Phase.STEP.value, member)
        if status == GOING and not _is_sound(job):
            job.culprits[member] = BY_THE_STEP
            return Status.BAD_VALUE.value
    return status


@compiled
def _reset(job: Job, member: int) -> None:
    for slot in range(job.slot_count):
        job.slots[slot] = job.first_slots[slot]
    for index in range(job.varied_count):
        job.slots[job.varied_slots[index]] = job.varied_values[member * job.varied_count + index]
    for state in range(job.state_count):
        job.peaks[state] = job.slots[Slot.STATES.value + state]
    for table in range(job.table_count):
        job.cursors[field(table, SIZE)] = 0
    job.step_counts[member] = 0


@compiled
def _calls(job: Job, phase: int, member: int) -> int:
    for index in range(job.phases[phase], job.phases[phase + 1]):
        at = CALL_FIELDS * index
        op, function, kind = job.calls[at], job.calls[at + 1], job.calls[at + 2]
        if op == Op.SHARED.value or op == Op.SUM.value:
            status = over_rows(job, function, 0, job.cursors[field(KINDS + kind, SIZE)])
        else:
            status = renew(job, function, kind, job.calls[at + 3], job.calls[at + 4], op == Op.FOUND.value)
        if status != GOING:
            job.culprits[member] = kind
            return status
    return GIVEN_UP if read_shared(job.queue, 1) else GOING


@compiled
def _events(job: Job, member: int) -> int:
    for _ in range(MOST_ROUNDS):
        status = _calls(job, Phase.EVENTS.value, member)
        if status != GOING:
            return status
        if job.slots[Slot.CHATTER.value]:
            job.culprits[member] = int(job.slots[Slot.CHATTER.value]) - 1
            return Status.CHATTER.value
        if not _is_sound(job):
            job.culprits[member] = int(job.slots[Slot.BLAMED.value])
            return Status.BAD_VALUE.value
        if job.slots[Slot.STOPS.value] or not job.slots[Slot.FIRED.value]:
            return GOING
    job.culprits[member] = 0
    return Status.CHATTER.value


@compiled
def _is_sound(job: Job) -> bool:
    for state in range(job.state_count):
        value = job.slots[Slot.STATES.value + state]
        if not abs(value) < math.inf or (job.is_species[state] and value < -_ROUNDING * job.peaks[state]):
            return False
        job.peaks[state] = max(job.peaks[state], value)
    return True
