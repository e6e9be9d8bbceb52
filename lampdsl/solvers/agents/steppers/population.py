"""Takes a kind of individual through a step: turns, deaths and births. Survivors keep their order."""

from typing import Any

from llvmlite import ir
from numba import types

from lampdsl.codegen.abi import Status
from lampdsl.codegen.kernels.agents.abi import (
    BROOD,
    FAULTS,
    FROM,
    KINDS,
    NURSERY,
    PER_TABLE,
    PLACE,
    SIZE,
    STRIDE,
    TO,
    WIDTH,
    Slot,
)
from lampdsl.runtime.simd.lanes import compiled, inlined, operation
from lampdsl.solvers.agents.steppers.workspace import BLOCK, FAULT_FIELDS, Workspace
from lampdsl.solvers.steppers.lifecycle import is_interrupted

_FLOATS, _INTS = types.CPointer(types.float64), types.CPointer(types.int64)

GOING, GIVEN_UP = Status.DONE.value, Status.PENDING.value
_TOO_MANY, _BAD_STEP = Status.TOO_MANY.value, Status.BAD_STEP.value
_FAULT, _FOUNDERS = Slot.FAULT.value, Slot.FOUNDERS.value
# Rows of the brood are written this many at a time, since a loop that ends after a random count is slow.
_AT_ONCE = 8


@operation(types.none, types.int64, _FLOATS, _FLOATS, _INTS)
def _call(builder: Any, address: Any, *memory: Any) -> Any:
    arguments = [*memory, ir.Constant(memory[0].type, None)]
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@operation(types.none, _FLOATS, types.int64, types.int64, types.int64)
def _move(builder: Any, values: Any, to: Any, source: Any, count: Any) -> Any:
    """The two ranges may overlap."""
    places = [builder.bitcast(builder.gep(values, [i]), ir.IntType(8).as_pointer()) for i in (to, source)]
    move = builder.module.declare_intrinsic("llvm.memmove", [places[0].type, places[1].type, count.type])
    return builder.call(move, [*places, builder.mul(count, count.type(8)), ir.IntType(1)(0)])


@inlined
def field(table: int, which: int) -> int:
    return PER_TABLE * table + which


@compiled
def over_rows(ws: Workspace, function: int, first: int, end: int) -> int:
    ws.cursors[FROM], ws.cursors[TO] = first, end
    _call(function, ws.slots, ws.arena, ws.cursors)
    if ws.cursors[field(FAULTS, SIZE)]:
        place, stride = ws.cursors[field(FAULTS, PLACE)], ws.cursors[field(FAULTS, STRIDE)]
        for column in range(FAULT_FIELDS):
            ws.slots[_FAULT + column] = ws.arena[place + column * stride]
    if ws.slots[_FAULT]:
        return _BAD_STEP
    return GIVEN_UP if is_interrupted(ws) else GOING


@compiled
def renew(
    ws: Workspace, function: int, kind: int, first_litter: int, end_litter: int, is_founding: bool
) -> int:
    cursors, table = ws.cursors, KINDS + kind
    place, stride, count = (
        cursors[field(table, PLACE)],
        cursors[field(table, STRIDE)],
        cursors[field(table, SIZE)],
    )
    # The newborn wait beyond those who have yet to act, and then close up behind the survivors.
    nursery = place + (count + WIDTH - 1) // WIDTH * WIDTH
    cursors[field(NURSERY, PLACE)], cursors[field(NURSERY, STRIDE)] = nursery, stride
    cursors[field(NURSERY, SIZE)] = cursors[field(table, SIZE)] = 0
    for first in range(0, 1 if is_founding else count, BLOCK):
        if is_founding:
            _one_parent_of_all(ws, KINDS + ws.kind_count + first_litter)
        status = GOING if is_founding else over_rows(ws, function, first, min(first + BLOCK, count))
        for litter in range(first_litter, end_litter):
            if status == GOING:
                status = _bear(ws, litter)
        if status != GOING:
            return status
    survivors, born = cursors[field(table, SIZE)], cursors[field(NURSERY, SIZE)]
    for column in range(ws.kind_columns[kind]):
        _move(ws.arena, place + column * stride + survivors, nursery + column * stride, born)
    cursors[field(table, SIZE)] = survivors + born
    return _TOO_MANY if survivors + born > ws.limit else GOING


@inlined
def _one_parent_of_all(ws: Workspace, table: int) -> None:
    place, stride = ws.cursors[field(table, PLACE)], ws.cursors[field(table, STRIDE)]
    ws.arena[place], ws.arena[place + stride] = ws.slots[_FOUNDERS], 0.0
    ws.cursors[field(table, SIZE)] = 1


@compiled
def _bear(ws: Workspace, litter: int) -> int:
    """Gives each of the young of the litter's parents a row of the brood, and makes them from those rows."""
    cursors, arena, table = ws.cursors, ws.arena, KINDS + ws.kind_count + litter
    parents, parent_stride = cursors[field(table, PLACE)], cursors[field(table, STRIDE)]
    brood, brood_stride = cursors[field(BROOD, PLACE)], cursors[field(BROOD, STRIDE)]
    function, columns = ws.litter_functions[litter], ws.litter_columns[litter]
    room, waiting = ws.limit - cursors[field(NURSERY, SIZE)], 0
    for parent in range(parents, parents + cursors[field(table, SIZE)]):
        if arena[parent] > room:
            return _TOO_MANY
        young = int(arena[parent])
        room -= young
        for rank in range(0, young, _AT_ONCE):
            _write_ranks(arena, brood + waiting, rank)
            for column in range(1, columns):
                _write_copies(
                    arena, brood + column * brood_stride + waiting, arena[parent + column * parent_stride]
                )
            waiting += min(young - rank, _AT_ONCE)
            if waiting > BLOCK - _AT_ONCE:
                status = over_rows(ws, function, 0, waiting)
                if status != GOING:
                    return status
                waiting = 0
    cursors[field(table, SIZE)] = 0
    return over_rows(ws, function, 0, waiting) if waiting else GOING


_SEVERAL = ir.VectorType(ir.DoubleType(), _AT_ONCE)


def _store_several(builder: Any, values: Any, index: Any, value: Any, offsets: Any = None) -> Any:
    first = builder.insert_element(_SEVERAL(None), value, ir.IntType(32)(0))
    copies = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _AT_ONCE)(None))
    address = builder.bitcast(builder.gep(values, [index]), _SEVERAL.as_pointer())
    return builder.store(builder.fadd(copies, _SEVERAL(offsets)) if offsets else copies, address, align=8)


@operation(types.none, _FLOATS, types.int64, types.float64)
def _write_copies(builder: Any, *args: Any) -> Any:
    return _store_several(builder, *args)


@operation(types.none, _FLOATS, types.int64, types.float64)
def _write_ranks(builder: Any, values: Any, index: Any, first: Any) -> Any:
    return _store_several(builder, values, index, first, [float(rank) for rank in range(_AT_ONCE)])
