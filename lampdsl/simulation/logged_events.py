"""The log of the events of a whole call."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.program import Program
from lampdsl.solvers.event_log import check_length
from lampdsl.solvers.steppers.workspace import LOG_HEADER

_LONGEST_LABEL = 60


def appended(log: list[Floats], records: Floats) -> None:
    """Raises RunError once the parts are too long together."""
    if records.size:
        log.append(records)
        check_length(sum(part.size for part in log))


def concatenated(log: Sequence[Floats]) -> Floats:
    return np.concatenate(log) if log else np.empty((0, 0))


def event_columns(programs: Sequence[Program], logs: Sequence[Floats], members: int) -> dict[str, Any]:
    """Joins the records of the scenarios, each of so many members. `states` has the public ones, by row."""
    parts = [_public(program, records) for program, records in zip(programs, logs, strict=True)]
    check_length(sum(part.size for part in parts))
    numbers, times, events, *_ = columns = np.concatenate(parts, axis=1)
    firsts = np.repeat(members * np.arange(len(parts)), [part.shape[1] for part in parts])
    # Text keeps its type in a file, even with no rows.
    labels = np.array(_labels(programs[0]), object) if len(times) else np.array([], str)
    return {
        "member": firsts + numbers.astype(np.int64),
        "t": times,
        "event": labels[events.astype(np.int64)],
        "states": columns[LOG_HEADER:],
    }


def _public(program: Program, records: Floats) -> Floats:
    """Gives the records as columns, less the private states."""
    outline = program.outline
    columns = records.reshape(-1, LOG_HEADER + len(outline.states)).T
    return columns[[True] * LOG_HEADER + [not state.private for state in outline.states]]


def _labels(program: Program) -> list[str]:
    """An event with no name goes by its opening words, and where those recur, by its line and rank."""

    def build() -> list[str]:
        events = program.system.events
        labels = [event.name or _shortened(event.span.text.partition("{")[0]) for event in events]
        counts = Counter(labels)
        lines = {span: span.line for span in {event.span for event in events}}
        labels = [
            label if counts[label] == 1 else f"{label} (line {lines[event.span]})"
            for label, event in zip(labels, events, strict=True)
        ]
        counts, met = Counter(labels), Counter[str]()
        for index, label in enumerate(labels):
            met[label] += 1
            labels[index] += f" #{met[label]}" * (counts[label] > 1)
        return labels

    return program.form("event labels", build)


def _shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
