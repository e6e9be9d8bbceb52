"""A model's text as a terminal can show it."""

import unicodedata

from lampdsl.errors.source import Span

_CONTEXT = 60  # characters shown of each of: the line before the place, the place, the line after it


def printable(text: str) -> str:
    """Gives the text with escapes for the characters that could steer a terminal, or that nobody can see."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1]
        for c in text.replace("\t", "    ")
    )


def line_around(span: Span) -> tuple[str, str, str]:
    """Gives the text before the place, within it, and after it, each cut to fit."""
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
    """Measures it in the cells of a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
        if unicodedata.category(c) not in ("Mn", "Me")
    )
