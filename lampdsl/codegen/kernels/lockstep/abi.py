"""What a job must know of a model's compiled functions."""

from dataclasses import dataclass

from lampdsl.solvers.lockstep.steppers.workspace import CLOCK


@dataclass(frozen=True)
class Details:
    """`delayed` gives each delay's state.

    After the states, a step carries a mark for each of `flagged`, which is 0 until that species meets zero.
    Those that are `reaching` can do so in truth, and their mark then says how long after the start it was.
    The others do so only in a step that is too long. Then come the debts of `ZeroBoundary`.
    """

    functions: tuple[str, ...]
    discrete_count: int
    may_stop: bool = False
    uses_time: bool = False
    noise_count: int = 0
    flagged: tuple[int, ...] = ()
    reaching: tuple[int, ...] = ()
    deficit_count: int = 0
    delayed: tuple[int, ...] = ()
    has_history: tuple[bool, ...] = ()
    delay_depth: int = 0
    extras: tuple[int, ...] = ()

    @property
    def flag_count(self) -> int:
        """With the debts."""
        return len(self.flagged) + self.deficit_count

    @property
    def input_count(self) -> int:
        return len(CLOCK) + self.noise_count + 2 * len(self.delayed) + self.discrete_count
