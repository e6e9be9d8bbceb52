"""Takes members into log space, where the species that `logs` marks are logarithms, and results out of it."""

from dataclasses import replace

import numpy as np

from lampdsl.model.numerics import LOG_OF_ZERO
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.solvers import event_log
from lampdsl.solvers.constants import DEEPEST_LOG
from lampdsl.solvers.members import Members, MemberState
from lampdsl.solvers.ode.records import END, HIGHEST_DEGREE, PER_STEP, RECORD_HEADER, START
from lampdsl.solvers.ode.task import END_DELAYS, LOST
from lampdsl.solvers.task import Task

# The saved table that marks the members whose state is in log space already.
IS_IN_LOG_SPACE = "is in log space"


def into_log_space(members: Members, logs: Flags) -> Members:
    state = members.state and _state_in_log_space(members.state, logs)
    return replace(members, initial=_logarithms(members.initial, logs), state=state)


def _logarithms(values: Floats, logs: Flags) -> Floats:
    found = values.copy()
    found[logs] = np.log(values[logs], where=values[logs] > 0, out=np.full_like(values[logs], LOG_OF_ZERO))
    return found


def _state_in_log_space(state: MemberState, logs: Flags) -> MemberState:
    saved, is_plain = dict(state.saved), ~state.saved[IS_IN_LOG_SPACE]
    saved["states"] = np.where(is_plain, _logarithms(saved["states"], logs), saved["states"])
    if "records" in saved:
        kept = logs[sorted(set(state.problem.outline.delayed_states))]
        saved["records"] = saved["records"].copy()
        for member in np.flatnonzero(is_plain):
            saved["records"][member] = _records_in_log_space(saved["records"][member], kept)
    return replace(state, saved=saved)


def _records_in_log_space(records: Floats, logs: Flags) -> Floats:
    """Interpolates each step's logarithm at Chebyshev's points, over the part of the step that was taken."""
    shares = (1 - np.cos(np.linspace(0, np.pi, HIGHEST_DEGREE + 1))) / 2
    taken = (records[:, END] - records[:, START]) * records[:, PER_STEP]
    coefficients = records[:, RECORD_HEADER:].reshape(len(records), len(logs), len(shares))
    values = np.einsum("rsd,rpd->srp", coefficients, _basis(taken[:, None] * shares))
    values = _logarithms(values, logs)
    # The differences from the start are exactly 0 for an absent species, whose logarithm is huge.
    fitted = (values - values[..., :1]) @ np.linalg.inv(_basis(shares)).T
    fitted[..., 0] = values[..., 0]
    found = records.copy()
    found[:, PER_STEP] /= np.where(taken > 0, taken, 1.0)
    found[:, RECORD_HEADER:] = fitted.swapaxes(0, 1).reshape(found[:, RECORD_HEADER:].shape)
    return found


def _basis(theta: Floats) -> Floats:
    """Gives the factors of a record's coefficients, along a new last axis: 1, θ, θ(1 − θ), θ²(1 − θ), …"""
    degrees = np.arange(HIGHEST_DEGREE + 1)
    return theta[..., None] ** ((degrees + 1) // 2) * (1 - theta[..., None]) ** (degrees // 2)


def out_of_log_space(task: Task, logs: Flags, peaks: Floats) -> None:
    problem, outcome, indices = task.problem, task.outcome, task.indices
    delays = logs[list(problem.outline.delayed_states)]
    rows = np.flatnonzero(np.append(logs, delays[list(problem.outline.extra_delays)]))
    end_delays = outcome.table(END_DELAYS, len(delays))
    with np.errstate(all="ignore"):  # What a failed member did not write is arbitrary.
        for values, chosen in ((outcome.y, rows), (outcome.end_states, rows), (end_delays, delays)):
            values[np.ix_(chosen, indices)] = np.exp(values[np.ix_(chosen, indices)])
    if problem.program.recipe.logs_events:
        event_log.out_of_log_space(task, logs)
    for state in np.flatnonzero(logs).tolist():
        initial, first = task.members.initial[state], outcome.y[state, indices, 0]
        if problem.times[0] == problem.start:  # exp(log(100)) is not 100.
            outcome.y[state, indices, 0] = np.where(abs(first - initial) <= 1e-12 * initial, initial, first)
        _mark_returns(task, state, peaks[state, indices])
        peaks[state, indices] = np.maximum(initial, outcome.end_states[state, indices])


def _mark_returns(task: Task, state: int, depths: Floats) -> None:
    outcome, deep = task.outcome, task.indices[(depths > -DEEPEST_LOG) & (depths < -LOG_OF_ZERO / 2)]
    if not len(deep):
        return
    has_returned = outcome.end_states[state, deep] > 0
    if not task.problem.outline.events:  # Else a return among the outputs may be an event's doing.
        is_present = (outcome.y[state, deep] > 0) & (task.problem.times < outcome.end_times[deep, None])
        has_returned |= (is_present[:, 1:] > is_present[:, :-1]).any(axis=1)
    outcome.table(LOST, dtype=np.int64)[deep[has_returned & outcome.succeeded[deep]]] = 1 + state
