"""The numbers that a run or a sweep gives."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lampdsl.codegen.outline import Outline
from lampdsl.errors import Diagnostic, Source, did_you_mean
from lampdsl.errors.diagnostic import UnknownName
from lampdsl.errors.validation import refuse
from lampdsl.pickling import Stored
from lampdsl.runtime.arrays import Floats
from lampdsl.simulation.summary import Summary
from lampdsl.syntax.names import normal_name


class LazyColumns(Mapping[str, Floats]):
    """Columns that are computed when one is first read. They pickle as a plain dict."""

    def __init__(self, compute: Callable[[], dict[str, Floats]]) -> None:
        self._compute = compute

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        return self._compute()

    def __getitem__(self, name: str) -> Floats:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (self._columns,)


class OnRequest(LazyColumns):
    """Columns that take a run to compute. Unless they have been read, they pickle as an empty dict."""

    def __reduce__(self) -> tuple[object, ...]:
        return super().__reduce__() if "_columns" in vars(self) else (dict, ())


@dataclass(frozen=True)
class Grid(Stored):
    """Members go by scenario, then by each varied name, then by draw, then by run.

    One run has none of these. `drawn` has the names that the draws set.
    """

    scenarios: tuple[str, ...]
    axes: Mapping[str, Floats]
    runs: int | None
    draws: int | None = None
    drawn: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = (len(self.scenarios), *map(len, self.axes.values()), self.draws, self.runs)
        return tuple(filter(None, sizes))

    @property
    def summarised(self) -> "Grid":
        """Gives the grid of a summary, whose statistics are taken over the draws and the runs."""
        return replace(self, runs=None, draws=None, drawn=())


@dataclass(frozen=True)
class RunData(Stored):
    """The `states` and `lets` of every member, or else a `summary` of the runs, which are then no axis.

    `failed_at` has the grid's shape: the time at which each member failed, else NaN. `warnings` says how many
    failed and why, and anything else that needs a second look. `settings` names the engine, method,
    tolerances and seed that were used, and the scenario and changes. Read the values through `column`.

    A part of a streamed result holds only the `members` of the grid with those numbers, along one axis.
    `drawn` has the values of the grid's drawn names, which broadcast as those of `params` do.
    """

    outline: Outline
    sources: tuple[Source, ...]
    start: float
    t: Floats
    grid: Grid
    failed_at: Floats
    params: Mapping[str, Floats]
    states: Mapping[str, Floats] = field(default_factory=dict)
    lets: Mapping[str, Floats] = field(default_factory=dict)
    summary: Summary | None = None
    warnings: tuple[Diagnostic, ...] = ()
    settings: Mapping[str, str | float] = field(default_factory=dict)
    members: range | None = None
    stopped_at: Floats | None = None  # Like `failed_at`. An older pickle has none.
    drawn: Mapping[str, Floats] = field(default_factory=dict)
    events: Mapping[str, Any] = field(default_factory=dict)  # Those of `event_columns`, if they are known.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape if self.members is None else (len(self.members),)

    @property
    def names(self) -> list[str]:
        """Gives all that `column` takes."""
        entries = self.outline.entries
        if self.summary is None:
            return [*entries, *[self.label("stopped")] * self.outline.can_stop]
        return [*self.statistics(), *(name for name in entries if name in self.params)]

    def label(self, word: str) -> str:
        """Gives the name of a column of our own, such as `run`, which must not hide one of the model's."""
        return f"({word})" if word in self.outline.entries else word

    def is_stopped_column(self, name: str) -> bool:
        return self.outline.can_stop and name == self.label("stopped")

    def stop_times(self) -> Floats:
        """Gives `stopped_at`. Raises UsageError for an older pickle in which a member may have stopped."""
        if self.stopped_at is not None:
            return self.stopped_at
        if any(re.search(r"\bstop\b", source.text) for source in self.sources):
            refuse("this result is from a release that kept no times of stops", "run the model again", "E415")
        return np.full(self.shape, np.nan)

    def statistics(self, names: Sequence[str] = ()) -> dict[str, Floats]:
        """Gives the columns of a summary, for the quantities named or for all."""
        assert self.summary is not None
        found = {self.label("runs"): self.summary.valid_runs}
        for name in names or self.summary.statistics:
            if name in self.summary.statistics:
                found |= {f"{kind}({name})": each for kind, each in self.summary.statistics[name].items()}
            elif not self.is_stopped_column(name):
                found[name] = self.column(name)
        if self.summary.stopped is not None:
            found[self.label("stopped")] = self.summary.stopped
        return found

    def column(self, name: str) -> Floats:
        """Gives a column read-only, of shape `(*shape, len(t))`.

        Raises UsageError for a name that is not among `names`.
        """
        name = normal_name(str(name))
        entry = self.outline.entries.get(name)
        held: Mapping[str, Floats]
        if self.summary is not None and not (entry and entry.kind == "param"):
            if name not in (held := self.statistics()):
                first = self.outline.members_of([name])[0]
                hint = f"it holds statistics, such as mean({name})" if f"mean({first})" in held else None
                message = f"the summary has no column called {name}"
                raise UnknownName(Diagnostic("E201", message, hint=hint or did_you_mean(name, held)))
        elif self.is_stopped_column(name):
            has_failed = self.failed_at[..., None] <= self.t
            held = {name: np.where(has_failed, np.nan, self.stop_times()[..., None] <= self.t)}
        elif entry is None:
            hint = did_you_mean(name, self.outline.entries)
            raise UnknownName(
                Diagnostic("E201", f"the model has no param, state or let called {name}", hint=hint)
            )
        else:
            held = {"param": self.params, "let": self.lets}.get(entry.kind, self.states)
        if self.summary is not None and name not in held:
            message = f"{name} differs from draw to draw, so the summary has no value of it"
            raise UnknownName(Diagnostic("E201", message, hint="name it with `let` for its statistics"))
        values, shape = np.asarray(held[name]), (*self.shape, len(self.t))
        if values.shape != shape:
            return np.broadcast_to(values, shape)
        values = values.view()
        values.setflags(write=False)
        return values
