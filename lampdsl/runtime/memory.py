"""The memory of one thread's workspace: its fields, and then its blocks of rows, in one allocation."""

import ctypes
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from struct import Struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lampdsl.codegen.abi import LANES
from lampdsl.runtime.simd.kinds import field_kinds, structure_of

_CACHE_LINE, _DOUBLE = 64, 8
_ARRAY_TYPES = {"floats": np.float64, "ints": np.int64}


class Block:
    """Some rows of a thread's memory. `offsets` counts doubles from its start to the first lane of each."""

    __slots__ = ("offsets",)

    def __init__(self, offsets: range) -> None:
        self.offsets = offsets

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, rows: int | slice) -> "Block":
        return Block(self.offsets[rows if isinstance(rows, slice) else slice(rows, rows + 1)])

    def through(self, last: "Block") -> "Block":
        """Gives the rows from this block's first to that one's last."""
        return Block(range(self.offsets.start, last.offsets.stop, self.offsets.step))


@dataclass(frozen=True)
class PerThread:
    """An array of which each thread has its own. It must be of the field's type."""

    make: Callable[[], NDArray[Any]]


class Layout:
    """Hands out blocks, each directly after the one before. A row has `width` lanes."""

    def __init__(self, workspace: type, width: int = LANES) -> None:
        self.workspace, self.width, self.size = workspace, width, 0
        self.doubles(ctypes.sizeof(structure_of(workspace)) // _DOUBLE)

    def rows(self, count: int) -> Block:
        first, self.size = self.size, self.size + count * self.width
        return Block(range(first, self.size, self.width))

    def doubles(self, count: int) -> Block:
        """Gives rows of one lane each."""
        first = self.rows(-(-count // self.width)).offsets.start
        return Block(range(first, first + count))

    def lanes(self, field: str) -> Block:
        """Gives the row of a field of the kind `Lanes`."""
        first = getattr(structure_of(self.workspace), field).offset // _DOUBLE
        return Block(range(first, first + LANES, LANES))


class Fields:
    """The values of some of a workspace's fields, as a stepper takes them. Many workspaces can share them.

    The `parts` are instances of the workspace's base classes, and `address_of` gives the model's functions.
    An array of the right type is shared, not copied, so results can be written to it.
    """

    def __init__(
        self, workspace: type, *parts: object, address_of: Callable[[str], int] | None = None
    ) -> None:
        kinds = field_kinds(workspace)
        self.numbers: dict[str, float] = {}
        self.offsets: dict[str, int] = {}
        self.per_thread: dict[str, PerThread] = {}
        self._arrays: list[NDArray[Any]] = []  # The stepper holds only their addresses.
        for part in parts:
            for name, value in vars(part).items():
                if isinstance(value, Block):
                    self.offsets[name] = _DOUBLE * value.offsets.start
                elif isinstance(value, PerThread):
                    self.per_thread[name] = value
                elif dtype := _ARRAY_TYPES.get(kinds[name]):
                    self._arrays.append(array := np.asarray(value, dtype))
                    self.numbers[name] = array.ctypes.data
                else:
                    self.numbers[name] = value
        if address_of:
            self.numbers |= {name: address_of(name) for name, kind in kinds.items() if kind == "kernel"}


class Memory:
    """Lanes and blocks start at zero. `arrays` holds those that are this thread's own."""

    def __init__(self, layout: Layout, given: Iterable[Fields]) -> None:
        room = np.zeros(layout.size + _CACHE_LINE // _DOUBLE)
        spare = -(address := room.ctypes.data) % _CACHE_LINE
        self.doubles, self.address = room[spare // _DOUBLE :][: layout.size], address + spare
        self.fields = structure_of(layout.workspace).from_buffer(self.doubles)
        self.arrays: dict[str, NDArray[Any]] = {}
        self._given, values = list(given), dict[str, float]()
        for each in self._given:
            values |= each.numbers | {name: self.address + offset for name, offset in each.offsets.items()}
            self.arrays |= {name: own.make() for name, own in each.per_thread.items()}
        values |= {name: array.ctypes.data for name, array in self.arrays.items()}
        packing, first, pick = _packing(layout.workspace)
        packing.pack_into(self.doubles.data, first, *pick(values))


@cache
def _packing(workspace: type) -> tuple[Struct, int, Callable[[Mapping[str, float]], tuple[float, ...]]]:
    """Describes the fields that follow the lanes. To write them at once saves much of a short run's time."""
    kinds, structure = field_kinds(workspace), structure_of(workspace)
    names = [name for name, _ in structure._fields_ if kinds[name] != "lanes"]
    packing = Struct("".join("d" if kinds[name] == "float" else "q" for name in names))
    return packing, getattr(structure, names[0]).offset, itemgetter(*names)
