"""Solves in double-double arithmetic the members whose fastest process is too fast for doubles.

A rate errs by the rounding of its largest term. Over the run, that adds up to a leak which may outweigh the
model's slow flows, at any tolerance.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.solvers.ode.linearisation import diagonals, lone_jacobian
from lampdsl.solvers.ode.task import OdeTask

_RARE = int(Status.RARE)
_ROUNDING = 2.0**-51
_HARMLESS_LEAK = 1e-7


def with_compensation(task: OdeTask, run: Callable[[OdeTask], None]) -> None:
    """Judges each member by its start, and by the largest values that it reaches."""
    if not task:
        return
    is_risky = is_at_risk(task)
    if plain := task.where(~is_risky):
        run(plain)
        is_risky[~is_risky] = reached_risk(plain)
    if risky := task.where(is_risky):
        run(replace(risky, problem=replace(task.problem, program=task.problem.program.compensated)))


def is_at_risk(task: OdeTask) -> Flags:
    return _is_too_fast(task, task.members.initial, task.problem.start)


def reached_risk(task: OdeTask) -> Flags:
    """Marks those that have just been solved, and would be at risk at their largest values."""
    if task.problem.is_resumable or task.problem.program.recipe.log_space:
        return np.zeros(len(task), bool)
    outcome, peaks = task.outcome, task.peaks
    signed = np.copysign(peaks, outcome.end_states[: len(peaks)]).take(task.indices, axis=1)
    return _is_too_fast(task, signed, task.problem.end) & (outcome.status[task.indices] != _RARE)


def _is_too_fast(task: OdeTask, states: Floats, t: float) -> Flags:
    program, span, limit = task.problem.program, task.problem.span, max(task.controls.rtol, _HARMLESS_LEAK)
    if (matrix := lone_jacobian(program, task.members, t, states)) is not None:
        slopes = map(abs, filter(math.isfinite, matrix.diagonal().tolist()))
        return np.array([max(slopes, default=0.0) * span * _ROUNDING > limit])
    fastest = np.zeros(len(task))
    for chosen, found in diagonals(program, task.members, t, states):
        fastest[chosen] = np.where(np.isfinite(found), abs(found), 0.0).max(axis=0, initial=0.0)
    return fastest * span * _ROUNDING > limit
