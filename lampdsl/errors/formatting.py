"""A diagnostic as text: its place, the source line with the place marked, and the hint."""

import unicodedata
from typing import TYPE_CHECKING

from lampdsl.errors.source import Span

if TYPE_CHECKING:
    from lampdsl.errors.diagnostic import Diagnostic

_CONTEXT = 60  # characters shown of each of: the line before the place, the place, the line after it
_RED, _YELLOW, _CYAN, _BOLD = "1;31", "1;33", "36", "1"


def render(diagnostic: "Diagnostic", colour: bool = False) -> str:
    """Several lines, with no final line end. `colour` adds ANSI styles."""

    def paint(text: str, style: str) -> str:
        return f"\x1b[{style}m{text}\x1b[0m" if colour else text

    def excerpt(span: Span, mark: str, style: str) -> list[str]:
        before, marked, after = _pieces(span)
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


def printable(text: str) -> str:
    """With escapes for the characters that could steer a terminal, or that nobody can see."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1]
        for c in text.replace("\t", "    ")
    )


def _prose(text: str) -> str:
    return "\n    ".join(map(printable, text.split("\n")))


def _pieces(span: Span) -> tuple[str, str, str]:
    text = span.source.text
    line_end = text.find("\n", span.start)
    line_end = len(text) if line_end < 0 else line_end
    end = min(span.end, line_end)
    before = text[text.rfind("\n", 0, span.start) + 1 : span.start]
    marked, after = text[span.start : end], text[end:line_end]
    if len(before) + len(marked) + len(after) > 2 * _CONTEXT:
        if len(before) > _CONTEXT:
            before = "..." + before[-_CONTEXT:]
        if len(marked) > _CONTEXT:
            marked, after = marked[:_CONTEXT], "..."
        elif len(after) > _CONTEXT:
            after = after[:_CONTEXT] + "..."
    return printable(before), printable(marked), printable(after)


def cell_width(text: str) -> int:
    """In the cells of a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
        if unicodedata.category(c) not in ("Mn", "Me")
    )
