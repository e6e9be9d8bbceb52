"""Rows of named columns, which every tabular format is written from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lampdsl.simulation.run_data import Batch

CELLS_IN_A_BLOCK = 1 << 17


@dataclass(frozen=True)
class Table:
    """Columns of numbers or text, all of one shape, read in C order. The first `keys` of them name the row.

    Columns may be broadcast views, so the times of a sweep are never repeated in memory.
    """

    columns: Mapping[str, NDArray[Any]]
    keys: int = 0

    @classmethod
    def of(cls, columns: Mapping[str, ArrayLike], keys: int = 0) -> "Table":
        arrays = [np.asarray(column) for column in columns.values()]
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        return cls({name: np.broadcast_to(a, shape) for name, a in zip(columns, arrays, strict=True)}, keys)

    def __len__(self) -> int:
        return next((column.size for column in self.columns.values()), 0)

    def rows(self, start: int, stop: int) -> list[NDArray[Any]]:
        """That stretch of each column."""
        return [
            column.reshape(-1)[start:stop] if column.flags.c_contiguous else column.flat[start:stop]
            for column in self.columns.values()
        ]

    def blocks(self, cells: int = CELLS_IN_A_BLOCK) -> Iterator[list[NDArray[Any]]]:
        """All rows, in stretches that by default are small enough to hold as text."""
        step = max(1, cells // max(1, len(self.columns)))
        return (self.rows(start, start + step) for start in range(0, len(self), step))


def axis_name(batch: Batch, name: str) -> str:
    """What a varied name is called in output: a state's own column holds its values over time."""
    return f"initial({name})" if batch.outline.entries[name].kind in ("species", "state") else name


def dimensions(batch: Batch) -> dict[str, NDArray[Any]]:
    """The name and the values of each axis of the whole grid, in order, and then the times."""
    return _keys(batch, [np.arange(size) for size in batch.grid.shape])


def _keys(batch: Batch, places: Sequence[NDArray[np.intp]]) -> dict[str, NDArray[Any]]:
    """What stands at these places along each axis."""
    grid, place = batch.grid, iter(places)
    return {
        **({batch.label("scenario"): np.array(grid.scenarios)[next(place)]} if grid.scenarios else {}),
        **{axis_name(batch, name): values[next(place)] for name, values in grid.axes.items()},
        **({batch.label("run"): next(place)} if grid.runs else {}),
        "t": batch.t,
    }


def column_docs(batch: Batch) -> dict[str, str]:
    """The doc of each column and dimension that has one."""
    docs = {name: entry.doc for name, entry in batch.outline.entries.items()} | {"t": "time"}
    docs |= {axis_name(batch, name): docs[name] for name in batch.grid.axes}
    return {name: doc for name, doc in docs.items() if doc}


def shown_names(batch: Batch, names: Sequence[str] = ()) -> list[str]:
    """Those given, or else the states and lets, less any that only repeats an axis."""
    taken = {"t", *(axis_name(batch, name) for name in batch.grid.axes)}
    return [name for name in names or batch.outline.columns if name not in taken]


def quantities(batch: Batch, names: Sequence[str] = ()) -> dict[str, NDArray[Any]]:
    """The values of the `shown_names`, or in a summary their statistics."""
    shown = shown_names(batch, names)
    if batch.summary is None:
        return {name: batch.column(name) for name in shown}
    return batch.statistics(shown) | {batch.label("runs"): batch.summary.sound_runs.astype(np.int64)}


def batch_table(batch: Batch, names: Sequence[str] = ()) -> Table:
    """The scenario, the varied values, the run and the time, then the quantities. Rows go in that order."""
    if (members := batch.members) is None:
        axes = dimensions(batch)
        keys = dict(zip(axes, np.ix_(*axes.values()), strict=True))
    else:
        places = np.unravel_index(np.arange(members.start, members.stop), batch.grid.shape)
        keys = _keys(batch, [place[:, None] for place in places])
    return Table.of(keys | quantities(batch, names), keys=len(keys))
