"""The comments of a model's file, which say where it comes from and where it departs from its source."""

from dataclasses import dataclass
from itertools import groupby

from lampdsl.errors import Source


@dataclass(frozen=True)
class Remark:
    """`code` is the line right below the comment, if there is one, and `line` is its number."""

    text: str
    code: str
    line: int


def remarks_in(source: Source) -> tuple[str, list[Remark]]:
    """The comment that opens the file, and the others that have lines of their own."""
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
            found.append(Remark(text, "".join(lines[below : below + 1]), below + 1))
    return opening, found
