"""How many individuals a run may have, and the memory that holds them."""

import os
from collections.abc import Iterator

import numpy as np

from lampdsl.codegen.kernels.agents.abi import PER_TABLE, PLACE, WIDTH, Schedule
from lampdsl.simulation.run_options import refuse
from lampdsl.solvers.agents.steppers.workspace import BLOCK, FAULT_FIELDS
from lampdsl.solvers.task import Floats, Ints

LIMIT_VARIABLE = "LAMPDSL_MAX_INDIVIDUALS"

_MAX_INDIVIDUALS = 10_000_000
_HIGHEST_LIMIT = 10**10
# For all threads together.
_MAX_BYTES = 2 * 10**9


def limit_of(schedule: Schedule) -> int:
    """Of each kind, in one run. It does not depend on the threads, since whether a run fails must not."""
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
    """Ever fewer threads, each with room for more individuals. A run that outgrows its room starts again."""
    limit = limit_of(schedule)
    while threads > 1 and (room := _fitting(schedule, threads)) < limit:
        yield threads, room
        threads = max(threads // 4, _fitting(schedule, 1) // limit, 1)
    yield threads, limit


def _fitting(schedule: Schedule, threads: int) -> int:
    """In a step, a kind holds its newborn beside all those who were there before."""
    return _MAX_BYTES // (threads * 2 * 8 * sum(kind.columns for kind in schedule.kinds))


def tables(schedule: Schedule, room: int) -> tuple[Floats, Ints]:
    """The arena and the cursors. The system gives the arena its pages only as they are used."""
    litters = [litter.columns for litter in schedule.litters]
    shapes = [
        (FAULT_FIELDS, BLOCK),
        (max(litters), BLOCK),
        (0, 0),
        *((kind.columns, 2 * room) for kind in schedule.kinds),
        *((columns, BLOCK) for columns in litters),
    ]
    cursors, size = np.zeros(PLACE + PER_TABLE * len(shapes), np.int64), 0
    for fields, (columns, rows) in zip(cursors[PLACE:].reshape(-1, PER_TABLE), shapes, strict=True):
        # An odd number of vectors keeps the columns from competing for the same lines of the cache.
        stride = (rows // WIDTH + 3 | 1) * WIDTH
        fields[:2] = size, stride
        size += columns * stride
    try:
        arena = np.empty(size + WIDTH)
    except MemoryError:
        refuse(f"there is no memory for {room:,} individuals of each kind", f"set {LIMIT_VARIABLE} lower")
    return arena[-arena.ctypes.data % 64 // 8 :], cursors
