"""Operations on a group: the GROUP lanes from the lane `first` on. Sets of lanes are as `lanes_in` gives.

In a stepper with fewer lanes, they are one group, on which `count_up`, `gather` and `scatter` do not work.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types

from lampdsl.codegen.abi import GROUP
from lampdsl.runtime.simd.kinds import AHEAD
from lampdsl.runtime.simd.lane_types import DOUBLE, INDEX, OpenVector, kernel, rows
from lampdsl.runtime.simd.lanes import emit_prefetch, inlined, operation
from lampdsl.runtime.simd.widths import OPEN_GROUP

_FLOATS, _INTS = types.CPointer(types.float64), types.CPointer(types.int64)
_OPEN = OpenVector(DOUBLE, OPEN_GROUP)
_VECTOR, _WORDS = ir.VectorType(DOUBLE, GROUP), ir.VectorType(INDEX, GROUP)
_WHOLE_GROUP = 2**GROUP - 1


@inlined
def lanes_of(first: int) -> int:
    return _WHOLE_GROUP << first


def _address(builder: Any, row: Any, first: Any, kind: Any = _OPEN) -> Any:
    return builder.bitcast(builder.gep(builder.bitcast(row, DOUBLE.as_pointer()), [first]), kind.as_pointer())


def _load(builder: Any, row: Any, first: Any, kind: Any = _OPEN) -> Any:
    return builder.load(_address(builder, row, first, kind), align=8)


def _set_of(builder: Any, condition: Any, first: Any) -> Any:
    return builder.shl(builder.zext(builder.bitcast(condition, ir.IntType(OPEN_GROUP)), INDEX), first)


@operation(types.int64, rows, types.int64)
def positive_in(builder: Any, row: Any, first: Any) -> Any:
    holds = builder.fcmp_ordered(">", _load(builder, row, first), ir.Constant(_OPEN, None))
    return _set_of(builder, holds, first)


@operation(types.int64, rows, rows, types.int64)
def at_most_in(builder: Any, row: Any, bound: Any, first: Any) -> Any:
    holds = builder.fcmp_ordered("<=", _load(builder, row, first), _load(builder, bound, first))
    return _set_of(builder, holds, first)


@operation(types.none, rows, rows, types.int64)
def copy_group(builder: Any, target: Any, source: Any, first: Any) -> Any:
    builder.store(_load(builder, source, first), _address(builder, target, first), align=8)


@operation(types.none, _INTS, types.int64, types.int64)
def count_up(builder: Any, counts: Any, chosen: Any, first: Any) -> Any:
    bits = builder.trunc(builder.lshr(chosen, first), ir.IntType(GROUP))
    ones = builder.zext(builder.bitcast(bits, ir.VectorType(ir.IntType(1), GROUP)), _WORDS)
    address = builder.bitcast(builder.gep(counts, [first]), _WORDS.as_pointer())
    builder.store(builder.add(builder.load(address, align=8), ones), address, align=8)


def _places(builder: Any, values: Any, indices: Any, first: Any) -> Iterator[tuple[Any, Any]]:
    """Gives each lane of a whole group, and the address of its place among the values."""
    own = builder.gep(indices, [first])
    for lane in map(INDEX, range(GROUP)):
        yield lane, builder.gep(values, [builder.load(builder.gep(own, [lane]))])


@operation(types.none, rows, _FLOATS, _INTS, types.int64)
def gather(builder: Any, row: Any, values: Any, indices: Any, first: Any) -> Any:
    """Sets row[lane] = values[indices[lane]]"""
    found = ir.Constant(_VECTOR, None)
    for lane, place in _places(builder, values, indices, first):
        found = builder.insert_element(found, builder.load(place), lane)
    builder.store(found, _address(builder, row, first, _VECTOR), align=8)


@operation(types.none, _FLOATS, types.int64, _INTS, rows, types.int64)
def scatter(builder: Any, values: Any, offset: Any, indices: Any, row: Any, first: Any) -> Any:
    """Sets values[offset + indices[lane]] = row[lane], where the places after these will be written next."""
    given = _load(builder, row, first, _VECTOR)
    for lane, place in _places(builder, builder.gep(values, [offset]), indices, first):
        builder.store(builder.extract_element(given, lane), place)
        emit_prefetch(builder, builder.gep(place, [INDEX(AHEAD)]))


def _call_overlap(builder: Any, function: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
    return builder.call(builder.bitcast(function, kind.as_pointer()), arguments)


# For the functions of `codegen.llvm.overlap`, with one stage or two.
call_on_group = operation(types.none, kernel, rows, rows, rows, types.int64)(_call_overlap)
call_on_groups = operation(types.none, kernel, rows, rows, rows, types.int64, types.int64)(_call_overlap)
