"""The step of a model with noise, if none is given. Trial runs of a few members settle it."""

import math
from dataclasses import replace

import numpy as np

from lampdsl.engine.attempts import Problem
from lampdsl.engine.lockstep.job import Ending, march, method_of
from lampdsl.engine.task import Flags, Members, Progress

_FEWEST_STEPS, _MOST_STEPS = 1000, 10**7
# The step times the fastest rate of all states, and of those with noise. The latter keeps the variance of a
# state that is held near an equilibrium within about 1%.
_LONGEST = {"platen": (0.5, 0.1), "euler": (0.2, 0.02)}
# With the noise off, the mean change that a shorter step may make, as a share of each state's peak.
_TOLERANCE = {"platen": 2e-4, "euler": 2e-3}
# No step is short enough for chaos.
_MOST_STEPS_FOR_ACCURACY = 200_000
# Two steps in this ratio cannot both be in time with a season.
_FINER = (3 - math.sqrt(5)) / 2
_TRIAL_POINTS = 201
# Both methods are unstable where the step times a rate of decay is above this.
UNSTABLE = 2.0


def default_step(problem: Problem, probes: Members, progress: Progress = lambda _: None) -> float:
    """It is 1, 2 or 5 times a power of ten, so that outputs seldom cut it. It does not depend on the seed."""
    span = float(problem.times[-1] - problem.start)
    if not span:
        return 1.0
    times = np.linspace(problem.start, problem.times[-1], _TRIAL_POINTS)
    # Outputs on an even grid would cut all steps to one length, and so hide what they miss.
    times[1:-1] += span / _TRIAL_POINTS * (np.arange(1, _TRIAL_POINTS - 1) * _FINER % 1 - 0.5)
    outline, method = problem.program.outline, method_of(problem)

    def trial(dt: float, loudness: float) -> Ending:
        y = np.empty((len(outline.states) + len(outline.extras), len(probes), len(times)))
        short = replace(problem, times=times, seed=0, settings=replace(problem.settings, dt=dt))
        return march(short, probes, y, lambda _: progress(math.nan), loudness)

    dt, shortest, before = _round_down(span / _FEWEST_STEPS), span / _MOST_STEPS, None
    while dt > shortest:
        ending = trial(dt, 1.0)
        counts = ~_fail_anyway(ending, before, problem.start, dt)
        rate = (ending.paces[:, counts].max(axis=1, initial=0) / _LONGEST[method]).max()
        if dt * rate <= 1:
            break
        # A step that is unstable meets rates that the model does not have.
        dt, before = _round_down(max(1 / rate, dt / 10)), ending
    while span / dt < 0.99 * _MOST_STEPS_FOR_ACCURACY:
        excess = _gap(trial(dt, 0.0), trial(dt * _FINER, 0.0)) / _TOLERANCE[method]
        if excess <= 1:
            break
        dt = _round_down(max(dt / min(math.sqrt(excess), 10), span / _MOST_STEPS_FOR_ACCURACY))
    return dt


def _round_down(dt: float) -> float:
    power = math.floor(math.log10(dt) + 1e-12)
    return next(step for digit in (5, 2, 1, 0.5) if (step := float(f"{digit}e{power}")) <= dt * (1 + 1e-14))


def _fail_anyway(ending: Ending, before: Ending | None, start: float, dt: float) -> Flags:
    """The members that fail at much the same time whatever the step, as in a blow-up. None can help them."""
    if before is None:
        return np.zeros(len(ending.status), bool)
    lasted = ending.end_times - start
    is_alike = abs(ending.end_times - before.end_times) < 0.05 * lasted
    return ~ending.succeeded & ~before.succeeded & is_alike & (lasted > _FEWEST_STEPS * dt)


def _gap(coarse: Ending, fine: Ending) -> float:
    """A mean over time forgives the few outputs between an event's time in one run and in the other."""
    is_sound = fine.succeeded
    if (is_sound & ~coarse.succeeded).any():
        return math.inf
    a, b = coarse.y[:, is_sound], fine.y[:, is_sound]
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(abs(a - b).mean(axis=2) / abs(b).max(axis=2)).max(initial=0))
