"""Turns text into a grid: finds the separator, and splits the lines."""

import csv
import re
import statistics
from collections.abc import Iterator
from itertools import islice

from lampdsl.errors import Diagnostic, ModelError, Source, Span
from lampdsl.tables.grid import Grid, Row
from lampdsl.tables.headers import is_value

_SAMPLE = 300
_SAMPLED_TEXT, _FEWEST_SAMPLED = 100_000, 20  # The rows of a large matrix are long.
_DECLARED = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|DIV/0|VALUE!|REF!|NUM!|NAME\?)")
_REMARK = re.compile(r'(?<=\d) +# [^"\n]*$')
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_RULE = re.compile(r"[-=+|:_\s]*[-=_]{3}[-=+|:_\s]*|\s*```\w*\s*")


def split_text(source: Source, separator: str | None = None) -> Grid:
    declared = _DECLARED.match(source.text)
    separator = separator or (declared[1] if declared and declared[1] != '"' else _separator(source))
    rows = list(_rows(source, separator))
    if separator == "|" and rows and not any(row.cells[0] for row in rows if not row.is_comment):
        return Grid(source, rows, separator, range(max(len(row.cells) for row in rows)))  # As in Markdown.
    return Grid(source, _aligned(source, rows) if separator == " " and rows else rows, separator)


def _aligned(source: Source, rows: list[Row]) -> list[Row]:
    """Where wide gaps part the columns, a single blank lies within a cell, as in `Mean rain`."""
    width = statistics.mode(len(row.cells) for row in rows)

    def parted(row: Row) -> Row:
        line = source.text[row.start : row.end].strip()
        cells = tuple(_WIDE_GAP.split(line))
        fits = len(row.cells) > width == len(cells) and not row.is_comment and '"' not in line
        return row._replace(cells=cells) if fits else row

    return list(map(parted, rows))


def _separator(source: Source) -> str:
    """Gives the one that frees the most values.

    Blanks also part words, so they must do better in every way.
    """
    scores = {separator: _score(source, separator) for separator in "\t;|, "}
    best = max("\t;|,", key=lambda separator: scores[separator])
    (values, lines), (by_blanks, lines_by_blanks) = scores[best], scores[" "]
    return " " if by_blanks > values and lines_by_blanks > lines else best


def _score(source: Source, separator: str) -> tuple[int, int]:
    """Gives the values in the rows that it splits, and the number of those rows."""
    values = lines = 0
    try:
        for row in islice((row for row in _rows(source, separator) if not row.is_comment), _SAMPLE):
            if row.start > _SAMPLED_TEXT and lines > _FEWEST_SAMPLED:
                break
            if len(row.cells) > 1 and (found := sum(map(is_value, row.cells))):
                values += found
            lines += len(row.cells) > 1
    except ModelError:  # It is raised again if this is the separator.
        pass
    return values, lines


def _rows(source: Source, separator: str) -> Iterator[Row]:
    text, position = source.text, 0

    def lines() -> Iterator[str]:
        nonlocal position
        while position < len(text):
            start, position = position, text.find("\n", position) + 1 or len(text)
            line = _REMARK.sub("", text[start:position])
            yield line.replace("\t", " ").strip() + "\n" if separator == " " else line
        position += 1  # The reader asks for more only inside quotes.

    while position < len(text):
        start, end = position, text.find("\n", position) + 1 or len(text)
        line = text[start:end].rstrip("\n")
        if _RULE.fullmatch(line):
            position = end
            continue
        if comment := _COMMENT.match(line):
            position, words = end, line[comment.end() :]
            cells = words.split() if separator == " " else words.split(separator)
        else:
            try:
                cells = next(csv.reader(lines(), delimiter=separator, skipinitialspace=separator != "\t"))
            except (csv.Error, ValueError):
                cells, position = [], len(text) + 1
            if position > len(text) or (position > end and _swallows_rows(cells, separator)):
                place = Span(source, start, start + len(line))
                hint = 'close it; a quote inside quoted text is written ""'
                raise ModelError(Diagnostic("E130", "a quote on this line is not closed", place, hint))
        if any(cells := [cell.strip() for cell in cells]):
            yield Row(tuple(cells), start, position - text.endswith("\n", 0, position), bool(comment))


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Tells whether two stray quotes have made one cell of what are rows of data."""
    later_lines = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(parts) >= max(2, len(cells)) and any(map(is_value, parts)) for parts in later_lines)
