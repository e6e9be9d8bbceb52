"""Boxes and text as LaTeX that needs only amsmath, and that no name or description can break out of."""

import re
import unicodedata
from itertools import groupby

from lampdsl.formats.typesetting import boxes as b
from lampdsl.formats.typesetting.boxes import Box
from lampdsl.formats.typesetting.symbols import GREEK

_SIGNS = {letter: f"\\{name} " for name, letter in GREEK.items()} | {
    sign: f"\\{name} "
    for sign, name in zip(
        "εφϵϕϑς≤≥≠≈∈→←⋅×…∑∏∫∞∅⌊⌋⌈⌉±∗∼",
        [
            "varepsilon",
            "varphi",
            "epsilon",
            "phi",
            "vartheta",
            "varsigma",
            "le",
            "ge",
            "ne",
            "approx",
            "in",
            "to",
            "leftarrow",
            "cdot",
            "times",
            "dots",
            "sum",
            "prod",
            "int",
            "infty",
            "emptyset",
            "lfloor",
            "rfloor",
            "lceil",
            "rceil",
            "pm",
            "ast",
            "sim",
        ],
        strict=True,
    )
}
_SIGNS |= {"−": "-", "{": r"\{", "}": r"\}", "𝟏": r"\mathbf{1}", "+=": r"\mathrel{+}=", "−=": r"\mathrel{-}="}
_SIGNS |= {b.BESIDE.text: r"\,", b.GAP.text: r"\quad "}

# These stand in mathematics, so that they need no font encoding and print in MathJax too.
_IN_TEXT = {
    **{sign: f"\\{sign}" for sign in "#$%&_"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{
        sign: f"${command.strip()}$"
        for sign, command in _SIGNS.items()
        if len(sign) == 1 and sign.isprintable()
    },
    **{digit: f"$_{value}$" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{digit: f"$^{value}$" for value, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    "\\": r"$\backslash$",
    "~": r"$\sim$",
    "^": r"$\wedge$",
    "°": r"$^\circ$",
    "µ": r"$\mu$",
    "·": r"$\cdot$",
    "“": "``",
    "”": "''",
    '"': "''",
    "‘": "`",
    "’": "'",
    "`": "{`}",
    "–": "--",
    "—": "---",
    "⁻": "$^-$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",  # After `\\`, they would be read as its arguments.
    **{
        sign: f"{{\\{name}}}"
        for sign, name in zip("ßæÆøØłŁœŒ", ["ss", "ae", "AE", "o", "O", "l", "L", "oe", "OE"], strict=True)
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def text(prose: str) -> str:
    """What pdfLaTeX has no glyph for is kept for XeLaTeX and LuaLaTeX, and else given by number."""
    signs = [sign if sign.isprintable() else " " for sign in unicodedata.normalize("NFC", prose)]
    parts = []
    for is_known, run in groupby(signs, key=lambda sign: _character(sign) is not None):
        if is_known:
            parts += [_character(sign) or "" for sign in run]
        else:
            foreign = "".join(run)
            numbers = " ".join(f"U+{ord(sign):04X}" for sign in foreign)
            parts.append(rf"\ifdefined\Umathcode{{{foreign}}}\else{{({numbers})}}\fi{{}}")
    return re.sub(r"(?<!\\)\$\$", "${}$", "".join(parts))


def _character(sign: str) -> str | None:
    if sign in _IN_TEXT or sign.isascii():
        return _IN_TEXT.get(sign, sign)
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return None


def maths(box: Box) -> str:
    return re.sub(r" +(?=[ _^}),]|$)", "", _maths(box)).strip()


def _maths(box: Box) -> str:
    match box:
        case b.Letter(sign) | b.Digits(sign):
            return _SIGNS.get(sign) or (sign if sign.isascii() else _words(sign))
        case b.Sign(sign):
            return _sign(sign)
        case b.Words(words):
            return _words(words)
        case b.Row(items):
            return "".join(map(_maths, items))
        case b.Fraction(above, below):
            return rf"\frac{{{_maths(above)}}}{{{_maths(below)}}}"
        case b.Root(body):
            return rf"\sqrt{{{_maths(body)}}}"
        case b.Fenced(body, fences):
            left, right = (_SIGNS.get(sign, sign) for sign in fences)
            grows = b.is_tall(body) or fences == "||"
            return rf"\left{left}{_maths(body)}\right{right}" if grows else f"{left}{_maths(body)}{right}"
        case b.Cases(rows):
            table = r" \\ ".join(f"{{{_maths(value)}}} & {_maths(when)}" for value, when in rows)
            return rf"\begin{{cases}} {table} \end{{cases}}"
    base = f"\\{box.base.text}" if box.base in (b.Words("min"), b.Words("max")) else _maths(box.base)
    base = f"{{{base}}}" if isinstance(box.base, b.Scripted) else base
    return base + "".join(
        f"{mark}{{{_maths(part)}}}" for mark, part in (("_", box.below), ("^", box.above)) if part
    )


def _sign(sign: str) -> str:
    if sign.startswith("′"):
        return r"\prime" * len(sign) + " "
    command = _SIGNS.get(sign, sign)
    if sign in ",;":
        return f"{sign} "
    return command if sign in (b.BESIDE.text, *"/∑∏∫()[]{}") else f" {command} "


def _words(words: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9_]+", words):
        return r"\mathrm{" + words.replace("_", r"\_") + "}"
    # A no-break space is the one kind that `maths` leaves alone at the ends.
    return r"\text{" + re.sub("^ | $", "~", text(words)) + "}"
