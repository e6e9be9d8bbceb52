"""Compiles each function once, for the types of its annotations. Numba would do so anew for each literal."""

from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

from numba import types

from lampdsl.engine.lockstep.steppers.layout import Job
from lampdsl.engine.native.simd import kinds, lane_types, lanes

F = TypeVar("F", bound=Callable[..., Any])

_TYPES: dict[object, Any] = {
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    Job: lane_types.JobType(Job),
    kinds.Lanes: lane_types.lanes,
    kinds.Mask: lane_types.mask,
    kinds.Rows: lane_types.rows,
}


def compiled(function: F, decorate: Callable[[F], Any] = lanes.compiled) -> F:
    hints = get_type_hints(function, include_extras=True)
    dispatcher = decorate(function)
    dispatcher.compile(tuple(_TYPES[hint] for name, hint in hints.items() if name != "return"))
    dispatcher.disable_compile()
    return dispatcher


def inlined(function: F) -> F:
    return compiled(function, lanes.inlined)
