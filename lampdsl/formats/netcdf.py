"""NetCDF-4: a variable for each quantity over the grid's axes and time, with the record as an attribute."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import netCDF4
import numpy as np

from lampdsl.formats.files import cannot_write, drafted
from lampdsl.formats.record import RECORD_KEY, record_text
from lampdsl.formats.tabular import column_docs, dimensions, quantities
from lampdsl.simulation.run_data import RunData


def write_netcdf(path: Path, parts: Iterable[RunData], names: Sequence[str]) -> None:
    with drafted(path) as draft:
        parts = iter(parts)
        first = next(parts)
        dataset = _created(draft, path)
        try:
            with _reported(path):
                keys = _declare(dataset, first, names)
            for part in itertools.chain([first], parts):
                with _reported(path):
                    _fill(dataset, part, names)
            with _reported(path):
                dataset.setncattr(RECORD_KEY, record_text(part, keys))
                dataset.close()
        finally:
            if dataset.isopen():
                with suppress(RuntimeError):
                    dataset.close()


def _created(draft: Path, path: Path) -> netCDF4.Dataset:
    # The library reads a backslash as a slash, and would write to another folder.
    if "\\" not in draft.as_posix():
        with suppress(UnicodeError):
            return netCDF4.Dataset(draft, "w")
    cause = "NetCDF's library cannot use the name of its folder"
    raise cannot_write(path, cause, "choose one in UTF-8, without a backslash")


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # The library's own faults have no class.
        hint = "the disk may be full" if "HDF error" in str(error) else None
        raise cannot_write(path, str(error), hint) from None


def _allowed(name: str) -> str:
    """No name may start with a bracket, so `(run)` is `run()`."""
    return f"{name[1:-1]}()" if name.startswith("(") else name


def _declare(dataset: netCDF4.Dataset, run_data: RunData, names: Sequence[str]) -> list[str]:
    axes, docs = dimensions(run_data), column_docs(run_data)
    keys = [_allowed(name) for name in axes]
    dataset.set_fill_off()
    for key, values in zip(keys, axes.values(), strict=True):
        dataset.createDimension(key, len(values))
    for name, values in (axes | quantities(run_data, names)).items():
        kind = str if values.dtype.kind == "U" else values.dtype
        variable = dataset.createVariable(_allowed(name), kind, [_allowed(name)] if name in axes else keys)
        if name in docs:
            variable.long_name = docs[name]
        if name in axes:
            variable[:] = values
    return keys


def _fill(dataset: netCDF4.Dataset, run_data: RunData, names: Sequence[str]) -> None:
    for name, values in quantities(run_data, names).items():
        variable = dataset.variables[_allowed(name)]
        if run_data.members is None:
            variable[...] = values
            continue
        for members, place, shape in boxes(run_data.grid.shape, run_data.members):
            variable[place] = values[members].reshape(*shape, -1)


def boxes(
    shape: tuple[int, ...], members: range
) -> Iterator[tuple[slice, tuple[int | slice, ...], tuple[int, ...]]]:
    """Cuts a stretch of a grid into boxes: each one's place in the stretch and in the grid, and shape."""
    first = members.start
    while left := members.stop - first:
        place, axis = [int(index) for index in np.unravel_index(first, shape)], len(shape) - 1
        while axis and place[axis] == 0 and math.prod(shape[axis:]) <= left:
            axis -= 1
        inner = shape[axis + 1 :]
        count = min(shape[axis] - place[axis], left // math.prod(inner))
        within = slice(first - members.start, (first := first + count * math.prod(inner)) - members.start)
        yield within, (*place[:axis], slice(place[axis], place[axis] + count)), (count, *inner)
