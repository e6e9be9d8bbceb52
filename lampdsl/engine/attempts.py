"""Solves members at one tolerance, and tries again in a safer way those that need it.

The first attempt holds every species to its relative tolerance, however small it is. A member with a species
too rare for that goes to the careful form, which follows logarithms. One that stalls, as when rounding noise
is all that is left of a state, is tried once more with an ordinary absolute tolerance.
"""

from dataclasses import dataclass

import numpy as np

from lampdsl.codegen.outline import ABSENT, Outline
from lampdsl.engine.program import Program
from lampdsl.engine.rules import Status
from lampdsl.engine.settings import Settings
from lampdsl.engine.stops import find_stops
from lampdsl.engine.task import Controls, Flags, Floats, Ints, Members, Outcome, Progress, Task

_FINE_ATOL = 1e-30
_NO_ATOL = 1e-300
# A state of either sign keeps its relative tolerance down to this share of the largest size that it has had.
_MEMORY = 1e-6
# The last values before a blow-up have no right digits. This is a share of the time up to it.
_DOUBTFUL_END = 1e-6


@dataclass(frozen=True)
class Problem:
    program: Program
    start: float
    times: Floats
    settings: Settings
    seed: int = 0


def solve(problem: Problem, members: Members, rtol: float, y: Floats, progress: Progress) -> Outcome:
    """Fills `y`, which is [state, member, time], with NaN after each failure."""
    outcome = Outcome(y)
    outcome.end_times[:], outcome.end_states[: len(members.initial)] = problem.start, members.initial
    is_species = _flags(problem.program.outline)[0]
    sound = (np.isfinite(members.initial) & ~(is_species[:, None] & (members.initial < 0))).all(axis=0)
    outcome.status[~sound] = Status.BAD_START

    def attempt(chosen: Flags, careful: bool, coarse: bool) -> None:
        if chosen.any():
            done, share = 1 - chosen.mean(), chosen.mean()
            slots = np.flatnonzero(chosen)
            _attempt(
                problem, members, slots, rtol, careful, coarse, outcome, lambda f: progress(done + share * f)
            )

    if problem.times[-1] == problem.start or not len(members.initial):
        y[:], outcome.status[sound] = members.initial[:, :, None], Status.DONE
    else:
        attempt(sound, careful=False, coarse=False)
    if not problem.settings.dt:
        attempt(outcome.status == Status.RARE, careful=True, coarse=False)
        attempt(np.isin(outcome.status, (Status.STALLED, Status.SLOW)), careful=True, coarse=True)

    outcome.fill_rest(problem.times)
    for member in np.flatnonzero(outcome.status == Status.STALLED):
        end = outcome.end_times[member]
        y[:, member, problem.times > end - _DOUBTFUL_END * (end - problem.start)] = np.nan
        if problem.times[0] == problem.start:
            y[: len(members.initial), member, 0] = members.initial[:, member]
    return outcome


def _flags(outline: Outline) -> tuple[Flags, Flags]:
    species = np.array([state.kind == "species" for state in outline.states], bool)
    return species, np.array([state.proportional for state in outline.states], bool)


def _typical_sizes(initial: Floats) -> Floats:
    """A state that starts at zero is taken to be like the smallest of the others."""
    sizes = abs(initial)
    return np.where(sizes > 0, sizes, np.where(sizes > 0, sizes, 1.0).min(axis=0, initial=1.0))


def _attempt(
    problem: Problem,
    everyone: Members,
    slots: Ints,
    rtol: float,
    careful: bool,
    coarse: bool,
    outcome: Outcome,
    progress: Progress,
) -> None:
    settings = problem.settings
    members = everyone if len(slots) == len(everyone) else everyone.take(slots)
    is_species, is_proportional = _flags(problem.program.outline)
    logs = is_species & is_proportional & careful

    # Fixed steps use the tolerance only to tell rounding from a species that is really negative.
    atol = _typical_sizes(members.initial) * (_MEMORY * rtol if coarse or settings.dt else _FINE_ATOL)
    atol[:] = np.maximum(settings.atol or atol, _NO_ATOL)
    atol[is_proportional & (is_species | (not coarse and not settings.atol))] = _NO_ATOL
    atol[logs] = rtol
    memory = np.where(is_species | is_proportional | (settings.atol is not None), 0.0, _MEMORY)
    controls = Controls(rtol, atol, 1.0 - logs, memory, is_species & ~logs, is_proportional & ~logs)

    stops = find_stops(
        problem.program, members, problem.start, problem.times[-1], with_landmarks=not settings.dt
    )
    initial = members.initial.copy()
    initial[logs] = np.log(initial[logs], where=initial[logs] > 0, out=np.full_like(initial[logs], ABSENT))
    task = Task(
        program=problem.program.careful if careful and is_species.any() else problem.program,
        members=Members(members.params, initial, members.runs),
        slots=slots,
        start=problem.start,
        times=problem.times,
        stops=stops,
        controls=controls,
        method=settings.method,
        dt=settings.dt,
        threads=settings.threads,
    )
    if settings.engine == "native":
        from lampdsl.engine.native.engine import integrate
    else:
        from lampdsl.engine.scipy_engine import integrate
    integrate(task, outcome, progress)

    for state in np.flatnonzero(logs):
        with np.errstate(all="ignore"):  # What a failed member did not write is arbitrary.
            outcome.y[state, slots] = np.exp(outcome.y[state, slots])
            outcome.end_states[state, slots] = np.exp(outcome.end_states[state, slots])
        if problem.times[0] == problem.start:
            outcome.y[state, slots, 0] = members.initial[state]
        outcome.peaks[state, slots] = np.maximum(members.initial[state], outcome.end_states[state, slots])
    if coarse:
        outcome.peaks[:, slots] = np.maximum(outcome.peaks[:, slots], _typical_sizes(members.initial))
