"""Hints for a misspelt name."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST = 200  # difflib takes quadratic time


def did_you_mean(name: str, candidates: Iterable[str]) -> str | None:
    """Gives a hint that names the nearest candidate, if any is near."""
    if len(name) > _LONGEST:
        return None
    plain: dict[str, str] = {}
    for candidate in candidates:
        if candidate != name:
            plain.setdefault(_plain(candidate), candidate)
    wanted = _plain(name)
    nearest = [key for key in plain if sorted(key) == sorted(wanted)] if len(wanted) < 4 else []
    nearest = [wanted] if wanted in plain else nearest or get_close_matches(wanted, plain, n=1, cutoff=0.65)
    return f"did you mean {plain[nearest[0]]}?" if nearest else None


def _plain(name: str) -> str:
    """Drops case, underscores and subscripts, and spells out Greek letters: β₁ is near beta_1."""
    letters = unicodedata.normalize("NFKC", name).casefold().replace("_", "")
    return letters if letters.isascii() else "".join(map(_spelt, letters))


def _spelt(letter: str) -> str:
    words = unicodedata.name(letter, "").lower().split()
    return words[-1].replace("lamda", "lambda") if words[:1] == ["greek"] else letter
