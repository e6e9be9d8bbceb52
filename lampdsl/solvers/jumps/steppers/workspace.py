"""The memory that Python, the stepper of jumps and a model's functions share."""

from dataclasses import dataclass

from lampdsl.runtime.simd.kinds import Kernel, Lanes
from lampdsl.solvers.steppers.workspace import InLanes


@dataclass(frozen=True, kw_only=True)
class Stepping:
    """From `first_check` attempts on, a run ends if it is set to need more than `max_attempts`."""

    leaps: bool
    first_check: float
    max_attempts: float


class Workspace(InLanes, Stepping):
    """One thread's view of the members. Each lane's time is among its `inputs`."""

    attempt: Kernel
    round_counts: Kernel
    next_check: Lanes
    checked_time: Lanes
    checked_gap: Lanes
