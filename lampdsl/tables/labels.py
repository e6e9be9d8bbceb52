"""Matches the labels in a table to the members of an index."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lampdsl.errors import Diagnostic, ModelError, Span, did_you_mean
from lampdsl.syntax.names import normal_name
from lampdsl.syntax.tokens import RESERVED, continues_name
from lampdsl.tables.grid import Grid, Row, choices, folded, quoted

_WHOLE = re.compile(r"([-+]?[0-9]{1,18})(?:\.0*)?")
_R_NAME = re.compile(r"X([0-9]+)")  # R puts an X before a heading that is a number.
_SIGNS = str.maketrans({"+": " plus ", "<": " under ", ">": " over "})


class Cell(NamedTuple):
    row: Row
    column: int

    @property
    def text(self) -> str:
        return self.row.cell(self.column)

    def span(self, grid: Grid) -> Span:
        return grid.span(self.row, self.column)


def label_of(cell: str) -> str:
    """Gives a label as a model writes it: `brown trout` is `brown_trout`, `5+` is `_5_plus` and `07` is 7."""
    if whole := _WHOLE.fullmatch(cell):
        return str(int(whole[1]))
    text = unicodedata.normalize("NFC", cell).translate(_SIGNS)
    name = normal_name("_".join("".join(c if continues_name(c) else " " for c in text).split()))
    if name and not (name[0].isalpha() or name[0] == "_"):
        return f"_{name}"
    return f"{name}_" if name in RESERVED else name


@dataclass(frozen=True)
class Index:
    """The members that a table must have a value for, as a model writes them."""

    name: str
    members: tuple[str, ...]

    def place(self, cell: str) -> int | None:
        """Gives the position of the member that a cell names. Case counts only where it parts two members."""
        label = label_of(cell)
        if label not in self._places and (number := _R_NAME.fullmatch(label)) and number[1] in self._places:
            label = number[1]
        return self._places[label] if label in self._places else self._folded_places.get(folded(label))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {member: place for place, member in enumerate(self.members)}

    @cached_property
    def _folded_places(self) -> dict[str, int | None]:
        places: dict[str, int | None] = {}
        for place, member in enumerate(self.members):
            places[folded(member)] = None if folded(member) in places else place
        return places


def places_of(
    grid: Grid, cells: Sequence[Cell], index: Index, what: str, skips: bool, needs_all: bool = True
) -> list[int | None]:
    """Gives each cell's member, or None for one that has none, if the reader `skips` those.

    `what` is "row" or "column".
    """
    places = [index.place(cell.text) for cell in cells]
    named = set(places)
    lacking = [member for place, member in enumerate(index.members) if place not in named]
    stray = next((cell for cell, place in zip(cells, places, strict=True) if place is None), None)
    if stray and not skips:
        if not stray.text:
            raise grid.fault("E135", f"this {what} has no label", *stray, "fill it in, or delete it")
        message = f"{quoted(stray.text)} is no member of {index.name}"
        hint = f'add it to {index.name}, or pass over such {what}s with `extra = "skip"`'
        if lacking:
            hint = f"no {what} has {choices(lacking)}"
            hint += f"; {near}" if (near := did_you_mean(label_of(stray.text), lacking)) else ""
        raise grid.fault("E135", message, *stray, hint)
    if lacking and needs_all:
        message = f"{grid.source.name} has no {what} for {choices(lacking)} of {index.name}"
        hint = f"its {what}s are {choices(list(dict.fromkeys(cell.text for cell in cells)))}"
        raise ModelError(Diagnostic("E135", message, hint=hint))
    return places


def doubled(grid: Grid, first: Cell, second: Cell, text: str, hint: str) -> ModelError:
    also = (("the first is here", first.span(grid)),)
    return ModelError(Diagnostic("E135", f"{text} is in this table twice", second.span(grid), hint, also))
