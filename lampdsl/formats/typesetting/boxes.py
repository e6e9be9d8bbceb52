"""The parts of a typeset formula, which LaTeX and MathML both can print."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Letter:
    """A symbol of one character, in italics."""

    text: str


@dataclass(frozen=True)
class Words:
    """Upright text: a long name, a function or prose."""

    text: str


@dataclass(frozen=True)
class Digits:
    text: str


@dataclass(frozen=True)
class Sign:
    text: str


@dataclass(frozen=True)
class Row:
    items: tuple["Box", ...]


@dataclass(frozen=True)
class Fraction:
    above: "Box"
    below: "Box"


@dataclass(frozen=True)
class Root:
    body: "Box"


@dataclass(frozen=True)
class Scripted:
    base: "Box"
    below: "Box | None" = None
    above: "Box | None" = None


@dataclass(frozen=True)
class Fenced:
    """`fences` is the opening character and the closing one."""

    body: "Box"
    fences: str = "()"


@dataclass(frozen=True)
class Cases:
    """Each row is a value, and when it holds."""

    rows: tuple[tuple["Box", "Box"], ...]


Box: TypeAlias = Letter | Words | Digits | Sign | Row | Fraction | Root | Scripted | Fenced | Cases

PLUS, MINUS, COMMA, DOT, CROSS, SLASH, EQUALS = map(Sign, "+−,⋅×/=")
BESIDE = Sign("\u2062")  # A product that is written with no sign.
GAP = Sign("\u2003")
NOTHING = Row(())


def row(*items: Box) -> Row:
    return Row(tuple(part for item in items for part in (item.items if isinstance(item, Row) else [item])))


def listed(items: Iterable[Box], between: Box = COMMA) -> Row:
    return row(*[part for item in items for part in (between, item)][1:])


def is_tall(box: Box) -> bool:
    """Tells whether brackets around it must grow."""
    match box:
        case Row(items):
            return any(map(is_tall, items))
        case Root(body) | Fenced(body) | Scripted(body):
            return is_tall(body)
    return isinstance(box, Fraction | Cases) or box in (Sign("∑"), Sign("∏"), Sign("∫"))


def width(box: Box | None) -> float:
    """Measures it roughly, in letters."""
    match box:
        case Letter():
            return 1.15
        case Words(text):
            return sum(0.92 if sign < "\u0250" else 8 for sign in text)  # LaTeX may have to give its number.
        case Digits(text):
            return len(text)
        case Sign(text):
            return {BESIDE.text: 0.3, ",": 0.9, DOT.text: 1.4}.get(text, 2.5)
        case Row(items):
            return sum(map(width, items))
        case Fraction(above, below):
            return max(width(above), width(below)) + 0.5
        case Root(body) | Fenced(body):
            return width(body) + 2
        case Scripted(base, below, above):
            return width(base) + 0.75 * max(width(below), width(above))
        case Cases(rows):
            return 4 + sum(max(map(width, column)) for column in zip(*rows, strict=True))
    return 0


def pieces(formula: Row, most: float, level: int = 0) -> Iterator[Row]:
    """Gives the parts between which a line may break: its terms, and the parts of those wider than `most`."""
    for part in _split(formula, level):
        if width(part) <= most:
            yield part
        elif level < 2:
            yield from pieces(part, most, level + 1)
        elif (opened := row(*(_opened(item, most) for item in part.items))) != part:
            yield from pieces(opened, most)
        else:
            yield part


def _split(formula: Row, level: int) -> list[Row]:
    """Splits it before each term; or after each comma; or before each factor."""
    before = [(PLUS, MINUS, EQUALS), (), (BESIDE, DOT)][level]
    parts: list[list[Box]] = [[]]
    for last, item in zip((None, *formula.items), formula.items, strict=False):
        base = last.base if isinstance(last, Scripted) else last
        follows_a_value = not isinstance(base, Sign) or base.text in ")]}"
        if last and (item == GAP or (item in before and follows_a_value) or (level == 1 and last == COMMA)):
            parts.append([])
        parts[-1].append(item)
    return [Row(tuple(part)) for part in parts]


def _opened(box: Box, most: float) -> Box:
    """Brackets that are signs of their own can stand on different lines, but do not grow."""
    if isinstance(box, Fenced) and width(box) > most * 0.8 and len(row(box.body).items) > 1:
        return row(Sign(box.fences[0]), box.body, Sign(box.fences[1]))
    return box


def wrapped(formula: Row, most: float) -> list[Row]:
    """Gives the formula in lines of at most about `most` letters."""
    lines, used = [NOTHING], 0.0
    for piece in pieces(formula, most):
        if used > 3 and used + width(piece) > most:
            lines.append(NOTHING)
            used = 0
            if piece.items[0] in (BESIDE, DOT):
                piece = row(CROSS, *piece.items[1:])
        lines[-1], used = row(lines[-1], piece), used + width(piece)
    return lines
