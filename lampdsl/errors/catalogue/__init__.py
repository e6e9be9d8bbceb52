"""What each error code means. The entries are the TOML files of this folder, one for each phase."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files


@dataclass(frozen=True)
class Entry:
    """`command` gives the error when `example` is saved as model.lamp, with `files` beside it.

    `repeat` stands for a huge example: each `{TEXT}` in it is TEXT written that many times.
    """

    code: str
    title: str
    text: str
    example: str = ""
    command: str = "check model.lamp"
    files: Mapping[str, str] = field(default_factory=dict)
    fixed: str | None = None
    repeat: Mapping[str, int] = field(default_factory=dict)

    def written_out(self, text: str) -> str:
        for piece, times in self.repeat.items():
            text = text.replace(f"{{{piece}}}", piece * times)
        return text


@cache
def entries() -> tuple[Entry, ...]:
    """Gives all entries, in the order of their codes."""
    found = [
        Entry(code, **fields)
        for file in files(__name__).iterdir()
        if file.name.endswith(".toml")
        for code, fields in tomllib.loads(file.read_text(encoding="utf-8")).items()
    ]
    return tuple(sorted(found, key=lambda item: item.code))


def entry(code: str) -> Entry | None:
    """Gives the entry for a code in either case, or None."""
    return next((item for item in entries() if item.code == code.strip().upper()), None)
