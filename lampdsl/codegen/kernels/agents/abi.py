"""What the compiled functions of a model with individuals, and the engine that calls them, agree on.

A function takes the slots, the arena and the cursors. Slots are the numbers that all individuals share. The
arena holds tables, column by column, with a row for each individual. The cursors give the rows that a loop
goes over, and then each table's place, stride and size.
"""

from dataclasses import dataclass
from enum import IntEnum

from lampdsl.errors import Span

# Individuals at a time. Several vector registers' worth fill the waits in the generator's long chain.
WIDTH = 32

FROM, TO = 0, 1
PLACE, STRIDE, SIZE = 2, 3, 4  # Of table 0.
PER_TABLE = 3

# The tables of the kinds follow these, and then one for the parents of each litter.
FAULTS = 0  # As the slots from FAULT on.
BROOD = 1  # For each newborn: its rank among its siblings, and its parent's other columns.
NURSERY = 2  # The newborn of this step, in the columns of their kind: identity, and then traits.
KINDS = 3


class Slot(IntEnum):
    """The states follow these, and then the censuses that the output needs."""

    TIME = 0
    START = 1
    SPAN = 2
    SEED = 3
    RUN = 4
    STEP = 5  # How many have been taken; -1 while the founders are made.
    FIRED = 6
    STOPS = 7
    CHATTER = 8
    BLAMED = 9
    FOUNDERS = 10
    FAULT = 11  # 1 + the index of the check that failed, and two numbers for its message.
    STATES = 14


class Op(IntEnum):
    SHARED = 0  # Works out slots.
    SUM = 1  # Adds up over a kind.
    ACT = 2
    FOUND = 3


class Phase(IntEnum):
    START = 0
    STEP = 1
    EVENTS = 2  # One round of them.
    RECORD = 3


@dataclass(frozen=True)
class Call:
    op: Op
    function: str
    kind: int = 0
    litters: range = range(0)


@dataclass(frozen=True)
class Kind:
    name: str
    columns: int
    span: Span


@dataclass(frozen=True)
class Litter:
    """A `spawn`, or a kind's founders. A parent's `columns` are its count of young, and what they inherit."""

    function: str
    columns: int


@dataclass(frozen=True)
class Failure:
    """`message` has a `{}` for each number that it shows."""

    code: str
    message: str
    span: Span
    hint: str


@dataclass(frozen=True)
class Schedule:
    """`params` gives each one's slot. `assignments` gives the last place where a step sets each state."""

    phases: tuple[tuple[Call, ...], ...]
    kinds: tuple[Kind, ...]
    litters: tuple[Litter, ...]
    failures: tuple[Failure, ...]
    slots: int
    params: dict[str, int]
    assignments: dict[str, Span]
