"""Calls one function of a kernel on arrays, with no stepper."""

import ctypes
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lampdsl.codegen.abi import LANES
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.compilation import Kernel

_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)


def evaluate(
    code: Kernel[object],
    name: str,
    inputs: Sequence[ArrayLike],
    states: Sequence[ArrayLike],
    params: Mapping[str, Floats],
    shape: tuple[int, int],
    lanes: int = LANES,
) -> Floats:
    """The result's `shape` is [output, member]. Each argument is a number, or has one for each member."""
    outputs, members = shape
    given = [inputs, states, [params[param] for param in code.params]]
    blocks = [np.zeros((rows, lanes)) for rows in (len(inputs), len(states), code.constant_rows, outputs)]
    columns = [
        (block[row], np.broadcast_to(value, members))
        for block, values in zip(blocks, given, strict=False)
        for row, value in enumerate(values)
    ]
    functions = [_FUNCTION(code.address(each)) for each in ("prepare", name)]
    result = np.empty(shape)
    for first in range(0, members, lanes):
        count = min(lanes, members - first)
        for row, values in columns:
            row[:count] = values[first : first + count]
        for function in functions:
            function(*(block.ctypes.data for block in blocks))
        result[:, first : first + count] = blocks[-1][:, :count]
    return result
