"""Finds installed fonts for the characters that a figure's own font lacks, as in Chinese labels."""

import logging
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, FontProperties
from matplotlib.text import Text

# These have a placeholder for every character.
_PLACEHOLDERS = re.compile(r"last ?resort|adobe (blank|notdef)", re.IGNORECASE)
_SANS_SERIF = re.compile(r"sans|hei|gothic|pingfang|arial|segoe|\bui\b", re.IGNORECASE)
_REGULAR = 400
_TYPE_3: dict[Any, Any] = {"pdf.fonttype": 3}


def add_fallbacks(figure: Figure) -> tuple[list[str], str]:
    """Adds to each text the families that it needs. Gives them, and the characters that no font has."""
    texts = [text for text in figure.findobj(Text) if text.get_visible() and not text.get_text().isascii()]
    with _unlogged():
        lacking = {text: own for text in texts if (own := _lacking(text))}
        families, missing = _cover(signs, _font_count()) if (signs := "".join(lacking.values())) else ((), "")
    for text in lacking:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    return list(families), missing


@contextmanager
def drawing_with(families: list[str]) -> Iterator[None]:
    """Draws with these fallbacks, and without Matplotlib's warning for each glyph that is still missing."""
    # Matplotlib would embed PostScript outlines as if they were TrueType, which some viewers cannot show.
    is_true_type = all(_is_true_type(_families(_font_count())[name]) for name in families)
    with warnings.catch_warnings(), _unlogged(), matplotlib.rc_context({} if is_true_type else _TYPE_3):
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not support")
        yield


@contextmanager
def _unlogged() -> Iterator[None]:
    """A fallback seldom has the very weight that is asked for, and Matplotlib would say so each time."""
    logger = logging.getLogger(font_manager.__name__)

    def is_news(record: logging.LogRecord) -> bool:
        return "font weight" not in str(record.msg)

    logger.addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)


def _lacking(text: Text) -> str:
    """Judges by the first font alone, so that a second drawing finds what the first did."""
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    signs = (sign for sign in text.get_text() if unicodedata.category(sign) not in ("Cc", "Cf"))
    return "".join(sign for sign in signs if not font.get_char_index(ord(sign)))


def _font_count() -> int:
    """Is the key of what is remembered below, since a program may add fonts to Matplotlib's list."""
    return len(font_manager.fontManager.ttflist)


@lru_cache(maxsize=16)
def _cover(signs: str, font_count: int) -> tuple[tuple[str, ...], str]:
    """Takes the font with the most of them first, so that one script is drawn in one font."""
    signs = "".join(dict.fromkeys(signs))
    held = {name: _held(entry, signs) for name, entry in _families(font_count).items()}
    chosen, left, region = [], set(signs), _region(signs)
    while useful := [name for name in held if held[name] & left]:
        chosen.append(max(useful, key=lambda name: (len(held[name] & left), region in name.split())))
        left -= held[chosen[-1]]
    return tuple(chosen), "".join(sign for sign in signs if sign in left)


def _region(signs: str) -> str:
    """Guesses the variant of a font such as Noto Sans CJK, as the same character differs between regions."""
    scripts = {unicodedata.name(sign, "").partition(" ")[0] for sign in signs}
    if scripts & {"HIRAGANA", "KATAKANA"}:
        return "JP"
    if "HANGUL" in scripts:
        return "KR"
    return "TC" if len(signs.encode("big5", "ignore")) > len(signs.encode("gb2312", "ignore")) else "SC"


@lru_cache(maxsize=1)
def _families(font_count: int) -> dict[str, FontEntry]:
    """Gives the plainest face of each installed family, with those without serifs first."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and so knows none that has been installed since.
    for file in sorted(set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}):
        with suppress(Exception):  # A font file can be damaged in any way.
            manager.addfont(file)

    def rank(entry: FontEntry) -> tuple[object, ...]:
        weight = font_manager.weight_dict.get(str(entry.weight), entry.weight)
        is_plain = entry.style == entry.stretch == "normal" and "mono" not in entry.name.lower()
        return not is_plain, abs(int(weight) - _REGULAR), not _SANS_SERIF.search(entry.name), entry.name

    found: dict[str, FontEntry] = {}
    for entry in sorted(manager.ttflist, key=rank):
        if not _PLACEHOLDERS.search(entry.name):
            found.setdefault(entry.name, entry)
    return found


def _held(entry: FontEntry, signs: str) -> set[str]:
    try:
        font = font_manager.get_font(entry.fname)
        if any(font.get_char_index(ord(sign)) for sign in signs):
            # Within a collection, the family may be another face than the first.
            properties = FontProperties(family=[entry.name])
            font = font_manager.get_font(font_manager.findfont(properties, fallback_to_default=False))
        return {sign for sign in signs if font.get_char_index(ord(sign))}
    except (OSError, RuntimeError, ValueError):  # It has been removed, or is damaged.
        return set()


def _is_true_type(entry: FontEntry) -> bool:
    with Path(entry.fname).open("rb") as stream:
        if (head := stream.read(16)).startswith(b"ttcf"):  # A collection, with the place of its first font.
            stream.seek(int.from_bytes(head[12:]))
            head = stream.read(4)
    return not head.startswith(b"OTTO")
