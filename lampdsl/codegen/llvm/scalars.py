"""Turns IR on vectors of one element into IR on scalars. LLVM mishandles the former, and may even abort."""

import re

_RULES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"insertelement <1 x (\w+)> [^,]+, \w+ ([^,]+), .*", r"bitcast \1 \2 to \1"),
        (r"(?:extractelement|shufflevector) <1 x (\w+)> ([^,]+), .*", r"bitcast \1 \2 to \1"),
        (r"splat \(\w+ ([^)]+)\)", r"\1"),
        (r"<1 x (\w+)>", r"\1"),
        (r"declare .*\.v1[fi]\d.*", ""),  # The scalar one may be declared already, and need not be.
        (r"\.v1(?=[fi]\d)", "."),
    )
]


def scalarised(text: str) -> str:
    """The text must have no `splat` constant of a wider vector."""
    for pattern, replacement in _RULES:
        text = pattern.sub(replacement, text)
    return text


def scalarised_by_function(text: str) -> str:
    """Serves a module in which other functions have wider vectors."""
    return "\n}\n".join(scalarised(each) if "<1 x " in each else each for each in text.split("\n}\n"))
