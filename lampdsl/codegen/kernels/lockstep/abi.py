"""What a job must know of a model's compiled functions."""

from dataclasses import dataclass

from lampdsl.solvers.lockstep.steppers.workspace import CLOCK


@dataclass(frozen=True)
class Shape:
    """`delayed` gives each delay's state.

    After the states, a step carries a mark for each of `marked`, which is 0 until that species meets zero.
    Those that are `reaching` can do so in truth, and their mark then says how long after the start it was.
    The others do so only in a step that is too long. Then come the debts of `AtZero`.
    """

    functions: tuple[str, ...]
    held_count: int
    may_stop: bool = False
    uses_time: bool = False
    noise_count: int = 0
    marked: tuple[int, ...] = ()
    reaching: tuple[int, ...] = ()
    debt_count: int = 0
    delayed: tuple[int, ...] = ()
    has_history: tuple[bool, ...] = ()
    delay_depth: int = 0
    extras: tuple[int, ...] = ()

    @property
    def mark_count(self) -> int:
        """With the debts."""
        return len(self.marked) + self.debt_count

    @property
    def input_count(self) -> int:
        return len(CLOCK) + self.noise_count + 2 * len(self.delayed) + self.held_count
