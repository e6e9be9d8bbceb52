"""What the two ODE solvers need beyond a plain task: error control, and the times that no step may cross."""

from dataclasses import dataclass
from typing import Self

from lampdsl.runtime.arrays import Flags, Floats, Ints
from lampdsl.runtime.reuse import changed
from lampdsl.solvers.discontinuities import Tstops
from lampdsl.solvers.task import Task

# The outcome's tables of each state's largest size, and of each delay's last value.
PEAKS, END_DELAYS = "peaks", "end delays"
# Its tables of 1 + a state that was lost below its tolerance; of 1 + one with too few digits, and from when.
LOST, INACCURATE, INACCURATE_FROM = "lost", "inaccurate", "inaccurate from"


@dataclass(frozen=True)
class Controls:
    """A step may err in state i by atol[i, member] + rtol · relative[i] · max(|y|, memory[i] · peak of |y|).

    A species may fall below zero by `allowance` times its peak. `is_species` marks what must not go below
    zero, and `is_proportional` what goes as N * g(…).
    """

    rtol: float
    allowance: float
    atol: Floats
    relative: Floats
    memory: Floats
    is_species: Flags
    is_proportional: Flags


@dataclass(frozen=True)
class OdeTask(Task):
    """Its problem and its members may be in log space."""

    controls: Controls
    tstops: Tstops

    def take(self, chosen: Ints) -> Self:
        controls = changed(self.controls, atol=self.controls.atol[:, chosen])
        return changed(
            super().take(chosen),
            controls=controls,
            tstops=changed(self.tstops, first=self.tstops.first[chosen]),
        )

    @property
    def peaks(self) -> Floats:
        return self.outcome.table(PEAKS, len(self.members.initial))
