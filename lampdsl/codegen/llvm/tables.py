"""Measured series as the constants that `table.ll.jinja` reads.

Series with the same times share a grid, and so a search. That starts from one of many equal buckets of time,
so with evenly spaced rows it takes one comparison, however many they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lampdsl.codegen.llvm.vector.code import double
from lampdsl.model.system import Series

_BUCKETS_PER_ROW = 2


@dataclass(frozen=True)
class Grid:
    """After k of the times, a series is value + slope · (t − origins[k]), from row k of its table.

    A time's bucket is (t − `start`) · `scale`, cut to a whole number from 0 to `last_bucket`. `before` counts
    the times in earlier buckets, and a bisection with these `strides` counts those in the bucket itself.
    """

    index: int
    tables: list[int]
    start: str
    scale: str
    last_bucket: str
    strides: list[int]
    columns: dict[str, str]


def grids_of(all_series: Sequence[Series]) -> list[Grid]:
    groups: dict[tuple[float, ...], dict[int, Series]] = {}
    for index, series in enumerate(all_series):
        groups.setdefault(series.times, {})[index] = series
    return [_grid(index, np.array(times), group) for index, (times, group) in enumerate(groups.items())]


@np.errstate(all="ignore")
def _grid(index: int, times: NDArray[np.float64], group: dict[int, Series]) -> Grid:
    last_bucket = _BUCKETS_PER_ROW * len(times)
    scale = np.nan_to_num(last_bucket / (times[-1] - times[0]), posinf=0.0)
    # This is the kernel's own arithmetic, and rounding is monotone, so no time is in a later bucket than a
    # time that follows it.
    buckets = np.fmin(np.fmax((times - times[0]) * scale, 0), last_bucket).astype(np.int64)
    counts = np.bincount(buckets, minlength=last_bucket + 1)
    strides = [1 << bit for bit in reversed(range(int(counts.max()).bit_length()))]
    columns = {
        "before": np.cumsum(counts, dtype=np.int64) - counts,
        "origins": np.concatenate([times[:1], times, np.full(sum(strides), np.nan)]),
    }
    for table, series in group.items():
        values = np.array(series.values, float)
        rises = np.zeros(len(times) - 1) if series.is_stepwise else np.diff(values) / np.diff(times)
        columns[f"table{table}"] = np.column_stack([np.append(values[0], values), np.pad(rises, 1)])
    data = {name: _bytes(numbers) for name, numbers in columns.items()}
    start, per_time, last = (double(each).split()[1] for each in (times[0], scale, last_bucket))
    return Grid(index, [*group], start, per_time, last, strides, data)


def _bytes(numbers: NDArray[Any]) -> str:
    """LLVM reads a string many times faster than a list of numbers."""
    escaped = numbers.tobytes().hex("\\")
    return f'[{numbers.nbytes} x i8] c"\\{escaped}"'
