"""A model's text, and places in it."""

from dataclasses import dataclass, field

from lampdsl.pickling import Stored


@dataclass(frozen=True)
class Source(Stored):
    """The decoded text of one file, with `\\n` line ends. `path` is None for text that has no file."""

    name: str
    text: str = field(repr=False)
    path: str | None = None


@dataclass(frozen=True)
class Span(Stored):
    """The characters `start` up to `end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def through(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"
