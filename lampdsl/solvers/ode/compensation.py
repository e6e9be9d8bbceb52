"""Solves in double-double arithmetic the members whose fastest process is too fast for doubles.

A rate errs by the rounding of its largest term. Over the run, that adds up to a leak which may outweigh the
model's slow flows, at any tolerance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.solvers.ode.linearisation import jacobians
from lampdsl.solvers.ode.task import OdeTask

_ROUNDING = 2.0**-51
_HARMLESS_LEAK = 1e-7


def with_compensation(task: OdeTask, run: Callable[[OdeTask], None]) -> None:
    """Judges each member by its start, and by the largest values that it reaches."""
    if not task:
        return
    is_at_risk = _is_at_risk(task, task.members.initial, task.problem.start)
    if plain := task.where(~is_at_risk):
        run(plain)
        if not (task.problem.is_resumable or task.problem.program.recipe.log_space):
            states, status = task.outcome.end_states[: len(task.peaks), plain.indices], task.outcome.status
            peaks = np.copysign(task.peaks[:, plain.indices], states)
            is_finished = status[plain.indices] != Status.RARE
            is_at_risk[~is_at_risk] = is_finished & _is_at_risk(plain, peaks, task.problem.end)
    if risky := task.where(is_at_risk):
        run(replace(risky, problem=replace(task.problem, program=task.problem.program.compensated)))


def _is_at_risk(task: OdeTask, states: Floats, t: float) -> Flags:
    fastest = np.empty(len(task))
    for chosen, matrices in jacobians(task.problem.program, task.members, t, states):
        slopes = abs(np.einsum("iim->im", matrices))
        fastest[chosen] = np.where(np.isfinite(slopes), slopes, 0.0).max(axis=0, initial=0.0)
    return fastest * task.problem.span * _ROUNDING > max(task.controls.rtol, _HARMLESS_LEAK)
