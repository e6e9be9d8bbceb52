"""Checks a log of events against that of a more accurate run.

The choice of a tolerance compares states, and so misses an event that changes none. Near an equilibrium, the
solver's error alone can set off `when N' < 0`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.program import Program
from lampdsl.runtime.reporting import no_progress
from lampdsl.solvers.base import Solver
from lampdsl.solvers.counted_warnings import LEAST, SHARE, CountedWarning
from lampdsl.solvers.event_log import records_of
from lampdsl.solvers.members import Members
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem

_TIGHTER, _FINEST_RTOL = 100, 1e-13
# Times differ if they do so by this share of the time so far, and by this many times the tolerance.
_DIFFERENT, _TOLERANCES = 1e-4, 100
_AT_THE_START = 1e-9  # of the span


def doubtful_events(
    solver: Solver, problem: Problem, members: Members, outcome: Outcome
) -> Iterator[CountedWarning]:
    if not (problem.program.recipe.logs_events and _has_conditions(problem.program)):
        return
    other = solver.solve(_refined(problem), members, no_progress)
    logs = [
        records_of(each, np.arange(len(members)), problem.outline.is_species) for each in (outcome, other)
    ]
    rows, gaps = _paired(*logs)
    member, t, event = rows[:, 0].astype(np.intp), rows[:, 1], rows[:, 2].astype(np.intp)
    share = max(_DIFFERENT, _TOLERANCES * (problem.settings.rtol or 0.0))
    allowed = share * (t - problem.start) + _AT_THE_START * problem.span + (problem.settings.dt or 0.0)
    # An event that one run has just before its end, the other may have just after.
    left = np.minimum(outcome.end_times, other.end_times)[member] - t
    is_doubtful = (np.where(np.isnan(gaps), abs(left), gaps) > allowed) & (
        outcome.succeeded & other.succeeded
    )[member]
    if is_doubtful.any():
        first = np.where(is_doubtful, t, np.inf).argmin()
        message = (
            f"from t = {LEAST}, the solver's error decides when this event fires{SHARE}, or whether it does"
        )
        hint = (
            "near an equilibrium, give the condition a margin, as in `N' < -1e-6`; in chaos, shorten the run"
        )
        warning = Diagnostic("W416", message, problem.program.system.events[event[first]].span, hint)
        yield CountedWarning(warning, len(np.unique(member[is_doubtful])), t[first])


def _has_conditions(program: Program) -> bool:
    def build() -> bool:
        from lampdsl.model.statements import When

        return any(isinstance(event.trigger, When) for event in program.system.events)

    return program.form("has conditions", build)


def _refined(problem: Problem) -> Problem:
    """Where no tolerance is much tighter, a looser one must do."""
    rtol, dt = problem.settings.rtol, problem.settings.dt
    problem = replace(problem.with_settings(loose_difference=None), max_steps=None)
    if dt or not rtol:
        return problem.with_settings(dt=dt and dt / 2)
    tighter = max(rtol / _TIGHTER, _FINEST_RTOL)
    return problem.with_settings(rtol=tighter if 2 * tighter < rtol else 10 * rtol)


def _paired(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Gives the member, time and event of all records, and how far off each is in the other log, or NaN."""
    rows = np.concatenate([first[:, :3], second[:, :3]])
    kinds = np.unique(rows[:, 0] * (rows[:, 2].max(initial=0) + 1) + rows[:, 2], return_inverse=True)[1]
    keys = [own * len(rows) + _ranks(own) for own in np.split(kinds, [len(first)])]
    _, ours, theirs = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    gaps = np.full(len(rows), np.nan)
    gaps[ours] = gaps[len(first) + theirs] = abs(first[ours, 1] - second[theirs, 1])
    return rows, gaps


def _ranks(kinds: Ints) -> Ints:
    """Counts the equal ones before each."""
    order, ranks = np.argsort(kinds, kind="stable"), np.empty_like(kinds)
    ranks[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return ranks
