"""What a sheet of equations is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from lampdsl.formats.typesetting.boxes import COMMA, GAP, NOTHING, Box, Row, Words, listed, row

T = TypeVar("T")
_MAX_ABRIDGED = 40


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
    distribution: Row = NOTHING


@dataclass(frozen=True)
class Sheet:
    name: str
    doc: str
    sections: tuple[Section, ...]
    params: tuple[Entry, ...]
    states: tuple[Entry, ...]
    scenarios: tuple[Line, ...]

    def abridged(self) -> "Sheet":
        """Shortens it for a notebook, which a model of thousands of lines would choke."""
        sections = tuple(replace(each, lines=_first(each.lines, _more_lines)) for each in self.sections)
        params, states = (_first(entries, _more_entries) for entries in (self.params, self.states))
        return replace(self, sections=sections, params=params, states=states)


def _first(items: tuple[T, ...], more: Callable[[Row], T]) -> tuple[T, ...]:
    rest = len(items) - _MAX_ABRIDGED
    return items if rest <= 1 else (*items[:_MAX_ABRIDGED], more(row(Words(f"and {rest:,} more"))))


def _more_lines(words: Row) -> Line:
    return Line(NOTHING, words)


def _more_entries(words: Row) -> Entry:
    return Entry("", NOTHING, words, NOTHING, "", is_chosen=False)


def for_each(ranges: Sequence[Box]) -> Row:
    return row(COMMA, GAP, Words("for "), listed(ranges)) if ranges else NOTHING
