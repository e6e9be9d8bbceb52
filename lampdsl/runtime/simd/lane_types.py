"""Teaches Numba the types of `kinds`: arithmetic on Lanes is vector code by construction."""

import operator
from collections.abc import Callable
from typing import Any, ClassVar

from llvmlite import ir
from numba import types
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import (
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from lampdsl.runtime.simd.kinds import field_kinds, structure_of
from lampdsl.runtime.simd.widths import OPEN_LANES


class OpenVector(ir.VectorType):
    """A vector whose length is filled in later. So its only constant is zero; for others, see `splat`."""

    def format_constant(self, value: Any) -> str:
        assert not any(each.constant for each in value)
        return "zeroinitializer"


DOUBLE, INDEX = ir.DoubleType(), ir.IntType(64)
VECTOR = OpenVector(DOUBLE, OPEN_LANES)


class MachineType(types.Type):
    def __init__(self, name: str, machine: ir.Type) -> None:
        super().__init__(name)
        self.machine = machine


class LanesType(MachineType):
    pass


class MaskType(MachineType):
    pass


class RowsType(MachineType):
    pass


class WorkspaceType(MachineType):
    """A pointer to the memory of a workspace. `by_lane` shows its Lanes as arrays."""

    def __init__(self, ws: type, by_lane: bool = False) -> None:
        super().__init__(f"{ws.__module__}.{ws.__name__}{' by lane' * by_lane}", ir.IntType(8).as_pointer())
        self.ws, self.by_lane = ws, by_lane

    def field(self, name: str) -> Any:
        return _KINDS.get(field_kinds(self.ws).get(name, ""))


lanes = LanesType("Lanes", VECTOR)
mask = MaskType("Mask", OpenVector(ir.IntType(1), OPEN_LANES))
rows = RowsType("Rows", VECTOR.as_pointer())
kernel = MachineType("Kernel", ir.FunctionType(ir.VoidType(), [rows.machine] * 4).as_pointer())

_KINDS = {
    "int": types.int64,
    "float": types.float64,
    "lanes": lanes,
    "rows": rows,
    "kernel": kernel,
    "floats": types.CPointer(types.float64),
    "ints": types.CPointer(types.int64),
}


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: MachineType) -> None:
        super().__init__(manager, numba_type, numba_type.machine)


for _class in (MachineType, LanesType, MaskType, RowsType, WorkspaceType):
    register_model(_class)(_Model)


def splat(builder: Any, value: Any) -> Any:
    """Gives a vector with this value in every lane."""
    blank = ir.Constant(OpenVector(value.type, OPEN_LANES), None)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(OpenVector(ir.IntType(32), OPEN_LANES), None))


@lower_cast(types.Number, LanesType)
def _broadcast(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    return splat(builder, context.cast(builder, value, source, types.float64))


def _define(function: Any, result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Gives a Python operator a meaning for these types. A number may stand for one Lanes of several."""

    def fits(given: Any, wanted: Any) -> bool:
        if wanted is types.int64:
            return isinstance(given, types.Integer)
        return given == wanted or (wanted in (lanes, types.float64) and isinstance(given, types.Number))

    @infer_global(function)
    class Typing(AbstractTemplate):
        metadata: ClassVar = {"target": "cpu"}  # So it is tried before the many that serve any target.

        def generic(self, args: Any, _: Any) -> Any:
            matches = len(args) == len(arguments) and all(map(fits, args, arguments))
            ours = any(isinstance(arg, MachineType) for arg in args)
            return signature(result, *args) if matches and ours else None

    def lowering(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        values = (context.cast(builder, *each) for each in zip(args, sig.args, arguments, strict=True))
        emitted = emit(builder, *values)
        return context.get_dummy_value() if result is types.none else emitted

    choices = [[types.Number] if wanted in (types.int64, types.float64) else [wanted] for wanted in arguments]
    patterns = [[choice[0] for choice in choices]]
    patterns += [
        [*patterns[0][:i], types.Number, *patterns[0][i + 1 :]] for i, w in enumerate(arguments) if w is lanes
    ]
    for pattern in patterns:
        if any(isinstance(each, MachineType) for each in pattern):
            lower_builtin(function, *pattern)(lowering)


def _arithmetic(name: str) -> Callable[..., Any]:
    # Contraction gives fused multiply-adds. The other fast-math flags would break the checks for NaN.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _element(builder: Any, block: Any, place: Any) -> Any:
    row = builder.bitcast(builder.gep(block, [builder.extract_value(place, 0)]), DOUBLE.as_pointer())
    return builder.gep(row, [builder.extract_value(place, 1)])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operator, lanes, (lanes, lanes), _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), mask, (lanes, lanes), _comparison(_sign))
for _operator in (operator.and_, operator.iand):
    _define(_operator, mask, (mask, mask), lambda builder, a, b: builder.and_(a, b))
for _operator in (operator.or_, operator.ior):
    _define(_operator, mask, (mask, mask), lambda builder, a, b: builder.or_(a, b))
_define(operator.invert, mask, (mask,), lambda builder, a: builder.xor(a, splat(builder, ir.IntType(1)(1))))
_define(operator.neg, lanes, (lanes,), lambda builder, a: builder.fneg(a))

_PLACE = types.UniTuple(types.int64, 2)
_define(operator.add, rows, (rows, types.int64), lambda builder, block, i: builder.gep(block, [i]))
_define(operator.getitem, lanes, (rows, types.int64), lambda b, block, i: b.load(b.gep(block, [i]), align=8))
_define(operator.getitem, types.float64, (rows, _PLACE), lambda b, block, at: b.load(_element(b, block, at)))
_define(
    operator.setitem,
    types.none,
    (rows, types.int64, lanes),
    lambda b, block, i, value: b.store(value, b.gep(block, [i]), align=8),
)
_define(
    operator.setitem,
    types.none,
    (rows, _PLACE, types.float64),
    lambda b, block, at, value: b.store(value, _element(b, block, at)),
)


@infer_getattr
class _WorkspaceFields(AttributeTemplate):
    key = WorkspaceType

    def generic_resolve(self, view: WorkspaceType, name: str) -> Any:
        return _KINDS["floats"] if view.by_lane and view.field(name) is lanes else view.field(name)


def _address(context: Any, builder: Any, view: WorkspaceType, memory: Any, name: str) -> Any:
    address = builder.gep(memory, [INDEX(getattr(structure_of(view.ws), name).offset)])
    return builder.bitcast(address, context.get_value_type(view.field(name)).as_pointer())


@lower_getattr_generic(WorkspaceType)
def _read_field(context: Any, builder: Any, view: WorkspaceType, memory: Any, name: str) -> Any:
    address = _address(context, builder, view, memory, name)
    if view.by_lane and view.field(name) is lanes:
        return builder.bitcast(address, DOUBLE.as_pointer())
    value = builder.load(address, align=8)
    if view.field(name) is not lanes:  # Only lanes change during a run, so the rest can stay in registers.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(WorkspaceType)
def _write_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    if sig.args[0].field(name) is not lanes:
        raise TypeError(f"{name} is fixed during a run")
    value = context.cast(builder, args[1], sig.args[1], lanes)
    builder.store(value, _address(context, builder, sig.args[0], args[0], name), align=8)
