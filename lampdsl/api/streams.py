"""Results that go to a file as they are solved."""

import os
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from pathlib import Path

from lampdsl.errors import LampWarning, Source
from lampdsl.formats.files import check_writable, files_of
from lampdsl.formats.saving import STREAMED_FORMATS, save_parts, table_format
from lampdsl.simulation.run_data import RunData


def stream_to_file(
    parts: Generator[RunData, None, None],
    path: str | os.PathLike[str],
    columns: Iterable[str],
    sources: tuple[Source, ...],
) -> dict[str, str | float]:
    file, names = Path(path), [columns] if isinstance(columns, str) else list(columns)
    format = table_format(file, among=STREAMED_FORMATS)
    check_writable(file, spare=files_of(sources))
    last: list[RunData] = []

    def remembered() -> Iterator[RunData]:
        for part in parts:
            last[:] = [part]
            yield part

    with closing(parts):
        save_parts(file, remembered(), format, names)
    for warning in last[0].warnings:
        warnings.warn(LampWarning(warning), stacklevel=3)
    return dict(last[0].settings)
