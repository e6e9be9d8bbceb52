"""What the compiled functions of a model with individuals, and the engine that calls them, agree on.

A function takes the slots, the arena and the cursors. Slots are the numbers that all individuals share. The
arena holds tables, column by column, with a row for each individual. The cursors give the rows that a loop
goes over, and then each table's place, stride and size.
"""

from dataclasses import dataclass
from enum import IntEnum

from lampdsl.codegen.abi import INPUTS, ROUND_FLAGS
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
    """The slots that follow `abi.INPUTS`.

    The states come next, and then the censuses that the output needs.
    """

    STEP = len(INPUTS)  # How many have been taken; -1 while the founders are made.
    STOPS = STEP + 1  # 1 if the model's step has stopped the run.
    FOUNDERS = STOPS + 1
    FLAGS = FOUNDERS + 1  # Those of a round of events.
    FAULT = FLAGS + ROUND_FLAGS  # 1 + the index of the check that failed, and two numbers for its message.
    STATES = FAULT + 3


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
    COUNT = 4  # Takes the censuses of a resumed run.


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
    """`params` and `discrete` give slots by name. `assignments` has where a step last sets each state.

    `means` has the columns that are a mean over individuals, each with the census that counts those.
    """

    phases: tuple[tuple[Call, ...], ...]
    kinds: tuple[Kind, ...]
    litters: tuple[Litter, ...]
    failures: tuple[Failure, ...]
    slots: int
    params: dict[str, int]
    discrete: dict[str, int]
    assignments: dict[str, Span]
    means: dict[str, str]
