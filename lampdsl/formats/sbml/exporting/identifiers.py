"""SBML's ids, which hold only ASCII letters, digits and underscores."""

import re
import unicodedata
from collections.abc import Iterable


class Identifiers(dict[str, str]):
    """The id of each name. One that is an id already keeps its spelling."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(names)
        super().__init__((name, name) for name in names if spelt_as_id(name) == name)
        self._taken = set(self)
        self.update((name, self.fresh(name)) for name in names if name not in self)

    def fresh(self, name: str) -> str:
        identifier = stem = spelt_as_id(name)
        number = 1
        while identifier in self._taken:
            number += 1
            identifier = f"{stem}_{number}"
        self._taken.add(identifier)
        return identifier

    def helper(self, name: str) -> str:
        """Gives the name, and id, of a quantity that only the export has."""
        identifier = self.fresh(name)
        self[identifier] = identifier
        return identifier


def spelt_as_id(name: str) -> str:
    """`β₁` is `beta1`, and `N[2,huron]` is `N_2_huron`."""
    spelt = "".join(map(_in_ascii, unicodedata.normalize("NFKD", name.removesuffix("]"))))
    return spelt if re.match("[A-Za-z_]", spelt) else f"_{spelt}"


def _in_ascii(character: str) -> str:
    if character.isascii():
        return character if character.isalnum() else "_"
    if unicodedata.combining(character):
        return ""
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        word = greek[2].lower().replace("lamda", "lambda")
        return word if greek[1] == "SMALL" else word.title()
    return f"u{ord(character):04x}"
