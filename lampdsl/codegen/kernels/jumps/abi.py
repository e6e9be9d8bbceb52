"""What the jump solver knows of a model's flows without SymPy."""

from dataclasses import dataclass

from lampdsl.codegen import abi
from lampdsl.errors import Span

INPUTS = (*abi.INPUTS, "t.tick", "t.window", "t.horizon", "t.rtol", "t.longest")
TICK, WINDOW, HORIZON, RTOL, LONGEST = range(len(abi.INPUTS), len(INPUTS))

# `attempt` writes the states, and then these rows.
NEW_TIME, NEW_WINDOW, SIGNAL = range(3)
# A signal is 0, one of these, or -1 - (the index of a flow · len(FAULTS) + that of its fault).
TRIGGERED, OVERGROWN = 1, 2
FAULTS = ("undefined", "negative", "yield")


@dataclass(frozen=True)
class FlowDetails:
    """`states` are those on which its rate and yields depend."""

    name: str | None
    span: Span
    states: tuple[int, ...]


@dataclass(frozen=True)
class Details:
    """`counted` lists the states that are whole numbers."""

    discrete: tuple[str, ...]
    counted: tuple[int, ...]
    flows: tuple[FlowDetails, ...]
