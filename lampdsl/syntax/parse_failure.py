"""Where in a statement the parser stopped."""

from dataclasses import dataclass

from lampdsl.errors import Span
from lampdsl.syntax.splitting import opens_with_keyword
from lampdsl.syntax.tokens import Token


@dataclass(frozen=True)
class Stop:
    """The parser could not take `tokens[position]`, which may lie past the end."""

    tokens: list[Token]
    position: int
    expected: set[str]
    start: str

    def at(self, offset: int = 0) -> Token:
        """Gives, beyond either end, an empty token just after the statement."""
        if 0 <= self.position + offset < len(self.tokens):
            return self.tokens[self.position + offset]
        last = self.tokens[-1].span
        return Token("", "", Span(last.source, last.end, last.end))

    def kinds(self, first: int, last: int) -> tuple[str, ...]:
        return tuple(self.at(offset).kind for offset in range(first, last + 1))

    def touching(self, offset: int) -> bool:
        """Tells whether no space comes before that token."""
        return self.at(offset - 1).span.end == self.at(offset).span.start

    @property
    def keyword(self) -> str:
        """Gives the word in the keyword's place, after any `override`."""
        skipped = self.tokens[0].text in ("override", "private") and opens_with_keyword(self.tokens)
        tokens = self.tokens[skipped:]
        return tokens[0].text if self.start == "statement" and opens_with_keyword(tokens) else ""
