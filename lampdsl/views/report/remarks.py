"""The comments of a model's file, which say where it comes from and where it departs from its source."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile

from lampdsl.errors import Source

_ALIKE = 25  # letters


@dataclass(frozen=True)
class Remark:
    """`line` is the number of the next line of code, and `code` its text if it stands right below."""

    text: str
    code: str
    line: int


def remarks_in(source: Source) -> tuple[str, list[Remark]]:
    """Gives the comment that opens the file, and the others that have lines of their own."""
    lines = [line.strip() for line in source.text.split("\n")]
    opening, found = "", []
    for is_comment, run in groupby(enumerate(lines), key=lambda pair: pair[1].startswith("#")):
        if not is_comment:
            continue
        numbers, texts = zip(*run, strict=True)
        text = " ".join(" ".join(line.lstrip("#") for line in texts).split())
        below = numbers[-1] + 1
        if not any(lines[: numbers[0]]):
            opening = text
        elif text:
            code = (k for k in range(below, len(lines)) if lines[k] and not lines[k].startswith("#"))
            found.append(Remark(text, "".join(lines[below : below + 1]), next(code, -1) + 1))
    return opening, found


def shared_opening(openings: Sequence[str]) -> str:
    """Gives the clauses with which most of them begin, such as the paper that a folder's models are from."""
    ((start, count),) = Counter(text[:_ALIKE] for text in openings).most_common(1)
    columns = zip(*(f"{text} " for text in openings if text.startswith(start)), strict=False)
    shared = "".join(signs[0] for signs in takewhile(lambda signs: len(set(signs)) == 1, columns))
    clauses = re.match(r'(?:[^"]|"[^"]*")*(?:"[^"]*"|(?<!\beq)(?<!\beqs)(?=[.,;] ))', shared)
    return f"{clauses[0]}." if clauses and 2 * count > max(len(openings), 2) else ""
