"""Results that go to a file as they are solved."""

import os
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from lampdsl.errors import LampWarning
from lampdsl.formats.files import check_writable, files_of
from lampdsl.formats.saving import STREAMED_FORMATS, save_parts, table_format
from lampdsl.runtime.program import Program
from lampdsl.simulation.changes import Given, Scenarios, prepare_each
from lampdsl.simulation.run_data import RunData
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.streaming import stream_grid
from lampdsl.simulation.timeline import Timing
from lampdsl.views.text.progress import Reporter, progress_reporter


def parts_of(
    program: Program,
    vary: Mapping[str, ArrayLike] | None,
    is_bounded: bool,
    scenario: Scenarios = None,
    set: Given | None = None,
    progress: bool | Reporter | None = None,
    **options: Any,
) -> Generator[RunData, None, None]:
    """Takes the keywords of `Model.sweep`. Close it, to end its progress bar and its cluster."""
    timing = Timing(
        **{field.name: options.pop(field.name) for field in fields(Timing) if field.name in options}
    )
    setups = prepare_each(program, scenario, set, vary)
    with progress_reporter(progress, program.outline.name) as report:
        yield from stream_grid(setups, timing, Options(**options), report, is_bounded)


def stream_to_file(
    program: Program,
    path: str | os.PathLike[str],
    vary: Mapping[str, ArrayLike] | None,
    columns: Iterable[str],
    options: Mapping[str, Any],
) -> dict[str, str | float]:
    file, names = Path(path), [columns] if isinstance(columns, str) else list(columns)
    format = table_format(file, among=STREAMED_FORMATS)
    check_writable(file, spare=files_of(program.recipe.sources))
    last: list[RunData] = []

    def remembered() -> Iterator[RunData]:
        for part in parts:
            last[:] = [part]
            yield part

    with closing(parts_of(program, vary, is_bounded=False, **options)) as parts:
        save_parts(file, remembered(), format, names)
    for warning in last[0].warnings:
        warnings.warn(LampWarning(warning), stacklevel=3)
    return dict(last[0].settings)
