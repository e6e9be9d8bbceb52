"""The memory of one thread's workspace: its fields, and then its blocks of rows, in one allocation."""

import ctypes
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lampdsl.codegen.abi import LANES
from lampdsl.runtime.simd.kinds import field_kinds, structure_of

_CACHE_LINE, _DOUBLE = 64, 8
_ARRAY_TYPES = {"floats": np.float64, "ints": np.int64}


@dataclass(frozen=True)
class Block:
    """Some rows of a thread's memory. `offsets` counts doubles from its start to the first lane of each."""

    offsets: range

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, rows: int | slice) -> "Block":
        return Block(self.offsets[rows if isinstance(rows, slice) else slice(rows, rows + 1)])

    def through(self, last: "Block") -> "Block":
        """Gives the rows from this block's first to that one's last."""
        return Block(range(self.offsets.start, last.offsets.stop, self.offsets.step))


@dataclass(frozen=True)
class PerThread:
    """An array of which each thread has its own."""

    make: Callable[[], NDArray[Any]]


class Layout:
    """Hands out blocks, each directly after the one before."""

    def __init__(self, workspace: type) -> None:
        self.workspace, self.size = workspace, 0
        self.doubles(ctypes.sizeof(structure_of(workspace)) // _DOUBLE)

    def rows(self, count: int) -> Block:
        first, self.size = self.size, self.size + count * LANES
        return Block(range(first, self.size, LANES))

    def doubles(self, count: int) -> Block:
        """Gives rows of one lane each."""
        first = self.rows(-(-count // LANES)).offsets.start
        return Block(range(first, first + count))

    def lanes(self, field: str) -> Block:
        """Gives the row of a field of the kind `Lanes`."""
        first = getattr(structure_of(self.workspace), field).offset // _DOUBLE
        return Block(range(first, first + LANES, LANES))


class Memory:
    """Lanes and blocks start at zero.

    The model's functions come from `address_of`, and the rest from `parts`. The parts are instances of the
    workspace's base classes. An array of the right type is shared, not copied, so results can be written to
    it.
    """

    def __init__(self, layout: Layout, parts: Iterable[object], address_of: Callable[[str], int]) -> None:
        room = np.zeros(layout.size + _CACHE_LINE // _DOUBLE)
        self.doubles = room[-room.ctypes.data % _CACHE_LINE // _DOUBLE :][: layout.size]
        self.address = self.doubles.ctypes.data
        self.fields = structure_of(layout.workspace).from_buffer(self.doubles)
        self.arrays: dict[str, NDArray[Any]] = {}  # The stepper holds only their addresses.
        values = {name: value for part in parts for name, value in vars(part).items()}
        for name, kind in field_kinds(layout.workspace).items():
            if kind == "lanes":
                continue
            value = address_of(name) if kind == "kernel" else values[name]
            if isinstance(value, Block):
                value = self.address + _DOUBLE * value.offsets.start
            elif kind in _ARRAY_TYPES:
                given = value.make() if isinstance(value, PerThread) else value
                self.arrays[name] = array = np.asarray(given, _ARRAY_TYPES[kind])
                value = array.ctypes.data
            setattr(self.fields, name, value)
