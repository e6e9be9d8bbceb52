"""Finds a column by its name or its position."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from lampdsl.errors import Diagnostic, ModelError, did_you_mean
from lampdsl.tables.grid import choices, folded, quoted
from lampdsl.tables.headers import Layout, is_value
from lampdsl.tables.numbers import is_missing

_BRACKETS = re.compile(r"\s*[(\[].*[)\]]$")
_PARTS = re.compile(r"[][(),]")
_INDEX = re.compile(r"[^\s(\[]\[[\w\s,.-]+\]")
_POSITION = re.compile(r"(#?)([0-9]{1,9})")
_ORNAMENTS = re.compile(r"[\s°^]|\bdeg(?:rees?)?|^in ")
# Milli and mega differ in nothing but case.
_PREFIX = re.compile(r"\b[mM](?:g|t|J|W|Pa)\b")
_SPELLINGS = (
    "s sec second",
    "min minute",
    "h hr hour",
    "d day",
    "wk week",
    "y yr year",
    "t tonne",
    "c celsius",
)
_UNITS = {
    word + plural: words.split()[0]
    for words in _SPELLINGS
    for word in words.split()
    for plural in ("", "s" * (len(word) > 1))
}


def stem(name: str) -> str:
    """Gives it folded, and without the brackets at its end."""
    return folded(_BRACKETS.sub("", _normal(name)))


def find_column(layout: Layout, name: str) -> int:
    file, found = layout.grid.source.name, _fitting(layout, name)
    if len(found) > 1:
        message = f"{quoted(name)} fits several columns of {file}"
        ways = [reference(layout, column) for column in found]
        how = "its position" if any(way.startswith("#") for way in ways) else "its whole name"
        raise ModelError(Diagnostic("E134", message, hint=f"choose one by {how}: {choices(ways)}"))
    if not found:
        raise ModelError(
            Diagnostic("E131", f"{file} has no column {quoted(name)}", hint=_advice(layout, name))
        )
    return found[0]


def has_column(layout: Layout, name: str) -> bool:
    return bool(_fitting(layout, name))


def is_position(layout: Layout, name: str) -> bool:
    """Beside headings that are numbers, as those of sites may be, a number is the name of a missing one."""
    if not (asked := _POSITION.fullmatch(name.strip())):
        return False
    headings = (_POSITION.fullmatch(stem(cell)) for header in layout.headers for cell in header)
    return not any(heading and heading[1] == asked[1] for heading in headings)


def reference(layout: Layout, column: int) -> str:
    """Gives its heading, or its position if that alone finds it."""
    heading, position = layout.headers[0][column], layout.grid.position(column)
    ways = (heading, f"#{position}", str(position))
    return next((way for way in ways if way and _fitting(layout, way) == [column]), heading)


def title(layout: Layout, column: int) -> str:
    """Gives its heading for a reader, with its position if others have the same."""
    heading, way = layout.headers[0][column], reference(layout, column)
    return f"{heading} ({way})" if heading and way != heading else way


def labels(layout: Layout) -> dict[int, list[str]]:
    """Gives the labels in each column of words that has several, and repeats some."""
    found = {}
    for column in range(len(layout.headers[0])):
        cells = [cell for row in layout.rows if not is_missing(cell := row.cell(column))]
        distinct = list(dict.fromkeys(cells))
        if 1 < len(distinct) < len(cells) and not all(
            cell[0].isdigit() or is_value(cell) for cell in distinct[:9]
        ):
            found[column] = distinct
    return found


def listing(layout: Layout) -> str:
    """Gives the columns, and the labels that a long table holds."""
    held = [f"; {title(layout, column)} holds {choices(texts)}" for column, texts in labels(layout).items()]
    return f"its columns are {choices([name for name in layout.headers[0] if name])}{''.join(held[:4])}"


def _fitting(layout: Layout, name: str) -> list[int]:
    if is_position(layout, name):
        position = int(name.strip().removeprefix("#"))
        return [c for c in range(len(layout.headers[0])) if layout.grid.position(c) == position]
    return next(
        (found for header in layout.headers for found in _likenesses(layout, header, name) if found), []
    )


def _likenesses(layout: Layout, header: Sequence[str], name: str) -> Iterator[list[int]]:
    """Gives the columns that fit it exactly, then those that differ in case, and so on.

    What is in brackets may be left out, but never differs: `catch (kg)` is not `catch (t)`.
    """
    yield [column for column, cell in enumerate(header) if cell and cell.strip() == name.strip()]
    wanted, prefixes = stem(name), set(_PREFIX.findall(name))
    namesakes = [column for column, cell in enumerate(header) if cell and stem(cell) == wanted]
    # A row of units, or of the names of groups, says as much as brackets do.
    stacks = {
        c: [
            *_parts(header[c]),
            *(p for row in layout.headers if row is not header for p in _PARTS.split(row[c])),
        ]
        for c in namesakes
    }
    alike = [
        column
        for column in namesakes
        if not any(p[0].swapcase() + p[1:] in prefixes for p in _PREFIX.findall(" ".join(stacks[column])))
    ]
    yield [column for column in alike if folded(header[column]) == folded(name)]
    is_member = bool(_INDEX.search(_normal(name)))
    asked = _plain(_parts(name), is_member)
    given = {column: _plain(stacks[column], is_member) for column in alike}
    yield [column for column in alike if asked and given[column] == asked]
    indices = _indices(name)
    alike = [c for c in alike if not 0 < len(indices) < len(_indices(header[c]))]  # N[a] is not N[a, b].
    yield [column for column in alike if _is_within(asked, given[column])]
    if len(namesakes) == 1:  # The file may state no unit, but it must state a family's member.
        yield [c for c in alike if _is_within(given[c], asked) and _is_within(indices, given[c])]


def _normal(name: str) -> str:
    """Full-width brackets become plain ones. An ordinal's sign is often typed for a degree's."""
    return unicodedata.normalize("NFKC", name.replace("º", "°")).strip()


def _parts(name: str) -> list[str]:
    return _PARTS.split(found[0]) if (found := _BRACKETS.search(_normal(name))) else []


def _indices(name: str) -> list[str]:
    return _plain([part for found in _INDEX.findall(_normal(name)) for part in _parts(found)], is_member=True)


def _plain(parts: Sequence[str], is_member: bool) -> list[str]:
    texts = [folded(_normal(part)) for part in parts]
    if not is_member:
        texts = [_UNITS.get(bare := _ORNAMENTS.sub("", text).replace("μ", "u"), bare) for text in texts]
    return [text for text in texts if text]


def _is_within(few: Sequence[str], many: Sequence[str]) -> bool:
    """Tells whether all of the few are among the many, in the same order."""
    rest = iter(many)
    return all(part in rest for part in few)


def _advice(layout: Layout, name: str) -> str:
    names = [cell for cell in layout.headers[0] if cell]
    if is_position(layout, name):
        first, last = (layout.grid.position(column) for column in (0, len(layout.headers[0]) - 1))
        return f'positions run from "#{first}" to "#{last}"'
    if namesakes := [
        column for column, cell in enumerate(layout.headers[0]) if cell and stem(cell) == stem(name)
    ]:
        stacks = [" ".join(filter(None, (row[column] for row in layout.headers))) for column in namesakes]
        return f"it has {choices(stacks)}; what is in brackets must agree, and no unit is converted"
    held = labels(layout)
    for column, texts in held.items():
        if folded(name) in map(folded, texts):
            way = f'`where = "{reference(layout, column)} = {name}"`'
            return f"that is a label: choose its rows with {way}; {listing(layout)}"
    if any(folded(row.cells[0]) == folded(name) for row in layout.grid.rows):
        return "that is the name of a row; transpose the table, so that time runs down a column"
    near = did_you_mean(name, [*names, *(text for texts in held.values() for text in texts[:100])])
    return f"{near} {listing(layout)}" if near and held else near or listing(layout)
