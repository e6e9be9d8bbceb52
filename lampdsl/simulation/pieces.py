"""Some members, solved, as plain data that can cross a network or wait on a disk."""

from dataclasses import dataclass

import numpy as np

from lampdsl.simulation.plan import Plan
from lampdsl.simulation.tally import Findings, examined
from lampdsl.solvers.task import Flags, Floats, Ints, Progress


@dataclass(frozen=True)
class Piece:
    """`y` is [row, member, time]."""

    y: Floats
    end_times: Floats
    succeeded: Flags
    findings: Findings


def solve_piece(plan: Plan, chosen: Ints, most_examined: int, progress: Progress) -> Piece:
    y = np.empty((plan.rows, len(chosen), len(plan.problem.times)))
    chunk = plan.solve(chosen, y, progress)
    return Piece(y, chunk.outcome.end_times, chunk.outcome.succeeded, examined(chunk, most_examined))
