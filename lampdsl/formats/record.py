"""What a Parquet or NetCDF file says of its own origin.

Users keep these files. Within a format version, keys may be added, but none goes or changes its meaning.
"""

import base64
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Protocol

from lampdsl.codegen.outline import Outline
from lampdsl.errors import Diagnostic, Source
from lampdsl.runtime.release import version

FORMAT_VERSION = 1
RECORD_KEY = "lampdsl"
_LIBRARY = "lampdsl/library/"


class Origin(Protocol):
    """What gave some values: the data of a run, or of measures."""

    @property
    def outline(self) -> Outline: ...
    @property
    def sources(self) -> tuple[Source, ...]: ...
    @property
    def start(self) -> float: ...
    @property
    def settings(self) -> Mapping[str, str | float]: ...
    @property
    def warnings(self) -> tuple[Diagnostic, ...]: ...


def record_text(run_data: Origin, keys: Sequence[str], stop_times: Sequence[float] = ()) -> str:
    """Gives JSON in ASCII. `keys` are the columns that name a row."""
    record: dict[str, object] = {
        "format": FORMAT_VERSION,
        "version": version(),
        "model": run_data.outline.name,
        "files": [_file(source, run_data.sources[0]) for source in run_data.sources],
        "settings": {**run_data.settings, "start": run_data.start},
        "keys": list(keys),
        "warnings": [{"code": warning.code, "message": warning.message} for warning in run_data.warnings],
    }
    if stop_times:
        record["stopped_at"] = [None if math.isnan(time) else time for time in stop_times]
    return json.dumps(record)


def _file(source: Source, main: Source) -> dict[str, str]:
    name = source.name
    if not (name.startswith(_LIBRARY) or PurePath(name).drive != PurePath(main.name).drive):
        name = PurePath(os.path.relpath(name, PurePath(main.name).parent)).as_posix()
    if source is main or name.endswith(".lamp") or max(source.text, default="") > "\xff":
        return {"name": name, "text": source.text}
    # A table's source has a character for each byte of its file.
    return {"name": name, "base64": base64.b64encode(source.text.encode("latin-1")).decode()}
