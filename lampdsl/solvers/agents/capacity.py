"""How many individuals a run may have, and the memory that holds them."""

import os
from collections.abc import Iterator

import numpy as np

from lampdsl.codegen.kernels.agents.abi import KINDS, PER_TABLE, PLACE, WIDTH, Schedule
from lampdsl.errors.validation import refuse
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.solvers.agents.steppers.workspace import BLOCK, FAULT_FIELDS

LIMIT_VARIABLE = "LAMPDSL_MAX_INDIVIDUALS"

_MAX_INDIVIDUALS = 10_000_000
_HIGHEST_LIMIT = 10**10
# For all threads together.
_MAX_BYTES = 2 * 10**9


def limit_of(schedule: Schedule) -> int:
    """Gives the most individuals of a kind in one run. Whether a run fails must not depend on the threads."""
    if not (text := os.environ.get(LIMIT_VARIABLE)):
        fitting = _fitting(schedule, 1)
        return min(_MAX_INDIVIDUALS, fitting - fitting % 10 ** (len(str(fitting)) - 1))
    try:
        limit = float(text)
    except ValueError:
        limit = 0.0
    if not (1 <= limit <= _HIGHEST_LIMIT and limit.is_integer()):
        refuse(f"{LIMIT_VARIABLE} must be a whole number from 1 to {_HIGHEST_LIMIT:g}, not {text!r}")
    return int(limit)


def shares(schedule: Schedule, threads: int) -> Iterator[tuple[int, int]]:
    """Yields ever fewer threads, each with more room. A run that outgrows its room starts again."""
    limit = limit_of(schedule)
    while threads > 1 and (room := _fitting(schedule, threads)) < limit:
        yield threads, room
        threads = max(threads // 4, _fitting(schedule, 1) // limit, 1)
    yield threads, limit


def _fitting(schedule: Schedule, threads: int) -> int:
    """In a step, a kind holds its newborn beside all those who were there before."""
    return _MAX_BYTES // (threads * 2 * 8 * sum(kind.columns for kind in schedule.kinds))


def cursors(schedule: Schedule, room: int) -> tuple[Ints, int]:
    """Gives the cursors of empty tables, and the size of the arena that holds them."""
    litters = [litter.columns for litter in schedule.litters]
    shapes = [
        (FAULT_FIELDS, BLOCK),
        (max(litters), BLOCK),
        (0, 0),
        *((kind.columns, 2 * room) for kind in schedule.kinds),
        *((columns, BLOCK) for columns in litters),
    ]
    found, size = np.zeros(PLACE + PER_TABLE * len(shapes), np.int64), 0
    for fields, (columns, rows) in zip(found[PLACE:].reshape(-1, PER_TABLE), shapes, strict=True):
        # An odd number of vectors keeps the columns from competing for the same lines of the cache.
        stride = (rows // WIDTH + 3 | 1) * WIDTH
        fields[:2] = size, stride
        size += columns * stride
    return found, size


def arena(size: int, room: int) -> Floats:
    """The system gives it its pages only as they are used."""
    try:
        memory = np.empty(size + WIDTH)
    except MemoryError:
        refuse(f"there is no memory for {room:,} individuals of each kind", f"set {LIMIT_VARIABLE} lower")
    return memory[-memory.ctypes.data % 64 // 8 :]


def individuals(schedule: Schedule, arena: Floats, cursors: Ints) -> Floats:
    """Copies them out: each kind's count, and then its columns."""
    parts = []
    for table, kind in enumerate(schedule.kinds, KINDS):
        place, stride, count = cursors[PLACE + PER_TABLE * table :][:PER_TABLE]
        parts += [[count], *arena[place:][: kind.columns * stride].reshape(-1, stride)[:, :count]]
    return np.concatenate(parts, dtype=float)
