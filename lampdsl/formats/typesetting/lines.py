"""What a sheet of equations is made of."""

from collections.abc import Sequence
from dataclasses import dataclass

from lampdsl.formats.typesetting.boxes import COMMA, GAP, NOTHING, Box, Row, Words, listed, row


@dataclass(frozen=True)
class Line:
    """An equation, whose `right` starts with its sign; or, with no `left`, a rule's line at some `depth`."""

    left: Box
    right: Row
    doc: str = ""
    depth: int = 0


@dataclass(frozen=True)
class Section:
    """The lines of a rule are run in order."""

    title: str
    lines: tuple[Line, ...]
    is_rule: bool = False


@dataclass(frozen=True)
class Entry:
    """A row of the table of params or of initial values. It `is_chosen` if no source gives its value."""

    name: str
    symbol: Box
    value: Row
    range: Row
    doc: str
    is_chosen: bool


@dataclass(frozen=True)
class Sheet:
    name: str
    doc: str
    sections: tuple[Section, ...]
    params: tuple[Entry, ...]
    states: tuple[Entry, ...]
    scenarios: tuple[Line, ...]


def for_each(ranges: Sequence[Box]) -> Row:
    return row(COMMA, GAP, Words("for "), listed(ranges)) if ranges else NOTHING
