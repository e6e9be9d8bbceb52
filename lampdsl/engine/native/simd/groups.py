"""Operations on a group: the GROUP lanes from the lane `first` on. Sets of lanes are as `lanes_in` gives."""

from typing import Any

from llvmlite import ir
from numba import types

from lampdsl.engine.native.simd.kinds import GROUP
from lampdsl.engine.native.simd.lane_types import DOUBLE, INDEX, kernel, rows
from lampdsl.engine.native.simd.lanes import inlined, operation

_VECTOR = ir.VectorType(DOUBLE, GROUP)


@inlined
def lanes_of(first: int) -> int:
    return (2**GROUP - 1) << first


def _address(builder: Any, row: Any, first: Any) -> Any:
    return builder.bitcast(
        builder.gep(builder.bitcast(row, DOUBLE.as_pointer()), [first]), _VECTOR.as_pointer()
    )


def _load(builder: Any, row: Any, first: Any) -> Any:
    return builder.load(_address(builder, row, first), align=8)


def _set_of(builder: Any, condition: Any, first: Any) -> Any:
    return builder.shl(builder.zext(builder.bitcast(condition, ir.IntType(GROUP)), INDEX), first)


@operation(types.int64, rows, types.int64)
def positive_in(builder: Any, row: Any, first: Any) -> Any:
    holds = builder.fcmp_ordered(">", _load(builder, row, first), ir.Constant(_VECTOR, None))
    return _set_of(builder, holds, first)


@operation(types.int64, rows, rows, types.int64)
def at_most_in(builder: Any, row: Any, bound: Any, first: Any) -> Any:
    holds = builder.fcmp_ordered("<=", _load(builder, row, first), _load(builder, bound, first))
    return _set_of(builder, holds, first)


@operation(types.none, rows, rows, types.int64)
def copy_group(builder: Any, target: Any, source: Any, first: Any) -> Any:
    builder.store(_load(builder, source, first), _address(builder, target, first), align=8)


def _call_overlap(builder: Any, function: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
    return builder.call(builder.bitcast(function, kind.as_pointer()), arguments)


# For the functions of `codegen.overlap`, with one stage or two.
call_on_group = operation(types.none, kernel, rows, rows, rows, types.int64)(_call_overlap)
call_on_groups = operation(types.none, kernel, rows, rows, rows, types.int64, types.int64)(_call_overlap)
