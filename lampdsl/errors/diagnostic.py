"""One fault, and the exceptions that carry faults to the user."""

from dataclasses import dataclass

from lampdsl.errors.formatting import render
from lampdsl.errors.source import Span

MAX_FAULTS = 50  # that one reading of a model reports


@dataclass(frozen=True)
class Diagnostic:
    """`code` is an entry of the catalogue. `related` holds other places, each with what it is."""

    code: str
    message: str
    span: Span | None = None
    hint: str | None = None
    related: tuple[tuple[str, Span], ...] = ()

    @property
    def is_warning(self) -> bool:
        return self.code.startswith("W")

    def __str__(self) -> str:
        return render(self)


class LampError(Exception):
    """Any fault of a model, a call or a run. `diagnostics` lists the causes."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class ModelError(LampError):
    """The model's text is faulty."""


class UsageError(LampError):
    """The call is wrong: an unknown name, an option out of range, a missing file."""


class RunError(LampError):
    """The model is well formed, but a run or an analysis of it failed."""


class LampWarning(UserWarning):
    """A result stands, but needs a second look."""
