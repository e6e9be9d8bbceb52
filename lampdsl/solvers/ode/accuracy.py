"""Chooses the tolerance that gives six right digits, by solving at two and comparing.

A tolerance bounds the error of one step. How those errors add up depends on the model, so it is measured.
"""

from dataclasses import dataclass, replace

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.runtime.program import Program
from lampdsl.solvers.constants import Status
from lampdsl.solvers.ode.fallbacks import Problem, solve
from lampdsl.solvers.task import Floats, Members, Outcome, Progress

LADDER = (1e-8, 1e-10, 1e-12)
# A hundredth of the tolerance gives at least this much less error.
_GAIN = 20
_SIX_DIGITS = 2e-7
# Members that were not probed may err this much more.
_SPARE = 20
# Near zero, a state that can reach zero is judged against this share of its largest size.
_NEAR_ZERO = 1e-4
MAX_NODES = 192


@dataclass(frozen=True)
class Calibration:
    """`outcome` is the best one found, at `rtol`. Members like these need no more than `sufficient_rtol`."""

    sufficient_rtol: float
    rtol: float
    outcome: Outcome
    warning: Diagnostic | None


def calibrate(problem: Problem, members: Members, progress: Progress) -> Calibration:
    def at(rung: int) -> Outcome:
        y = np.empty(
            (len(members.initial) + len(problem.program.outline.extras), len(members), len(problem.times))
        )
        low, high = (0, 0.3, 0.9, 1)[rung : rung + 2]
        return solve(problem, members, LADDER[rung], y, lambda share: progress(low + (high - low) * share))

    rough = at(0)
    if np.isin(rough.status, (Status.SLOW, Status.BAD_START)).all():
        return Calibration(LADDER[0], LADDER[0], rough, None)
    for rung in range(1, len(LADDER)):
        fine = at(rung)
        if (rough.succeeded & np.isin(fine.status, (Status.STALLED, Status.SLOW))).any():
            return Calibration(LADDER[rung - 1], LADDER[rung - 1], rough, _unconfirmed(LADDER[rung - 1]))
        errors = _estimated_errors(problem, rough, fine)
        if errors.max(initial=0) <= _SIX_DIGITS:
            rough_suffices = errors.max(initial=0) * _GAIN * _SPARE <= _SIX_DIGITS and fine.succeeded.any()
            return Calibration(LADDER[rung - 1 if rough_suffices else rung], LADDER[rung], fine, None)
        rough = fine
    return Calibration(LADDER[-1], LADDER[-1], fine, _inaccuracy(problem, errors, several=len(members) > 1))


def _estimated_errors(problem: Problem, rough: Outcome, fine: Outcome) -> Floats:
    """Of the finer outcome, relative, as [state, time]."""
    can_be_zero = np.array([not state.proportional for state in problem.program.outline.states], bool)
    n = len(can_be_zero)
    floor = _NEAR_ZERO * fine.peaks[:n] * can_be_zero[:, None] + 1e-290
    errors = abs(rough.y[:n] - fine.y[:n]) / np.maximum(abs(fine.y[:n]), floor[:, :, None]) / _GAIN
    return np.nan_to_num(errors[:, fine.succeeded]).max(axis=1, initial=0)


def _inaccuracy(problem: Problem, errors: Floats, several: bool) -> Diagnostic:
    first = int(np.argmax((errors > _SIX_DIGITS).any(axis=0)))
    state = problem.program.outline.states[int(errors[:, first].argmax())]
    lost = (errors * _GAIN > 0.1).any(axis=0)
    message = f"from t = {problem.times[first]:.6g}, {state.name} may have fewer than six right digits"
    message += " in some members" if several else ""
    message += f", and from t = {problem.times[lost.argmax()]:.6g} perhaps none" if lost.any() else ""
    hint = (
        "small errors grow in this run, as in chaos or on the edge between two outcomes; trust its shape only"
    )
    return Diagnostic("W502", message, state.span, hint if lost.any() else "a shorter run keeps all six")


def _unconfirmed(rtol: float) -> Diagnostic:
    message = f"the accuracy at rtol {rtol:g} could not be confirmed, as the solver fails at a tighter one"
    return Diagnostic("W502", message, hint="compare runs at two values of --rtol")


def _integral_columns(program: Program) -> list[str]:
    from lampdsl.model.system import in_dependency_order, symbol

    system = program.system
    found = {symbol(integral.name) for integral in system.integrals}
    for let in in_dependency_order(system.lets):
        found.update([let.symbol] * bool(let.value.free_symbols & found))
    return [let.name for let in system.lets if let.symbol in found and not let.private]


def _difference(rough: Floats, fine: Floats) -> float:
    """The largest, relatively, between values whose last axis is time."""
    with np.errstate(all="ignore"):
        sizes = np.where(np.isfinite(fine), abs(fine), 0.0)
        errors = abs(rough - fine) / np.maximum(sizes, _NEAR_ZERO * sizes.max(axis=-1, keepdims=True))
    return float(errors[np.isfinite(errors)].max(initial=0))


def converge_quadrature(
    problem: Problem, members: Members, progress: Progress
) -> tuple[Problem, list[Diagnostic]]:
    """Doubles the nodes of the distributed delays until the runs agree."""
    rtol = problem.settings.rtol or LADDER[0] / 10

    def outcome_of(attempt: Problem) -> Outcome:
        rows = len(members.initial) + len(attempt.program.outline.extras)
        return solve(
            attempt, members, rtol, np.empty((rows, len(members), len(problem.times))), lambda _: progress(0)
        )

    def columns_of(attempt: Problem, outcome: Outcome) -> Floats:
        """An integral that is only an output shows in no state."""
        params = {name: np.reshape(v, (-1, 1)) if np.ndim(v) else v for name, v in members.params.items()}
        times = np.minimum(attempt.times, outcome.end_times[:, None])
        lets = attempt.program.observe(times, outcome.y, params) if names else {}
        return np.array([np.broadcast_to(lets[name], times.shape) for name in names]).reshape(
            -1, *times.shape
        )

    names = problem.program.form("integral columns", lambda: _integral_columns(problem.program))
    rough = outcome_of(problem)
    while True:
        before = columns_of(problem, rough)
        problem = replace(problem, program=problem.program.with_nodes(2 * problem.program.recipe.nodes))
        fine = outcome_of(problem)
        # Where the past has kinks, twice the nodes give as little as a quarter of the error.
        error = _estimated_errors(problem, rough, fine).max(initial=0) * _GAIN
        error = max(error, _difference(before, columns_of(problem, fine))) / 3
        if error <= max(_SIX_DIGITS, 100 * rtol):
            return problem, []
        if problem.program.recipe.nodes >= MAX_NODES:
            message = f"the quadrature of a distributed delay leaves a relative error of about {error:.0e}"
            hint = "a kernel that is a polynomial times an exponential, from 0 to inf, is solved exactly"
            return problem, [Diagnostic("W502", message, hint=hint)]
        rough = fine
