"""What every model's compiled functions and the solvers that call them agree on.

A function's inputs come in one order: `INPUTS`, the solver's own, the discrete state, and any others.
"""

from dataclasses import dataclass
from enum import IntEnum

LANES = 32
# The Taylor method steps this many neighbouring lanes at a time.
GROUP = 16

# From so many states on, a model's rates are loops, and its Jacobian is made only on demand.
LARGE_MODEL = 32
MAX_JACOBIAN_ENTRIES = 1_000_000

INPUTS = ("t", "t.start", "t.span", "t.seed", "t.run")
TIME, START, SPAN, SEED, RUN = range(len(INPUTS))

# A round of events gives the states, the discrete state, and then these flags; see `passes/events.py`.
FIRED, STATUS, CULPRIT, NEXT_TIME, ROUND_FLAGS = range(5)

# Times that differ by less, relatively, are one instant: 3 × 0.1 and 0.3.
SAME_INSTANT = 2.0**-47
# Rounding may leave a species this far below zero, relative to its own size and to the largest species.
OWN_ROUNDING, SHARED_ROUNDING = 1e-12, 1e-15


class Status(IntEnum):
    """How a member's run ended. Some statuses come with a culprit, which is an index."""

    PENDING = 0
    DONE = 1
    STIFF = 2  # The stiff method would be faster.
    RARE = 3  # A proportional species is so rare that only its logarithm can follow it.
    NEGATIVE = 4
    STALLED = 5  # No step is possible: a rate is not finite, or the step is below the resolution of time.
    SLOW = 6  # At its present rate of progress, the run would exceed its step budget.
    BAD_START = 7  # An initial value is not finite, or a species starts below zero.
    STOPPED = 8  # The model's own `stop` ended the run. This is no failure.
    CHATTER = 9  # The culprit, an event or a switch, recurs without end.
    HISTORY_TOO_SHORT = 10  # The culprit, a delay, reaches further back than the history that was kept.
    BAD_DELAY = 11  # The lag of the culprit is negative or not a number.
    BAD_EVENT = 12  # The culprit left a state not finite, or a species below zero.
    TOO_MANY = 13  # A population is beyond its limit.
    BAD_STEP = 14  # A step left a state not finite, or a species below zero.


@dataclass(frozen=True)
class Target:
    """The vector registers of the processor that the code is for. Widths count doubles.

    `divider` is assembly that does nothing, and may be put into a long function now and then.
    """

    register_width: int
    register_count: int
    divider: str

    @property
    def roomy_width(self) -> int:
        """Gives the count of lanes that leaves room in the registers for eight values."""
        return 32 if self.register_width == 8 else 8
