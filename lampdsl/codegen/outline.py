"""What a model declares, as plain data: enough to run and label it without Lark or SymPy."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from lampdsl.errors import Diagnostic, Span

# The careful form of a model follows the logarithm of some species. This stands for that of zero.
ABSENT = -1e30
# Times that differ by less, relatively, are one instant: 3 × 0.1 and 0.3.
SAME_INSTANT = 2.0**-47


@dataclass(frozen=True)
class Entry:
    """A param, state or let. `span` is where a state's rate is written, else where the name is declared.

    A state is proportional if its rate has the form N * g(…).
    """

    name: str
    kind: Literal["param", "species", "state", "let"]
    doc: str
    span: Span
    private: bool = False
    fixed: bool = False
    proportional: bool = False


@dataclass(frozen=True)
class Outline:
    name: str
    doc: str
    params: tuple[Entry, ...]
    states: tuple[Entry, ...]
    lets: tuple[Entry, ...]
    scenarios: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """Everything that a user can name."""
        return {entry.name: entry for entry in (*self.params, *self.states, *self.lets) if not entry.private}

    @property
    def columns(self) -> tuple[str, ...]:
        """The states, then the lets."""
        return tuple(entry.name for entry in (*self.states, *self.lets) if not entry.private)
