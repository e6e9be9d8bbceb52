"""One fault, and the exceptions that carry faults to the user."""

from dataclasses import dataclass

from lampdsl.errors.formatting import cell_width, line_around, printable
from lampdsl.errors.source import Span
from lampdsl.pickling import Stored

MAX_FAULTS = 50  # that one reading of a model reports
_RED, _YELLOW, _CYAN, _BOLD = "1;31", "1;33", "36", "1"


@dataclass(frozen=True)
class Diagnostic(Stored):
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


def render(diagnostic: Diagnostic, colour: bool = False) -> str:
    """Gives the place, the marked source line and the hint, with no last line end. `colour` adds styles."""

    def paint(text: str, style: str) -> str:
        return f"\x1b[{style}m{text}\x1b[0m" if colour else text

    def excerpt(span: Span, mark: str, style: str) -> list[str]:
        before, marked, after = line_around(span)
        number = f"{span.line:>4}"
        marks = paint(mark * max(1, cell_width(marked)), style)
        return [
            f"{number} | {before}{marked}{after}".rstrip(),
            f"{' ' * len(number)} | {' ' * cell_width(before)}{marks}",
        ]

    severity, style = ("warning", _YELLOW) if diagnostic.is_warning else ("error", _RED)
    place = f"{printable(str(diagnostic.span))}: " if diagnostic.span else ""
    label = paint(f"{severity} {diagnostic.code}", style)
    lines = [f"{place}{label}: {paint(_prose(diagnostic.message), _BOLD)}"]
    if diagnostic.span:
        lines += excerpt(diagnostic.span, "^", style)
    for note, span in diagnostic.related:
        lines += [f"  {printable(str(span))}: {printable(note)}", *excerpt(span, "-", _CYAN)]
    if diagnostic.hint:
        lines.append(f"  {paint('hint', _CYAN)}: {_prose(diagnostic.hint)}")
    return "\n".join(lines)


def _prose(text: str) -> str:
    return "\n    ".join(map(printable, text.split("\n")))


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


class UnknownName(UsageError, KeyError):
    """A result has no such column."""


class RunError(LampError):
    """The model is well formed, but a run or an analysis of it failed."""


class LampWarning(UserWarning):
    """A result stands, but needs a second look."""
