"""Solves a plan's members and keeps their values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lampdsl.simulation.plan import Chunk, Plan, within
from lampdsl.solvers.task import Flags, Floats, Ints, Progress

_LET_BLOCK_VALUES = 200_000


@dataclass(frozen=True)
class Paths:
    """`y` is [row, member, time], for the members of the plan whose numbers are `chosen`."""

    plan: Plan
    chosen: Ints
    times: Floats
    y: Floats
    end_times: Floats
    succeeded: Flags

    @property
    def failed_at(self) -> Floats:
        return np.where(self.succeeded, np.nan, self.end_times)

    def states(self) -> dict[str, Floats]:
        states = self.plan.problem.program.outline.states
        return {state.name: rows for state, rows in zip(states, self.y, strict=False)}

    def is_sound(self, members: slice = slice(None)) -> Flags:
        """As [member, time]: false from a failure on."""
        if len(self.y):
            return ~np.isnan(self.y[0, members]) | self.succeeded[members, None]
        return self.succeeded[members, None] | (self.times < self.end_times[members, None])

    def lets(self) -> dict[str, Floats]:
        program = self.plan.problem.program
        lets = {let.name: np.empty(self.y.shape[1:]) for let in program.outline.lets if not let.private}
        size = max(_LET_BLOCK_VALUES // len(self.times), 1)
        for first in range(0, len(self.chosen) if lets else 0, size):
            block = slice(first, first + size)
            params = self.plan.params_at(self.chosen[block, None] // self.plan.runs)
            # For a member that has stopped, time stands still as well.
            times = np.minimum(self.times, self.end_times[block, None])
            is_sound = self.is_sound(block)
            for name, values in program.observe(times, self.y[:, block], params).items():
                lets[name][block] = np.where(is_sound, values, np.nan)
        return lets


def solve_paths(plan: Plan, chosen: Ints, examine: Callable[[Chunk], None], progress: Progress) -> Paths:
    """`examine` sees each chunk as it is solved."""
    count, size, times = len(chosen), plan.block_size, plan.problem.times
    y = np.empty((plan.rows, count, len(times)))
    end_times, succeeded = np.empty(count), np.empty(count, bool)
    for first in range(0, count, size):
        block = slice(first, min(first + size, count))
        chunk = plan.solve(chosen[block], y[:, block], within(progress, first / count, block.stop / count))
        examine(chunk)
        end_times[block], succeeded[block] = chunk.outcome.end_times, chunk.outcome.succeeded
    return Paths(plan, chosen, times, y, end_times, succeeded)
