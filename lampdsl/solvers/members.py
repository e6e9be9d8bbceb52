"""The members that a solver runs side by side, and the state in which a paused run leaves them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lampdsl.runtime.arrays import Flags, Floats, Ints
from lampdsl.solvers.problem import Problem


@dataclass(frozen=True)
class Members:
    """Each param is a number or has a value for each member. `initial` is [state, member].

    In a random model, `runs` gives each member's run number: with the seed, it picks the member's stream.
    With a `state`, the members go on from a pause, and `initial` is only their history before the start.
    """

    params: Mapping[str, Floats]
    initial: Floats
    runs: Ints | None = None
    state: MemberState | None = None

    def __len__(self) -> int:
        return self.initial.shape[1]

    def take(self, chosen: Ints) -> Members:
        """A member that is chosen twice is copied, with its stream."""
        return Members(
            {name: value[chosen] if _is_varied(value) else value for name, value in self.params.items()},
            self.initial[:, chosen],
            None if self.runs is None else self.runs[chosen],
            self.state and self.state.take(chosen),
        )

    def params_of(self, member: int) -> dict[str, Floats]:
        return {name: value[member] if _is_varied(value) else value for name, value in self.params.items()}

    def resumed(self, state: MemberState) -> Members:
        """Gives the members ready to go on from this state.

        A stream keeps its position, so a copy that is to part from its original needs `runs` that no member
        has had.
        """
        return replace(self, state=state)

    def has_diverged(self, seed: int) -> Flags:
        """Marks those whose stream or params have changed since the pause: what they drew ahead is void."""
        diverged = np.zeros(len(self), bool)
        if self.state is not None:
            before = self.state.members
            diverged |= np.not_equal(self.runs, before.runs) | (seed != self.state.problem.seed)  # type: ignore[arg-type]
            for name, value in self.params.items():
                diverged |= (value != before.params[name]) & ~np.isnan(value)
        return diverged


def _is_varied(value: Floats | float) -> bool:
    return not isinstance(value, float) and np.ndim(value) > 0


@dataclass(frozen=True)
class MemberState:
    """All that the `members` need to go on from where the `problem` paused.

    The last axis of each array counts them. `ends` has the tables of the outcome, which say how a member
    ended. `saved` is the solver's own: states, event memory, delay history, individuals, and the position in
    the random stream.
    """

    problem: Problem
    members: Members
    ends: Mapping[str, NDArray[Any]]
    saved: Mapping[str, NDArray[Any]]

    @property
    def time(self) -> float:
        return float(self.problem.times[-1])

    def check_fits(self, problem: Problem) -> None:
        """Only the seed, the tolerance, the threads and the members' params may change at a pause."""
        old, new = (
            (p.program.recipe, p.start, p.end, p.settings.method, p.settings.dt)
            for p in (self.problem, problem)
        )
        if old != new:
            raise ValueError(
                "a run must be resumed with the model, span, method and step that it paused with"
            )
        if problem.times[0] < self.time:
            raise ValueError(f"the members paused at t = {self.time:g}, after the first output time")

    def take(self, chosen: Ints) -> MemberState:
        ends, saved = (
            {n: each[..., chosen] for n, each in group.items()} for group in (self.ends, self.saved)
        )
        return MemberState(self.problem, self.members.take(chosen), ends, saved)
