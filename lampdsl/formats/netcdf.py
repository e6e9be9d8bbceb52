"""NetCDF-4: a variable for each quantity over the grid's axes and time, with the record as an attribute."""

import itertools
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import netCDF4
import numpy as np

from lampdsl.formats.files import cannot_write, drafted
from lampdsl.formats.record import RECORD_KEY, record_text
from lampdsl.formats.tabular import STOPPED_AT_DOC, column_docs, dimensions, drawn_columns, quantities
from lampdsl.runtime import windows
from lampdsl.simulation.run_data import RunData


def write_netcdf(path: Path, parts: Iterable[RunData], names: Sequence[str]) -> None:
    with drafted(path) as draft, _reachable(draft, path) as name:
        parts = iter(parts)
        first = next(parts)
        dataset = netCDF4.Dataset(name, "w", encoding=_encoding())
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


@contextmanager
def _reachable(draft: Path, path: Path) -> Iterator[Path]:
    """Gives a name that the library can open, and whose contents are the draft's after the block."""
    if name := _library_name(draft):
        yield name
        return
    with tempfile.TemporaryDirectory(prefix="lampdsl-", ignore_cleanup_errors=True) as folder:
        if not (name := _library_name(Path(folder, "draft.nc"))):
            cause = (
                f"NetCDF's library can use neither the name of its folder nor that of {Path(folder).parent}"
            )
            raise cannot_write(path, cause, "choose a folder whose path is in plain ASCII")
        yield name
        shutil.copyfile(name, draft)


def _library_name(file: Path) -> Path | None:
    for folder in (file.parent, windows.short_path(file.parent)):
        # The library reads a backslash as a slash, and would write to another folder.
        with suppress(UnicodeError):
            if "\\" not in folder.as_posix() and os.fspath(folder).encode(_encoding()):
                return folder / file.name
    return None


def _encoding() -> str:
    """On Windows, the library reads a name in the legacy code page."""
    return "mbcs" if windows.IS_WINDOWS else sys.getfilesystemencoding()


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
    drawn, up_to_draws = drawn_columns(run_data), keys[: -2 if run_data.grid.runs else -1]
    for name, values in (axes | drawn | quantities(run_data, names)).items():
        kind = str if values.dtype.kind == "U" else values.dtype
        own = [_allowed(name)] if name in axes else up_to_draws if name in drawn else keys
        variable = dataset.createVariable(_allowed(name), kind, own)
        if name in docs:
            variable.long_name = docs[name]
        if name in axes:
            variable[:] = values
    if run_data.outline.can_stop:
        # As a coordinate, it leaves readers the same data variables as the other formats.
        name = _allowed(run_data.label("stopped_at"))
        dataset.createVariable(name, float, keys[:-1]).long_name = STOPPED_AT_DOC
        dataset.coordinates = name
    return keys


def _fill(dataset: netCDF4.Dataset, run_data: RunData, names: Sequence[str]) -> None:
    _fill_drawn(dataset, run_data)
    for name, values in quantities(run_data, names).items():
        variable = dataset.variables[_allowed(name)]
        if run_data.members is None:
            variable[...] = values
            continue
        for members, place, shape in boxes(run_data.grid.shape, run_data.members):
            variable[place] = values[members].reshape(*shape, -1)
    if run_data.outline.can_stop:
        variable, values = dataset.variables[_allowed(run_data.label("stopped_at"))], run_data.stop_times()
        if run_data.members is None:
            variable[...] = values
            return
        for members, place, shape in boxes(run_data.grid.shape, run_data.members):
            variable[place] = values[members].reshape(shape)


def _fill_drawn(dataset: netCDF4.Dataset, run_data: RunData) -> None:
    """A drawn value is the same for all runs and times, so those are not among its dimensions."""
    members, runs = run_data.members, run_data.grid.runs or 1
    for name, values in drawn_columns(run_data).items():
        variable = dataset.variables[_allowed(name)]
        if members is None:
            variable[...] = values.reshape(variable.shape)
            continue
        points = range(-(-members.start // runs), -(-members.stop // runs))
        of_first_runs = values[-members.start % runs :: runs]
        for stretch, place, shape in boxes(variable.shape, points):
            variable[place] = of_first_runs[stretch].reshape(shape)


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
