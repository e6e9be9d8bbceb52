"""Chooses the tolerance that gives six right digits, by solving at two and comparing.

A tolerance bounds the error of one step. How those errors add up depends on the model, so it is measured.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.errors import Diagnostic
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.program import Program
from lampdsl.runtime.reporting import Progress, within
from lampdsl.solvers.base import Calibration, Solver
from lampdsl.solvers.counted_warnings import LEAST, SHARE, CountedWarning
from lampdsl.solvers.members import Members
from lampdsl.solvers.ode.dips import sampled
from lampdsl.solvers.ode.task import INACCURATE, INACCURATE_FROM, LOST, PEAKS
from lampdsl.solvers.ode.unstable_rest import unstable_rest
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem
from lampdsl.solvers.quadrature import double_nodes
from lampdsl.solvers.task import Task

LADDER = (1e-8, 1e-10, 1e-12)
# A hundredth of the tolerance gives at least this much less error.
GAIN = 20
SIX_DIGITS = 2e-7
# Members that were not probed may err this much more.
_SPARE = 20
# Near zero, a state that can reach zero is judged against this share of its largest size.
_NEAR_ZERO = 1e-4
# Every member is solved again at a tolerance this much looser, and compared at so many times.
_LOOSER, _CHECKED_TIMES = 1e3, 8
_LIKE_THE_PROBES, _LOOSE_DIFFERENCES = 2, (1e-4, 1e-2)
_SMALL_ERRORS_GROW = (
    "small errors grow in this run, as in chaos or on the edge between two outcomes; trust its shape only"
)


def choose_rtol(
    solver: Solver, problem: Problem, probes: Members, are_all: bool, progress: Progress
) -> Calibration:
    def at(rung: int) -> Outcome:
        report = within(progress, *(0, 0.3, 0.9, 1)[rung : rung + 2])
        return solver.solve(problem.with_settings(rtol=LADDER[rung]), probes, report)

    def chosen(rung: int, outcome: Outcome, *warnings: Diagnostic) -> Calibration:
        found = problem.with_settings(rtol=LADDER[rung])
        task = Task(found, probes, np.arange(len(probes)), outcome, lambda _: progress(1.0)).where(
            outcome.succeeded
        )
        if not (warnings or outcome.marks_any(LOST)) and (doubt := unstable_rest(task)):
            warnings = (doubt,)
        if not (are_all or warnings):
            # The probes have their six digits, so a member that differs as they do has too.
            usual = _loose_differences(solver, task)
            allowed = np.clip(
                _LIKE_THE_PROBES * usual[np.isfinite(usual)].max(initial=0), *_LOOSE_DIFFERENCES
            )
            found = found.with_settings(loose_difference=float(allowed))
        return Calibration(found, warnings, outcome if are_all else None)

    rough = at(0)
    if not rough.is_all_done and np.isin(rough.status, (Status.SLOW, Status.BAD_START)).all():
        return chosen(0, rough)
    for rung in range(1, len(LADDER)):
        fine = at(rung)
        if (
            not fine.is_all_done
            and np.isin(fine.status[rough.succeeded], (Status.STALLED, Status.SLOW)).any()
        ):
            return chosen(rung - 1, rough, _unconfirmed(LADDER[rung - 1]))
        errors = _estimated_errors(problem, rough, fine)
        if (worst := errors.max(initial=0)) <= SIX_DIGITS:
            rough_suffices = not are_all and worst * GAIN * _SPARE <= SIX_DIGITS and fine.succeeded.any()
            return chosen(rung - 1, rough) if rough_suffices else chosen(rung, fine)
        rough = fine
    return chosen(-1, fine, _inaccuracy(problem, errors, several=len(probes) > 1))


def _solved(solver: Solver, task: Task, rtol: float, times: Floats) -> Outcome:
    problem = replace(task.problem.with_settings(rtol=rtol, loose_difference=None), times=times)
    return solver.solve(problem, task.members, lambda _: task.report([]))


def _loose_differences(solver: Solver, task: Task) -> Floats:
    """Gives by how much each member's results differ at a looser tolerance."""
    problem, outcome, columns = task.problem, task.outcome, sampled(task, _CHECKED_TIMES)
    assert problem.settings.rtol
    loose, n = (
        _solved(solver, task, _LOOSER * problem.settings.rtol, problem.times[columns]),
        len(problem.outline.states),
    )
    y, peaks = (
        outcome.y[np.ix_(np.arange(n), task.indices, columns)],
        outcome.table(PEAKS, n)[:, task.indices],
    )
    return np.where(
        loose.succeeded, _differences(problem, loose.y, y, peaks).max(axis=(0, 2), initial=0), np.inf
    )


def check_members(solver: Solver, task: Task, allowed: float) -> None:
    """Solves each member again, loosely. Those that then differ go on to tighter tolerances, on their own."""
    outcome, problem = task.outcome, task.problem
    rung, n = LADDER.index(problem.settings.rtol), len(problem.outline.states)
    task = task.where(outcome.succeeded[task.indices])
    if not (task := task.where(_loose_differences(solver, task) > allowed)):
        return
    rough = (
        outcome.y[:, task.indices]
        if rung + 1 < len(LADDER)
        else _solved(solver, task, LADDER[-2], problem.times).y
    )
    for rtol in LADDER[min(rung + 1, len(LADDER) - 1) :]:
        fine = _solved(solver, task, rtol, problem.times)
        outcome.adopt(task.indices, fine, fine.succeeded)
        errors = _differences(problem, rough, fine.y, fine.table(PEAKS, n)) / GAIN
        errors[0] = np.where(np.isnan(fine.y[0]) & ~np.isnan(rough[0]), np.inf, errors[0])
        first = (errors > SIX_DIGITS).any(axis=0).argmax(axis=1)
        at_first = errors[:, np.arange(len(task)), first]
        is_wrong = at_first.max(axis=0) > SIX_DIGITS
        outcome.table(INACCURATE, dtype=np.int64)[task.indices] = is_wrong * (1 + at_first.argmax(axis=0))
        outcome.table(INACCURATE_FROM)[task.indices] = problem.times[first]
        goes_on = is_wrong & fine.succeeded
        task, rough = task.where(goes_on), fine.y[:, goes_on]
        if not task:
            return


def member_warnings(problem: Problem, outcome: Outcome) -> Iterator[CountedWarning]:
    if outcome.marks_any(INACCURATE):
        culprits, times = outcome.table(INACCURATE), outcome.table(INACCURATE_FROM)
        is_wrong = culprits > 0
        message = f"from t = {LEAST}, some states may have fewer than six right digits{SHARE}"
        state = problem.outline.states[culprits[is_wrong][0] - 1]
        yield CountedWarning(
            Diagnostic("W502", message, state.span, _SMALL_ERRORS_GROW),
            int(is_wrong.sum()),
            times[is_wrong].min(),
        )
    if not outcome.marks_any(LOST):
        return
    lost = outcome.table(LOST)
    for culprit in np.unique(lost[lost > 0]):
        state = problem.outline.states[culprit - 1]
        message = (
            f"{state.name} falls too near zero for the solver to follow{SHARE}, and may come back from there"
        )
        hint = "its later values may be far too small; shorten the run, or give it a small inflow"
        yield CountedWarning(Diagnostic("W504", message, state.span, hint), int((lost == culprit).sum()))


def _differences(problem: Problem, rough: Floats, fine: Floats, peaks: Floats) -> Floats:
    """Gives the relative differences of the states, as [state, member, time]. Beside a NaN there is none."""
    can_be_zero = ~problem.outline.is_proportional
    n = len(can_be_zero)
    floor = _NEAR_ZERO * peaks * can_be_zero[:, None] + 1e-290
    with np.errstate(all="ignore"):
        return np.fmax(abs(rough[:n] - fine[:n]) / np.maximum(abs(fine[:n]), floor[:, :, None]), 0.0)


def _estimated_errors(problem: Problem, rough: Outcome, fine: Outcome) -> Floats:
    """Estimates the relative errors of the finer outcome, as [state, time]."""
    errors = _differences(problem, rough.y, fine.y, fine.table(PEAKS, len(problem.outline.states))) / GAIN
    if rough.is_all_done and fine.is_all_done:
        return errors.max(axis=1, initial=0)
    # The time of a stop is a result too. Where a state only nears its threshold, the solver's error decides
    # it.
    errors[:, :, -1] += abs(rough.end_times - fine.end_times) * rough.succeeded / (GAIN * problem.span or 1.0)
    return errors[:, fine.succeeded].max(axis=1, initial=0)


def _inaccuracy(problem: Problem, errors: Floats, several: bool) -> Diagnostic:
    first = int(np.argmax((errors > SIX_DIGITS).any(axis=0)))
    state = problem.outline.states[int(errors[:, first].argmax())]
    lost = (errors * GAIN > 0.1).any(axis=0)
    message = f"from t = {problem.times[first]:.6g}, {state.name} may have fewer than six right digits"
    message += " in some members" if several else ""
    message += f", and from t = {problem.times[lost.argmax()]:.6g} perhaps none" if lost.any() else ""
    return Diagnostic(
        "W502", message, state.span, _SMALL_ERRORS_GROW if lost.any() else "a shorter run keeps all six"
    )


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
    """Gives the largest relative difference between values whose last axis is time."""
    with np.errstate(all="ignore"):
        sizes = np.where(np.isfinite(fine), abs(fine), 0.0)
        errors = abs(rough - fine) / np.maximum(sizes, _NEAR_ZERO * sizes.max(axis=-1, keepdims=True))
    return float(errors[np.isfinite(errors)].max(initial=0))


def choose_nodes(solver: Solver, problem: Problem, probes: Members, progress: Progress) -> Calibration:
    rtol = problem.settings.rtol or LADDER[0] / 10
    # An integral that is only an output shows in no state.
    names = problem.program.form("integral columns", lambda: _integral_columns(problem.program))
    params = {name: np.reshape(v, (-1, 1)) if np.ndim(v) else v for name, v in probes.params.items()}

    def run(attempt: Problem) -> tuple[Outcome, Floats]:
        outcome = solver.solve(attempt.with_settings(rtol=rtol), probes, lambda _: progress(0))
        times = np.minimum(attempt.times, outcome.end_times[:, None])
        lets = attempt.program.observe(times, outcome.y, params) if names else {}
        columns = np.array([np.broadcast_to(lets[name], times.shape) for name in names])
        return outcome, columns.reshape(-1, *times.shape)

    def complaint(rough: tuple[Outcome, Floats], fine: tuple[Outcome, Floats]) -> str | None:
        error = _estimated_errors(problem, rough[0], fine[0]).max(initial=0) * GAIN
        # Where the past has kinks, twice the nodes give as little as a quarter of the error.
        error = max(error, _difference(rough[1], fine[1])) / 3
        if error <= max(SIX_DIGITS, 100 * rtol):
            return None
        return f"the quadrature of a distributed delay leaves a relative error of about {error:.0e}"

    return double_nodes(problem, run, complaint, keeps_finer=True)
