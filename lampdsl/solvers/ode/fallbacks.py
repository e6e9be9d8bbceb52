"""Solves members at one tolerance, and tries again in a safer way those that need it.

The first attempt holds every species to its relative tolerance, however small it is. A member with a species
too rare for that goes to the careful form, which follows logarithms. One that stalls, as when rounding noise
is all that is left of a state, is tried once more with an ordinary absolute tolerance.
"""

from dataclasses import dataclass

import numpy as np

from lampdsl.codegen.outline import LOG_OF_ZERO, SAME_INSTANT, Outline
from lampdsl.runtime.program import Program
from lampdsl.simulation.run_options import Settings
from lampdsl.solvers.constants import NEGATIVE_AT_EVENTS, NEGATIVE_SLACK, Status
from lampdsl.solvers.discontinuities import find_tstops
from lampdsl.solvers.ode.scipy import solver
from lampdsl.solvers.task import Controls, Flags, Floats, Ints, Members, Outcome, Progress, Task

_FINE_ATOL = 1e-30
# Species that feed each other may come back from this much further down. To follow them there costs steps.
_DEEPER = 1e-100
_NO_ATOL = 1e-300
# A state of either sign keeps its relative tolerance down to this share of the largest size that it has had.
_MEMORY = 1e-6
# The last values before a blow-up have no right digits. This is a share of the time up to it.
_DOUBTFUL_END = 1e-6


@dataclass(frozen=True)
class Problem:
    """SciPy raises StepBudgetExceeded when a member has taken `max_steps`.

    It appends the end of each step to `trail`.
    """

    program: Program
    start: float
    times: Floats
    settings: Settings
    seed: int = 0
    max_steps: int | None = None
    trail: list[float] | None = None


def solve(problem: Problem, members: Members, rtol: float, y: Floats, progress: Progress) -> Outcome:
    """Fills `y`, which is [row, member, time], with NaN after each failure."""
    outline = problem.program.outline
    outcome = Outcome(y, len(outline.delays))
    outcome.end_times[:], outcome.end_states[: len(members.initial)] = problem.start, members.initial
    is_species = _flags(outline)[0]
    is_allowed = np.isfinite(members.initial) & ~(is_species[:, None] & (members.initial < 0))
    valid = np.asarray(is_allowed.all(axis=0))
    outcome.status[~valid] = Status.BAD_START

    def attempt(chosen: Flags, log_space: bool, coarse: bool) -> None:
        if len(slots := np.flatnonzero(chosen)):
            done, share = 1 - len(slots) / len(chosen), len(slots) / len(chosen)
            _attempt(
                problem,
                members,
                slots,
                rtol,
                log_space,
                coarse,
                outcome,
                lambda f: progress(done + share * f),
            )

    is_still = problem.times[-1] == problem.start or not len(members.initial)
    if is_still and not (outline.events or outline.delays):
        y[:], outcome.status[valid] = members.initial[:, :, None], Status.DONE
        outcome.end_times[valid] = problem.times[-1]
    else:
        attempt(valid, log_space=False, coarse=False)
    if not (problem.settings.dt or outcome.is_all_done):
        attempt(outcome.status == Status.RARE, log_space=True, coarse=False)
        attempt(np.isin(outcome.status, (Status.STALLED, Status.SLOW)), log_space=True, coarse=True)

    _tidy_ends(problem, outcome, is_species)
    return outcome


def _tidy_ends(problem: Problem, outcome: Outcome, is_species: Flags) -> None:
    times, n = problem.times, len(is_species)
    outcome.end_states[n:] = outcome.end_delays[list(problem.program.outline.extra_delays)]
    if outcome.is_all_done:
        return
    stopped = np.flatnonzero(outcome.status == Status.STOPPED)
    rows = np.ix_(np.flatnonzero(is_species), stopped)
    outcome.end_states[rows] = np.maximum(outcome.end_states[rows], 0.0)
    # A run that stops at 3 × 0.1 has one row there, not another at 0.3.
    ends = outcome.end_times[stopped]
    width = SAME_INSTANT * np.maximum(abs(ends), abs(problem.start))
    nearest = times[np.minimum(np.searchsorted(times, ends - width), len(times) - 1)]
    outcome.end_times[stopped] = np.where(abs(nearest - ends) <= width, nearest, ends)

    outcome.fill_rest(times)
    for member in np.flatnonzero((outcome.status == Status.STALLED) | (outcome.status == Status.SLOW)):
        end = outcome.end_times[member]
        outcome.y[:, member, times > end - _DOUBTFUL_END * (end - problem.start)] = np.nan


def _flags(outline: Outline) -> tuple[Flags, Flags]:
    species = np.array([state.kind == "species" for state in outline.states], bool)
    return species, np.array([state.proportional for state in outline.states], bool)


def _typical_sizes(initial: Floats) -> Floats:
    """A state that starts at zero is taken to be like the smallest of the others."""
    if ((sizes := abs(initial)) > 0).all():
        return sizes
    return np.where(sizes > 0, sizes, np.where(sizes > 0, sizes, 1.0).min(axis=0, initial=1.0))


def _absolute_tolerances(problem: Problem, initial: Floats, rtol: float, coarse: bool) -> Floats:
    settings = problem.settings
    if settings.atol:
        return np.full(initial.shape, max(settings.atol, _NO_ATOL))
    # Fixed steps use the tolerance only to tell rounding from a species that is really negative.
    atol = _typical_sizes(initial)
    atol *= _MEMORY * rtol if coarse or settings.dt else _FINE_ATOL
    if not (coarse or settings.dt):
        may_return = np.array([state.is_self_feeding for state in problem.program.outline.states], bool)
        atol[may_return[:, None] & (initial > 0)] *= _DEEPER
    return np.maximum(atol, _NO_ATOL, out=atol)


def _logarithms(initial: Floats, logs: Flags) -> Floats:
    found = initial.copy()
    found[logs] = np.log(initial[logs], where=initial[logs] > 0, out=np.full_like(initial[logs], LOG_OF_ZERO))
    return found


def _attempt(
    problem: Problem,
    everyone: Members,
    slots: Ints,
    rtol: float,
    log_space: bool,
    coarse: bool,
    outcome: Outcome,
    progress: Progress,
) -> None:
    settings = problem.settings
    members = everyone if len(slots) == len(everyone) else everyone.take(slots)
    is_species, is_proportional = _flags(problem.program.outline)
    logs = is_species & is_proportional & log_space

    atol = _absolute_tolerances(problem, members.initial, rtol, coarse)
    atol[is_proportional & (is_species | (not coarse and not settings.atol))] = _NO_ATOL
    atol[logs] = rtol
    memory = np.where(is_species | is_proportional | (settings.atol is not None), 0.0, _MEMORY)
    allowance = max(NEGATIVE_SLACK * rtol, NEGATIVE_AT_EVENTS)
    controls = Controls(
        rtol, allowance, atol, np.where(logs, 0.0, 1.0), memory, is_species & ~logs, is_proportional & ~logs
    )

    tstops = find_tstops(
        problem.program, members, problem.start, problem.times[-1], with_landmarks=not settings.dt
    )
    initial = _logarithms(members.initial, logs) if log_space else members.initial.copy()
    task = Task(
        program=problem.program.log_space if log_space and is_species.any() else problem.program,
        members=Members(members.params, initial, members.runs),
        slots=slots,
        start=problem.start,
        times=problem.times,
        tstops=tstops,
        controls=controls,
        method=settings.method,
        dt=settings.dt,
        threads=settings.threads,
        seed=problem.seed,
    )
    if settings.engine == "native":
        from lampdsl.solvers.ode.native.solver import integrate

        integrate(task, outcome, progress)
    else:
        solver.integrate(task, outcome, progress, problem.max_steps, problem.trail)

    if logs.any():
        _from_logarithms(problem, members, slots, logs, outcome)
    if coarse:
        peaks = outcome.peaks[: len(initial)]  # The rows after the states are those of delays.
        peaks[:, slots] = np.maximum(peaks[:, slots], _typical_sizes(members.initial))


def _from_logarithms(problem: Problem, members: Members, slots: Ints, logs: Flags, outcome: Outcome) -> None:
    outline = problem.program.outline
    delays = logs[list(outline.delayed_states)]
    rows = np.flatnonzero(np.append(logs, delays[list(outline.extra_delays)]))
    with np.errstate(all="ignore"):  # What a failed member did not write is arbitrary.
        for values, chosen in ((outcome.y, rows), (outcome.end_states, rows), (outcome.end_delays, delays)):
            values[np.ix_(chosen, slots)] = np.exp(values[np.ix_(chosen, slots)])
    for state in np.flatnonzero(logs):
        initial, first = members.initial[state], outcome.y[state, slots, 0]
        if problem.times[0] == problem.start:  # exp(log(100)) is not 100.
            outcome.y[state, slots, 0] = np.where(abs(first - initial) <= 1e-12 * initial, initial, first)
        outcome.peaks[state, slots] = np.maximum(initial, outcome.end_states[state, slots])
