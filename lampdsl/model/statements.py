"""What happens at an instant: the statements of steps, events and individuals, and when they run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from sympy import Expr

from lampdsl.errors import Span


@dataclass(frozen=True)
class Assign:
    """Sets a state or a trait, or a block's own `let`, whose name is unique in the model.

    In `value`, states and traits have their values of the moment, and the model's lets are read afresh.
    """

    name: str
    value: Expr
    span: Span


@dataclass(frozen=True)
class Branch:
    condition: Expr
    then: "Block"
    otherwise: "Block"
    span: Span


@dataclass(frozen=True)
class Stop:
    """Ends the run at this instant. Nothing after it runs."""

    span: Span


@dataclass(frozen=True)
class Die:
    span: Span


@dataclass(frozen=True)
class Spawn:
    """`count` newborns of the parent's kind. Each of `traits` is drawn anew, from the parent's traits."""

    count: Expr
    traits: tuple[Assign, ...]
    span: Span


Action: TypeAlias = Assign | Branch | Stop | Die | Spawn
Block: TypeAlias = tuple[Action, ...]


def lines_of(block: Block) -> Iterator[Action]:
    """Yields them in the order written, with those on both sides of each `if`."""
    for line in block:
        yield line
        if isinstance(line, Branch):
            yield from lines_of((*line.then, *line.otherwise))


def zeroed_by(block: Block) -> set[str]:
    """Gives the names that a line outside any `if` sets to 0."""
    return {line.name for line in block if isinstance(line, Assign) and line.value == 0}


def expressions_of(block: Block) -> Iterator[Expr]:
    for line in lines_of(block):
        match line:
            case Assign(value=value) | Branch(condition=value):
                yield value
            case Spawn(count, traits):
                yield from (count, *(trait.value for trait in traits))


@dataclass(frozen=True)
class At:
    """The times use params alone, as do those of `Every`."""

    times: tuple[Expr, ...]


@dataclass(frozen=True)
class Every:
    period: Expr
    first: Expr | None


@dataclass(frozen=True)
class When:
    condition: Expr


@dataclass(frozen=True)
class Event:
    name: str | None
    trigger: At | Every | When
    block: Block
    span: Span


@dataclass(frozen=True)
class Step:
    """All `next` lines together are one step, which goes through lets of its own."""

    name: str | None
    block: Block
    span: Span


@dataclass(frozen=True)
class Agents:
    """A kind of individual. A trait is named `Kind.trait`; its initial value may use the traits before it."""

    name: str
    count: Expr
    traits: tuple[Assign, ...]
    block: Block
    span: Span
    doc: str = ""


@dataclass(frozen=True)
class Census:
    """The symbol `name` is the sum of `value` over the individuals of a kind. A count sums a condition."""

    name: str
    kind: str
    value: Expr
    span: Span
