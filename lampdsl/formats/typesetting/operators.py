"""Numbers, powers and products as a paper prints them, and how tightly each holds together."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

from lampdsl.formats.typesetting import boxes as b
from lampdsl.formats.typesetting.boxes import Box, Fenced, Sign, Words, row

_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}


class Rank(IntEnum):
    """How tightly a formula holds together. A LEADING one, as a sum over an index, takes what follows."""

    CASES, OR, AND, NOT, COMPARISON, SUM, NEGATIVE, LEADING, PRODUCT, FRACTION, POWER, ATOM = range(12)


class Formula(NamedTuple):
    box: Box
    rank: Rank = Rank.ATOM

    def at(self, needed: int) -> Box:
        """Gives the formula as a number, where a condition is 1 or 0."""
        if Rank.OR <= self.rank <= Rank.COMPARISON:
            return row(b.Letter("𝟏"), Fenced(self.box, "[]"))
        return self.box if self.rank >= needed else Fenced(self.box)


def sign(operator: str) -> Sign:
    return Sign(_SIGNS.get(operator, operator))


def number(digits: str) -> Formula:
    mantissa, _, exponent = digits.lower().partition("e")
    if not exponent:
        return Formula(b.Digits("0" * digits.startswith(".") + digits.rstrip(".")))
    places = b.Digits(exponent.lstrip("+-").lstrip("0") or "0")
    scale = b.Scripted(b.Digits("10"), above=row(*[b.MINUS] * exponent.startswith("-"), places))
    if Decimal(mantissa) == 1:
        return Formula(scale, Rank.POWER)
    return Formula(row(number(mantissa).box, b.CROSS, scale), Rank.PRODUCT)


def _slashed(box: Box) -> Box:
    """A fraction right above or below another would leave open which bar is the main one."""
    if not isinstance(box, b.Fraction):
        return box
    is_product = all(not isinstance(item, Sign) or item in (b.BESIDE, b.DOT) for item in row(box.above).items)
    above = box.above if is_product and not b.is_tall(box.above) else Fenced(box.above)
    return row(above, b.SLASH, Fenced(box.below) if row(box.below).items[1:] else box.below)


def power(base: Box, exponent: Box) -> Formula:
    exponent = _slashed(exponent)
    if isinstance(base, b.Scripted) and base.above is None:
        return Formula(replace(base, above=exponent), Rank.POWER)
    return Formula(
        b.Scripted(Fenced(base) if isinstance(base, b.Scripted) else base, above=exponent), Rank.POWER
    )


def product(factors: Sequence[Formula], operators: Sequence[str]) -> Formula:
    """A divisor goes under the plain factors just before it, so that a bracket keeps its own height."""
    done, pending = [factors[0]], list(zip(operators, factors[1:], strict=True))[::-1]
    while pending:
        operator, factor = pending.pop()
        if operator == "*":
            done.append(factor)
            continue
        above, below = [done.pop()], [factor]
        while pending and pending[-1][0] == "/":
            below.append(pending.pop()[1])
        while done and done[-1].rank >= Rank.PRODUCT and not b.is_tall(done[-1].box):
            above.insert(0, done.pop())
        done.append(
            Formula(
                b.Fraction(*(_slashed(_beside(part).at(Rank.CASES)) for part in (above, below))),
                Rank.FRACTION,
            )
        )
    return _beside(done)


def _beside(factors: Sequence[Formula]) -> Formula:
    if len(factors) == 1:
        return factors[0]
    boxes: list[Box] = []
    for place, factor in enumerate(factors, 1):
        is_open = factor.rank == Rank.LEADING and place == len(factors)
        is_signed = factor.rank == Rank.NEGATIVE and place == 1 and not _takes_more(factor.box)
        parts = row(factor.box if is_open or is_signed else factor.at(Rank.PRODUCT)).items
        boxes += [_between(boxes[-1], parts[0]), *parts] if boxes else parts
    rank = Rank.LEADING if factors[-1].rank == Rank.LEADING else Rank.PRODUCT
    return Formula(row(*boxes), Rank.NEGATIVE if boxes[0] in (b.MINUS, b.PLUS) else rank)


def _takes_more(box: Box) -> bool:
    return any(isinstance(item, b.Scripted) and isinstance(item.base, Sign) for item in row(box).items)


def _between(left: Box, right: Box) -> Sign:
    """A dot keeps words and numbers apart."""
    first, second = (box.base if isinstance(box, b.Scripted) else box for box in (left, right))
    is_mixed_number = isinstance(first, b.Digits) and isinstance(second, b.Fraction)
    has_word = any(isinstance(box, Words) and box.text != "e" for box in (first, second))
    return b.DOT if has_word or is_mixed_number or isinstance(second, b.Digits) else b.BESIDE


def derivative(state: Box) -> Box:
    gap = [b.BESIDE] * isinstance(state.base if isinstance(state, b.Scripted) else state, b.Words)
    return b.Fraction(row(b.Letter("d"), *gap, state), row(b.Letter("d"), b.Letter("t")))
