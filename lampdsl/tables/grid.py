"""A file's cells, each of which can be pointed at."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from lampdsl.errors import Diagnostic, ModelError, Source, Span
from lampdsl.tables.dates import EPOCH


class Exact(str):
    """A workbook's number, whose point is a decimal point whatever the cells around it hold."""


class Formula(str):
    """A workbook's formula that came with no value."""


class Calculated(Formula, Exact):
    """The value that was found for one."""


class Total(Calculated):
    """The value of one that summarises its own column."""


class Uncalculated(Formula):
    """The text of one for which none was found."""


class Row(NamedTuple):
    """`start` and `end` are its place in the grid's text."""

    cells: tuple[str, ...]
    start: int
    end: int
    is_comment: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. `separator` is a space for any run of blanks, and empty for a workbook.

    `positions` are the columns' numbers, where those do not run from 1. `epoch` is day 0 of serial dates.
    """

    source: Source
    rows: Sequence[Row]
    separator: str
    positions: Sequence[int] = ()
    epoch: datetime = EPOCH

    def position(self, column: int) -> int:
        return self.positions[column] if self.positions else column + 1

    def span(self, row: Row, column: int | None = None) -> Span:
        """Gives the cell's, or the whole row's if the cell is empty or is not written just as it reads."""
        start = end = row.start
        for cell in () if column is None else row.cells[: column + 1]:
            if (start := self.source.text.find(cell, end, row.end)) < 0:
                break
            end = start + len(cell)
        is_found = column is not None and start >= 0 and row.cell(column)
        return Span(self.source, start, end) if is_found else Span(self.source, row.start, row.end)

    def fault(self, code: str, message: str, row: Row, column: int | None, hint: str | None) -> ModelError:
        return ModelError(Diagnostic(code, message, self.span(row, column), hint))


def folded(text: str) -> str:
    """Gives what is left of a name or a label when its case, spacing and final period do not count."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split()).rstrip(".")


def quoted(text: str) -> str:
    return f'"{text if len(text) <= 40 else text[:37] + "..."}"'


def choices(texts: Sequence[str]) -> str:
    return ", ".join(map(quoted, texts[:12])) + ", ..." * (len(texts) > 12)
