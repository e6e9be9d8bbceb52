"""The symbol that a paper would print for a name: `Rmax` is R with a subscript, and `beta` is β."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from lampdsl.formats.typesetting.boxes import Box, Digits, Letter, Scripted, Words, listed

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = dict(zip(_NAMES.split(), "αβγδεζηθικλμνξοπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))
del GREEK["omicron"]  # It looks like an o.

_SUBSCRIPT_DIGITS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_HEAD = f"({'|'.join(GREEK)}|[A-Za-z{''.join(GREEK.values())}])"
_SHORT = re.compile(_HEAD + "([0-9]+|max|min|[A-Z]|(?<![A-Za-z]{2})[a-z])?")


@dataclass(frozen=True)
class Symbol:
    """`key` tells it from all others of its model. `indices` are the subscripts that choose a member."""

    key: str
    head: Box
    below: tuple[Box, ...] = ()
    above: tuple[Box, ...] = ()
    indices: tuple[Box, ...] = ()

    def member(self, indices: Iterable[Box]) -> "Symbol":
        return replace(self, indices=(*self.indices, *indices))

    @property
    def box(self) -> Box:
        below = listed((*self.below, *self.indices))
        if not below.items and not self.above:
            return self.head
        return Scripted(self.head, below if below.items else None, listed(self.above) if self.above else None)


class Symbols:
    """Names that would look alike, as `K1` and `K_1` or `N1` and `N[1]`, are printed as they are spelt."""

    def __init__(self, names: Iterable[str], families: Iterable[str]) -> None:
        guesses = {name: _guess(name) for name in names}
        looks = Counter((each.head, each.below) for each in guesses.values())
        stems = {(each.head, each.below) for each in map(_guess, families)}
        self._spelt = {
            name
            for name, each in guesses.items()
            if looks[each.head, each.below] > 1
            or any((each.head, each.below[:count]) in stems for count in range(len(each.below)))
        }

    def __call__(self, name: str) -> Symbol:
        return Symbol(name, Words(name)) if name in self._spelt and len(name) > 1 else _guess(name)


def _guess(name: str) -> Symbol:
    first, *others = re.sub("(?<![_₀-₉])(?=[₀-₉])", "_", name).translate(_SUBSCRIPT_DIGITS).split("_")
    short = _SHORT.fullmatch(first)
    if not short or first == "pH" or not all(others):
        return Symbol(name, Words(name))
    return Symbol(name, _part(short[1]), tuple(_part(part) for part in (short[2], *others) if part))


def _part(text: str) -> Box:
    text = GREEK.get(text, text)
    if text.isascii() and text.isdigit():
        return Digits(text)
    is_letter = len(text) == 1 and (text.isascii() or unicodedata.name(text, "").startswith("GREEK"))
    return Letter(text) if is_letter else Words(text)
