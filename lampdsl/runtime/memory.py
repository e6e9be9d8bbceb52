"""The memory of a job, and running jobs on threads."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import accumulate
from typing import Any

import numpy as np

from lampdsl.runtime.simd.kinds import LANES, field_kinds, structure_of
from lampdsl.runtime.waiting import POLL_SECONDS
from lampdsl.solvers.task import Floats, Ints

_CACHE_LINE = 64
_ARRAY_TYPES = {"rows": None, "floats": np.float64, "ints": np.int64}


def _aligned_zeros(count: int) -> Floats:
    room = np.zeros(count + _CACHE_LINE // 8)
    return room[-room.ctypes.data % _CACHE_LINE // 8 :][:count]


def row_blocks(sizes: Mapping[str, int]) -> dict[str, Floats]:
    """Zeroed blocks of so many rows of lanes, one after another."""
    room = _aligned_zeros(sum(sizes.values()) * LANES).reshape(-1, LANES)
    ends = accumulate(sizes.values())
    return {name: room[end - size : end] for (name, size), end in zip(sizes.items(), ends, strict=True)}


class Memory:
    """One thread's job. `values` has every field but the lanes, which start at zero.

    An array of the right type is shared, not copied, so results can be written to it.
    """

    def __init__(self, ws: type, values: Mapping[str, Any]) -> None:
        structure = structure_of(ws)
        self.fields = structure.from_buffer(_aligned_zeros(ctypes.sizeof(structure) // 8))
        self.address = ctypes.addressof(self.fields)
        self._arrays = []  # The stepper holds only their addresses.
        for name, kind in field_kinds(ws).items():
            if kind in _ARRAY_TYPES:
                self._arrays.append(array := np.asarray(values[name], _ARRAY_TYPES[kind]))
                setattr(self.fields, name, array.ctypes.data)
            elif kind != "lanes":
                setattr(self.fields, name, values[name])


def run_on_threads(
    stepper: Callable[[int], None], workspaces: Sequence[Memory], queue: Ints, report: Callable[[], None]
) -> None:
    """A stepper takes members by raising `queue[0]`, and returns soon after `queue[1]` is set."""
    with ThreadPoolExecutor(len(workspaces)) as pool:
        try:
            running = [pool.submit(stepper, ws.address) for ws in workspaces]
            while wait(running, POLL_SECONDS).not_done:
                report()
        finally:
            queue[1] = 1  # As on Ctrl-C.
