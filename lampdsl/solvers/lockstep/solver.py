"""What the rest of the package asks of this engine."""

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.solvers import diagnosis
from lampdsl.solvers.constants import Status
from lampdsl.solvers.counted_warnings import LEAST, SHARE, CountedWarning
from lampdsl.solvers.lockstep.quadrature import converge_quadrature
from lampdsl.solvers.lockstep.setup import MAX_RECORD_BYTES, Ending, march
from lampdsl.solvers.lockstep.step_size import UNSTABLE, default_step
from lampdsl.solvers.lockstep.steppers.workspace import BY_THE_STEP
from lampdsl.solvers.ode.fallbacks import Problem
from lampdsl.solvers.task import Floats, Members, Outcome, Progress

__all__ = ["METHODS", "converge_quadrature", "counts", "default_step", "diagnose", "solve"]

METHODS = ("platen", "euler")

# Noise may take a few runs, for a moment, to where rates are that fast.
_NEGLIGIBLE_SHARE = 0.01


def solve(problem: Problem, members: Members, y: Floats, progress: Progress) -> Outcome:
    return march(problem, members, y, progress)


def diagnose(problem: Problem, members: Members, outcome: Outcome, member: int) -> Diagnostic:
    assert isinstance(outcome, Ending)
    status, culprit = outcome.status[member], outcome.culprits[member]
    if status == Status.BAD_START:
        return diagnosis.bad_start(problem, members, outcome, member)
    if status == Status.CHATTER:
        return diagnosis.chatter(problem, outcome, member)
    if status in (Status.BAD_DELAY, Status.HISTORY_TOO_SHORT):
        return _bad_delay(problem, outcome, member)
    if culprit != BY_THE_STEP:
        return diagnosis.bad_value(problem, outcome, member)
    from lampdsl.solvers.lockstep.diagnosis import bad_step

    return bad_step(problem, members, outcome, member)


def _bad_delay(problem: Problem, outcome: Outcome, member: int) -> Diagnostic:
    delay, span = problem.program.outline.delays[outcome.culprits[member]]
    when = f"at t = {outcome.end_times[member]:.6g}"
    if outcome.status[member] == Status.BAD_DELAY:
        hint = "a model cannot read the future; bound the lag with max(…, 0)"
        return Diagnostic("E522", f"{delay} is negative or not a number {when}", span, hint)
    message = f"{when}, {delay} reaches over more steps than {MAX_RECORD_BYTES / 2**30:g} GB can hold"
    return Diagnostic("E522", message, span, "use a larger --dt")


def counts(problem: Problem, outcome: Outcome, runs_of_a_point: int) -> list[CountedWarning]:
    assert isinstance(outcome, Ending)
    if not (dt := problem.settings.dt):
        return []
    found, shape = [], outcome.shape
    for index, zero_flags in zip(shape.flagged, outcome.zero_flags, strict=False):
        if not (runs := int(np.count_nonzero(zero_flags))):
            continue
        state = problem.program.outline.states[index]
        if index in shape.reaching:
            message = f"noise takes {state.name} to zero{SHARE}, first at t = {LEAST}"
            hint = "it stays there unless its rate without noise lifts it; see `lampdsl explain W520`"
            first = problem.start + float(zero_flags[zero_flags > 0].min())
            found.append(CountedWarning(Diagnostic("W520", message, state.span, hint), runs, first))
        else:
            message = (
                f"a step of {dt:g} would take {state.name} below zero{SHARE}; it was left a tenth of its size"
            )
            found.append(CountedWarning(Diagnostic("W521", message, state.span, "use a smaller --dt"), runs))
    rates = outcome.fastest_rates[0, outcome.succeeded]
    if runs := int(np.count_nonzero(dt * rates > UNSTABLE)):
        message = f"a step of {dt:g} is too long for the model's fastest rate{SHARE}"
        hint = f"do not trust these values: use a --dt well below {LEAST}"
        longest = float(f"{UNSTABLE / rates.max():.2g}")
        negligible = _NEGLIGIBLE_SHARE * runs_of_a_point
        found.append(CountedWarning(Diagnostic("W521", message, hint=hint), runs, longest, negligible))
    return found
