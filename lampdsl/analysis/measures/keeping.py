"""Keeps the finished blocks of `measure` in a checkpoint."""

from collections.abc import Iterable, Mapping

import numpy as np

from lampdsl.analysis.measures.columns import Column
from lampdsl.errors import Diagnostic
from lampdsl.model.study.declarations import Measure
from lampdsl.runtime.arrays import Ints
from lampdsl.runtime.release import release
from lampdsl.simulation.checkpoint import Checkpoint, ChunkStore, digest
from lampdsl.simulation.chunks import Chunk
from lampdsl.simulation.failure_log import Failures
from lampdsl.simulation.simulation import Setups


def opened(folder: object) -> Checkpoint | None:
    return None if folder is None else Checkpoint(folder)


def stores(
    checkpoint: Checkpoint | None,
    setups: Setups,
    measures: Mapping[str, Measure],
    settings: Mapping[str, str | float],
    size: int,
) -> list[ChunkStore | None]:
    """Gives one for each scenario. Raises UsageError if the folder is another job's."""
    if checkpoint is None:
        return [None] * len(setups)
    first = next(iter(setups.values()))
    sources, table = first.program.recipe.sources, (first.draws and first.draws.table) or {}
    identity = {
        "the model's text": digest(*(source.text.encode() for source in sources)),
        "the version of lampdsl": release(),
        "the measures": ", ".join(measure.text for measure in measures.values()),
        "the scenarios": ", ".join(filter(None, setups)) or "none",
        "the varied values": digest(*(n.encode() + v.tobytes() for n, v in first.axes.items())),
        "the table of params": digest(*(n.encode() + v.tobytes() for n, v in table.items())),
        **settings,
    }
    return [*checkpoint.claim(identity, [size] * len(setups), sources)]


def kept(store: ChunkStore | None, points: Ints, columns: Iterable[Column]) -> list[Column]:
    """Takes the `columns` only if the store does not have these points."""
    if store and store.holds(points) and (chunk := store.read(points)):
        doubts = tuple(each for each in chunk.failures.warnings if isinstance(each, Diagnostic))
        return [
            Column(rows, tuple(cause for own, _, cause in chunk.failures.causes if own == index), doubts)
            for index, rows in enumerate(chunk.y)
        ]
    found = list(columns)
    if store:
        causes = tuple((index, 0, cause) for index, column in enumerate(found) for cause in column.faults)
        failures = Failures(0, causes, tuple({each: None for column in found for each in column.doubts}))
        rows = np.array([column.rows for column in found])
        nothing, nobody = np.empty(0), np.empty(0, bool)
        store.write(points, Chunk(rows, nothing, nobody, nobody, nothing, failures))
    return found
