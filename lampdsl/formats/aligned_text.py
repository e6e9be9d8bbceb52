"""Tables for reading: aligned text for a terminal, HTML for a notebook."""

import html
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lampdsl.errors.formatting import cell_width
from lampdsl.formats.tabular import Table

_MAX_ROWS = 25
_ROWS_AT_EACH_END = 8
_MAX_HTML_COLUMNS = 24
_GAP = "  "


def text_chunks(table: Table) -> Iterator[bytes]:
    """Writes every row and column, aligned."""
    widths = [cell_width(name) for name in table.columns]
    for block in table.blocks():
        widest = (max(map(cell_width, cells)) for cells in _cells(block, table.keys))
        widths = list(map(max, widths, widest))
    yield (_aligned(list(table.columns), widths) + "\n").encode()
    for block in table.blocks():
        rows = zip(*_cells(block, table.keys), strict=True)
        yield "".join(_aligned(row, widths) + "\n" for row in rows).encode()


def short_text(table: Table, width: int, advice: str = "") -> str:
    """Gives what fits a screen of that width.

    If that is not all, a last line says so and gives the `advice`.
    """
    rows = _excerpt(table)
    widths = [max(map(cell_width, cells)) for cells in zip(*rows, strict=True)]
    right_edges = np.cumsum(widths) + len(_GAP) * np.arange(len(widths))
    shown = max(table.keys + 1, int((right_edges <= width).sum()))
    lines = [_aligned(row[:shown], widths[:shown]) for row in rows]
    if note := _left_out(table, shown):
        lines.append(f"({note}{advice and '; '}{advice})")
    return "\n".join(lines)


def short_html(table: Table, caption: str) -> str:
    head, *body = (row[:_MAX_HTML_COLUMNS] for row in _excerpt(table))

    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    note = _left_out(table, _MAX_HTML_COLUMNS)
    return (
        f"<div><p><strong>{html.escape(caption)}</strong></p><table><thead>{line(head, 'th')}</thead>"
        f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>{note and f'<p>{note}</p>'}</div>"
    )


def _left_out(table: Table, columns_shown: int) -> str:
    parts = []
    if len(table) > _MAX_ROWS:
        parts.append(f"{2 * _ROWS_AT_EACH_END} of {len(table):,} rows")
    if columns_shown < len(table.columns):
        parts.append(f"{columns_shown} of {len(table.columns):,} columns")
    return ", ".join(parts)


def _excerpt(table: Table) -> list[Sequence[str]]:
    """Gives the header and the rows; of many rows, the first and the last."""

    def rows(start: int, stop: int) -> Iterator[Sequence[str]]:
        return zip(*_cells(table.rows(start, stop), table.keys), strict=True)

    header, size = list(table.columns), len(table)
    if size <= _MAX_ROWS:
        return [header, *rows(0, size)]
    return [header, *rows(0, _ROWS_AT_EACH_END), ["..."] * len(header), *rows(size - _ROWS_AT_EACH_END, size)]


def _cells(block: Sequence[NDArray[Any]], keys: int) -> list[list[str]]:
    # Results are right to six digits. Keys get more, or the rows of a fine grid would look alike.
    styles = [".10g" if index < keys else ".6g" for index in range(len(block))]
    return [
        [
            format(value, style) if isinstance(value, float | complex) else str(value)
            for value in cells.tolist()
        ]
        for cells, style in zip(block, styles, strict=True)
    ]


def _aligned(cells: Sequence[str], widths: Sequence[int]) -> str:
    return _GAP.join(
        " " * (width - cell_width(cell)) + cell for cell, width in zip(cells, widths, strict=True)
    )
