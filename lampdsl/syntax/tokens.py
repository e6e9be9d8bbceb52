"""Turns text into tokens. Signs pasted from a paper become their ASCII twins here."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from lampdsl.errors import Source, Span
from lampdsl.syntax.names import normal_name
from lampdsl.syntax.tree import Statement

RESERVED = frozenset(("if", "else", "and", "or", "not", "for", "in", "true", "false"))

_TWINS = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕", "/"),
    **dict.fromkeys("′’", "'"),
    "≤": "<=",
    "⩽": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≠": "!=",
    "→": "->",
    **dict.fromkeys(("<->", "<−>", "<–>", "↔", "⇌", "⇄"), "<->"),
    "**": "^",
    "−=": "-=",
    "–=": "-=",
    "−>": "->",
    "–>": "->",
}
_SIGNS = (*_TWINS, "<=", ">=", "==", "!=", "+=", "-=", "*=", "/=", "->", "..", *"-+*/^<>=()[]{},;:.'@\n")
_TOKEN = re.compile(
    r"(?:[^\S\n]|\#[^\n]*)*+(?:"
    r"(?P<NUMBER>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)"
    r"|(?P<NAME>[^\W\d][A-Za-z0-9_]*)"
    rf"|(?P<sign>{'|'.join(map(re.escape, sorted(_SIGNS, key=len, reverse=True)))})"
    r"""|(?P<STRING>"(?:[^"\\\n]|\\.)*+"|["“”„](?:[^"“”\\\n]|\\.)*+["“”])"""
    r"""|(?P<UNCLOSED>["“”„][^\n]*)"""
    r"|(?P<STRAY>&&|\|\||[⁺⁻⁰¹²³⁴-⁹]+|.))"
)
_SUPERSCRIPT = re.compile("[⁺⁻⁰¹²³⁴-⁹]+")


@dataclass(slots=True, eq=False)
class Token:
    """`kind` is NAME, NUMBER, STRING, BLOCK, UNCLOSED or STRAY; for a sign or a reserved word, its text.

    `type` is the parser's name for it. A BLOCK holds the tokens of each statement within it as `content`,
    and those statements, once parsed, as `body`.
    """

    kind: str
    text: str
    span: Span
    type: str = ""
    content: tuple[list["Token"], ...] = ()
    body: tuple[Statement, ...] = ()


def tokenize(source: Source) -> Iterator[Token]:
    text, position = source.text, 0
    while match := _TOKEN.match(text, position):
        kind = match.lastgroup or ""
        start, position = match.span(kind)
        word = match[kind]
        if kind == "sign":
            kind = word = _TWINS.get(word, word)
        elif kind == "NAME" and not (word[0].isalpha() or word[0] == "_"):
            raised = _SUPERSCRIPT.match(text, start)
            kind, position = "STRAY", raised.end() if raised else start + 1
            word = text[start:position]
        elif kind == "NAME":
            while position < len(text) and continues_name(text[position]):
                position += 1
            word = normal_name(text[start:position])
            kind = word if word in RESERVED else kind
        elif kind == "NUMBER":
            word = word.replace("−", "-").replace("–", "-")
        elif kind == "STRING":
            word = re.sub(r'\\(["\\])', r"\1", word[1:-1])
        yield Token(kind, word, Span(source, start, position))


def continues_name(character: str) -> bool:
    if character.isascii():
        return character.isalnum() or character == "_"
    return (
        "₀" <= character <= "₉"
        or character.isalpha()
        or unicodedata.category(character) in ("Mn", "Mc", "Nd")
    )
