"""Results for reading: in a terminal, in a notebook, and in LaTeX."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

MAX_ROWS = 64
MAX_STATES = 12


@dataclass(frozen=True)
class Description:
    """The first `numeric` columns of `rows` are numbers, and the first row is the header."""

    headline: str
    rows: list[list[str]]
    numeric: int
    remarks: list[str]
    formulas: Sequence[tuple[str, str]] = ()  # Each as text and as LaTeX.

    def text(self, max_rows: int | None = MAX_ROWS) -> str:
        rows = self._shown(max_rows)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                (str.rjust if k < self.numeric else str.ljust)(cell, widths[k]) for k, cell in enumerate(row)
            )
            for row in rows
        ]
        parts = [
            self.headline,
            "\n".join(line.rstrip() for line in lines),
            "\n".join(self._remarks(max_rows)),
        ]
        if self.formulas:
            parts += [_FORMULAS, *(text for text, _ in self.formulas)]
        return "\n\n".join(part for part in parts if part)

    def summary(self) -> list[str]:
        """Gives what the table alone does not say."""
        return [self.headline, *(remark for remark in self.remarks if not remark.startswith(("(", "?")))]

    def html(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for row, tag in zip(self._shown(MAX_ROWS), ["th", *["td"] * MAX_ROWS], strict=False)
        )
        lines = [*self._remarks(MAX_ROWS), *([_FORMULAS] if self.formulas else [])]
        lines += [f"$${latex}$$" for _, latex in self.formulas]
        paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        headline = html.escape(self.headline)
        return f"<div><p><strong>{headline}</strong></p><table>{rows}</table>{paragraphs}</div>"

    def _shown(self, most: int | None) -> list[list[str]]:
        return self.rows[: most and most + 1] if len(self.rows) > 1 else []

    def _remarks(self, most: int | None) -> list[str]:
        cut = most is not None and len(self.rows) - 1 > most
        return [f"({most} of {len(self.rows) - 1:,} rows are shown.)"] * cut + self.remarks


_FORMULAS = "In closed form, for params that keep their present signs and make no denominator 0:"


def cut_note(states: Sequence[str]) -> list[str]:
    return [f"({MAX_STATES} of {len(states):,} states are shown.)"] * (len(states) > MAX_STATES)
