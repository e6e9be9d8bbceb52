"""The step of a model with noise. Trial runs of a few members choose it, or check the one that is given."""

import math
from collections.abc import Callable
from dataclasses import replace
from hashlib import sha256
from typing import TypeAlias

import numpy as np

from lampdsl.errors import Diagnostic, RunError
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.runtime.reporting import Progress
from lampdsl.solvers.base import Probes, Solver
from lampdsl.solvers.constants import RAREST
from lampdsl.solvers.lockstep.measured_error import WeakError
from lampdsl.solvers.lockstep.missed_stops import missed_stops
from lampdsl.solvers.lockstep.setup import FASTEST_RATES, UNSTABLE, kernel_of, method_of
from lampdsl.solvers.lockstep.weak_error import weak_error
from lampdsl.solvers.members import Members
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem

_MIN_STEPS, _MAX_STEPS = 1000, 10**7
# The step times the fastest rate of all states, and of those with noise. The latter keeps the variance of a
# state that is held near an equilibrium within about 1%.
_LONGEST = {"platen": (0.5, 0.1), "euler": (0.2, 0.02)}
# With the noise off, the mean change that a shorter step may make, as a share of each state's peak.
_TOLERANCE = {"platen": 2e-4, "euler": 2e-3}
# A species that goes as N * g(…) may change by so many times that share of itself, however rare it is.
_LEEWAY_WHEN_RARE = 50
# No step is short enough for chaos.
_MAX_STEPS_FOR_ACCURACY = 200_000
# Two steps in this ratio cannot both be in time with a season.
_FINER = (3 - math.sqrt(5)) / 2
_TRIAL_POINTS = 201
# The steps of all paired paths together: for a step that nothing speaks against, and for one in doubt.
_LITTLE_WORK, _MUCH_WORK = 2e6, 3.2e7
# In the tolerances of `weak_error`: where a shortened step must get to, and how far a given one may go.
_AIM, _LEEWAY_WHEN_GIVEN = 0.5, 10.0
_LEEWAY_WHEN_UNPROVEN = 2.0  # For an error that is only expected, from that of a longer step.
# A smaller job would spend most of its time checking a given step. Fewer steps are meant to be rough.
_CHECKED_FROM_MEMBERS, _CHECKED_FROM_STEPS = 500, 10
# Missed stops are cheap to find. The sampling error of fewer runs hides any bias.
_STOPS_CHECKED_FROM_MEMBERS = 20
_MAX_REMEMBERED = 256

# A step, and the warnings against it.
Step: TypeAlias = tuple[float, tuple[Diagnostic, ...]]
_SETTLED: dict[tuple[object, ...], Step] = {}


def settle_step(solver: Solver, problem: Problem, probes: Probes, progress: Progress) -> Step:
    """Chooses a step, or checks the given one. Neither depends on the output times.

    The seed counts only through random initial values. A chosen step is 1, 2 or 5 times a power of ten, so
    that outputs seldom cut it.
    """
    given = problem.settings.dt
    fewest = _STOPS_CHECKED_FROM_MEMBERS if problem.outline.has_absorbing_threshold else _CHECKED_FROM_MEMBERS
    is_small = problem.job_size < fewest or problem.span < _CHECKED_FROM_STEPS * (given or 0)
    if not problem.span or (given and is_small):
        return given or 1.0, ()
    members = probes(with_extremes=True)
    values = np.array(np.broadcast_arrays(*members.params.values(), *members.initial))
    run = (
        problem.program.recipe.key,
        problem.start,
        problem.end,
        method_of(problem),
        problem.settings.finds_crossings,
    )
    key = *run, sha256(values.tobytes()).digest(), given, given and problem.job_size
    if (step := _SETTLED.get(key)) is None:
        if given:
            step = _checked(solver, problem, members, progress)
        else:
            dt = _for_drift(solver, problem, probes(), progress)
            step = _for_noise(solver, problem, members, progress, dt)
        if len(_SETTLED) >= _MAX_REMEMBERED:
            _SETTLED.clear()
        _SETTLED[key] = step
    return step


def _checked(solver: Solver, problem: Problem, probes: Members, progress: Progress) -> Step:
    dt = problem.settings.dt or 1.0
    if problem.job_size < _CHECKED_FROM_MEMBERS:
        work = min(_CHECKED_FROM_MEMBERS * problem.span * len(problem.outline.states) / dt, _LITTLE_WORK)
        return dt, tuple(missed_stops(solver, problem, probes, progress, work))
    work = min(problem.job_size * problem.span / dt, _MUCH_WORK)
    error = weak_error(solver, problem, probes, progress, _LEEWAY_WHEN_GIVEN, min(work, _LITTLE_WORK), work)
    hint = "use a smaller --dt, or leave it out"
    if error.is_proven:
        return dt, (_too_long(problem, dt, error, hint),)
    return dt, tuple(missed_stops(solver, problem, probes, progress, work))


def _for_noise(solver: Solver, problem: Problem, probes: Members, progress: Progress, dt: float) -> Step:
    """Another step gives a seed other paths, so this one stays unless trials prove it wrong."""
    shortest = _round_down(problem.span / _MAX_STEPS_FOR_ACCURACY)

    def trial(dt: float, leeway: float, usual_work: float) -> WeakError:
        stepped = problem.with_settings(dt=dt)
        return weak_error(solver, stepped, probes, progress, leeway, usual_work, _MUCH_WORK)

    # A threshold that is seen only at the ends of steps errs by the root of the step.
    order = 0.5 if "watch" in kernel_of(problem, probes).functions else 1.0
    proof = error = trial(dt, 1.0, _LITTLE_WORK)
    excess = error.size / _AIM if error.is_proven else 0.0
    while excess > 1 and dt > shortest:
        before, dt = dt, max(_round_down(dt / min(excess ** (1 / order), 10)), shortest)
        error = trial(dt, _AIM if dt > shortest else 1.0, _MUCH_WORK)
        # Shorter steps leave fewer paths. Where those cannot tell, the error is taken to fall with the step.
        expected = min(excess * (dt / before) ** order, error.bound / _AIM)
        proof, excess = (error, error.size / _AIM) if error.is_proven else (proof, expected)
    hint = "do not trust these statistics: give a smaller --dt, or run a shorter span"
    is_wrong = error.is_proven or excess * _AIM > _LEEWAY_WHEN_UNPROVEN
    return dt, (_too_long(problem, dt, proof, hint),) if is_wrong else ()


def _too_long(problem: Problem, dt: float, error: WeakError, hint: str) -> Diagnostic:
    message = f"a step of {dt:g} is too long: {error.reason}"
    span = None if error.state is None else problem.outline.states[error.state].span
    return Diagnostic("W522", message, span, hint)


def _for_drift(solver: Solver, problem: Problem, probes: Members, progress: Progress) -> float:
    span, outline, method = problem.span, problem.outline, method_of(problem)

    def trial(dt: float, noise_scale: float) -> Outcome:
        return trial_runs(solver, problem.with_settings(dt=dt), probes, noise_scale, progress)

    relative = [i for i, s in enumerate(outline.states) if s.proportional and s.kind == "species"]
    dt = _for_fastest_rate(problem, trial)
    while span / dt < 0.99 * _MAX_STEPS_FOR_ACCURACY:
        coarse, fine = trial(dt, 0.0), trial(dt * _FINER, 0.0)
        excess = _gap(coarse, fine, len(outline.states), relative) / _TOLERANCE[method]
        if excess <= 1:
            break
        dt = _round_down(max(dt / min(math.sqrt(excess), 10), span / _MAX_STEPS_FOR_ACCURACY))
    return dt


def trial_times(problem: Problem) -> Floats:
    """Outputs on an even grid would cut all steps to one length, and so hide what they miss."""
    times = np.linspace(problem.start, problem.end, _TRIAL_POINTS)
    times[1:-1] += problem.span / _TRIAL_POINTS * (np.arange(1, _TRIAL_POINTS - 1) * _FINER % 1 - 0.5)
    return times


def trial_runs(
    solver: Solver, problem: Problem, probes: Members, noise_scale: float, progress: Progress
) -> Outcome:
    trial = replace(problem, times=trial_times(problem), seed=0, until=None, noise_scale=noise_scale)
    return solver.solve(trial, probes, lambda _: progress(math.nan))


def _for_fastest_rate(problem: Problem, trial: Callable[[float, float], Outcome]) -> float:
    span = problem.span
    dt, shortest, before = _round_down(span / _MIN_STEPS), _round_down(span / _MAX_STEPS), None
    while True:
        outcome = trial(dt, 1.0)
        fastest_rates = outcome.table(FASTEST_RATES, 2)[:, ~_fail_anyway(outcome, before, problem.start, dt)]
        rate = (fastest_rates.max(axis=1, initial=0) / _LONGEST[method_of(problem)]).max()
        if dt * rate <= 1:
            return dt
        if dt == shortest:
            break
        # A step that is unstable meets rates that the model does not have.
        dt, before = max(_round_down(max(1 / rate, dt / 10)), shortest), outcome
    if (dt * outcome.table(FASTEST_RATES, 2)[0] > UNSTABLE).all():
        message = f"the model is too stiff for noise over this span: {span / dt:.3g} steps are still unstable"
        hint = "run a shorter span, or replace the fastest state by a `let` of its equilibrium, or give --dt"
        raise RunError(Diagnostic("E523", message, hint=hint))
    return dt


def _round_down(dt: float) -> float:
    power = math.floor(math.log10(dt) + 1e-12)
    return next(step for digit in (5, 2, 1, 0.5) if (step := float(f"{digit}e{power}")) <= dt * (1 + 1e-14))


def _fail_anyway(outcome: Outcome, before: Outcome | None, start: float, dt: float) -> Flags:
    """Marks the members that fail at much the same time whatever the step, as in a blow-up.

    None can help them.
    """
    if before is None:
        return np.zeros(len(outcome.status), bool)
    lasted = outcome.end_times - start
    is_alike = abs(outcome.end_times - before.end_times) < 0.05 * lasted
    return ~outcome.succeeded & ~before.succeeded & is_alike & (lasted > _MIN_STEPS * dt)


def _gap(coarse: Outcome, fine: Outcome, states: int, relative: list[int]) -> float:
    """A mean over time forgives the few outputs between an event's time in one run and in the other."""
    is_valid = fine.succeeded
    if (is_valid & ~coarse.succeeded).any():
        return math.inf
    a, b = coarse.y[:states, is_valid], fine.y[:states, is_valid]
    with np.errstate(all="ignore"):
        gaps = abs(a - b).mean(axis=2) / abs(b).max(axis=2)
        a, b = (np.maximum(each[relative], RAREST) for each in (a, b))
        gaps[relative] = np.fmax(gaps[relative], abs(np.log(a / b)).mean(axis=2) / _LEEWAY_WHEN_RARE)
    return float(np.nan_to_num(gaps).max(initial=0))
