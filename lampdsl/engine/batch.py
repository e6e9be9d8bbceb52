"""The numbers that a run or a sweep gives."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lampdsl.codegen.outline import Outline
from lampdsl.engine.task import Floats
from lampdsl.errors import Diagnostic, UsageError, did_you_mean
from lampdsl.syntax.names import normal_name


class UnknownName(UsageError, KeyError):
    """A result has no such column."""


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


@dataclass(frozen=True)
class Batch:
    """Members lie on the grid of `axes`, the last axis varying fastest. One run has no axes.

    `failed_at` has the grid's shape: the time at which each member failed, else NaN. `warnings` says how many
    failed and why, and anything else that needs a second look. `settings` names the engine, method and
    tolerances that were used, and the scenario and changes. Read the values through `column`.
    """

    outline: Outline
    t: Floats
    axes: Mapping[str, Floats]
    failed_at: Floats
    warnings: tuple[Diagnostic, ...]
    settings: Mapping[str, str | float]
    states: Mapping[str, Floats]
    lets: Mapping[str, Floats]
    params: Mapping[str, Floats]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    def column(self, name: str) -> Floats:
        """A state, let or param, read-only, of shape `(*shape, len(t))`. Raises UsageError for other names."""
        entry = self.outline.entries.get(normal_name(str(name)))
        if entry is None:
            hint = did_you_mean(str(name), self.outline.entries)
            raise UnknownName(
                Diagnostic("E201", f"the model has no param, state or let called {name}", hint=hint)
            )
        values = {"param": self.params, "let": self.lets}.get(entry.kind, self.states)[entry.name]
        shaped = values.reshape(*self.shape, -1) if np.ndim(values) else values
        return np.broadcast_to(shaped, (*self.shape, len(self.t)))
