"""What the solver of maps and SDEs knows of a model's compiled functions."""

from dataclasses import dataclass

from lampdsl.codegen import abi

# `t.root` is the root of the step `t.h`, and `t.tick` picks the Wiener increments to draw. After the discrete
# state come this step's increments, the delayed values at its two ends, the increments drawn ahead,
# the times of the later unrolled steps, the terms in time of each of those steps, and those of the events.
INPUTS = (*abi.INPUTS, "t.next", "t.h", "t.root", "t.tick")
NEXT, H, ROOT, TICK = range(len(abi.INPUTS), len(INPUTS))
# One block of the random generator gives a noise's increments for this many steps.
INCREMENTS_AT_ONCE = 4


@dataclass(frozen=True)
class Details:
    """`delayed` gives each delay's state.

    After the states, a step carries a flag for each of `flagged`, which is 0 until that species meets zero.
    Those that are `reaching` can do so in truth, and their flag then says how long after the start it was.
    The others do so only in a step that is too long. Then come the deficits of `ZeroBoundary`.
    """

    discrete: tuple[str, ...] = ()
    may_stop: bool = False
    uses_time: bool = False
    term_count: int = 0
    event_term_count: int = 0
    reads_next_terms: bool = False
    noise_count: int = 0
    flagged: tuple[int, ...] = ()
    reaching: tuple[int, ...] = ()
    deficit_count: int = 0
    delayed: tuple[int, ...] = ()
    has_history: tuple[bool, ...] = ()
    has_varying_lags: bool = False
    delay_depth: int = 0
    extras: tuple[int, ...] = ()

    @property
    def flag_count(self) -> int:
        """Gives the count of the flags and the deficits."""
        return len(self.flagged) + self.deficit_count
