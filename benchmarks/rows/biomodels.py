"""BioModels: the load and first run of each SBML file in a folder, to t = 100. The error is the largest."""

import statistics
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import lampdsl
from benchmarks.measuring import Measurement, Race, Target, cpu_time
from benchmarks.sbml_suite import difference, run_peer

BOUND = 1e-6


def _first_run(file: Path, run: Callable[[Path], Any]) -> tuple[float, Any]:
    """Both keep what they compile, so each try has a file that is new to them."""
    tries = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, file.name)
            copy.write_bytes(file.read_bytes() + f"<!-- {uuid.uuid4().hex} -->".encode())
            start, found = cpu_time(), run(copy)
            tries.append(cpu_time() - start)
    return min(tries), found


def run(folder: Path | None) -> Iterator[Race]:
    if folder is None:
        print("  Left out: give --biomodels FOLDER.")
        return
    ours, theirs, errors = [], [], []
    try:
        for file in sorted(folder.glob("*.xml")):
            with warnings.catch_warnings(action="ignore", category=lampdsl.LampWarning):
                seconds, found = _first_run(
                    file, lambda copy: lampdsl.load(copy).simulate(until=100, points=101)
                )
            ours.append(seconds)
            theirs.append(_first_run(file, lambda copy: run_peer(copy, rtol=1e-9))[0])
            errors.append(difference(found, file))
    except ModuleNotFoundError as error:
        print(f"  Left out: {error.name} is missing.")
        return
    worst = max(errors)
    measurements = [
        Measurement("lampdsl", statistics.median(ours), worst, "no options", worst <= BOUND),
        Measurement("libRoadRunner", statistics.median(theirs), 0.0, "rtol 1e-9; the reference at 1e-12"),
    ]
    yield Race(
        f"Load and first run of a BioModel: the median of {len(ours)}", measurements, Target(0.2), Target(1)
    )
