"""Says why a run with individuals failed."""

import numpy as np

from lampdsl.codegen.abi import Status
from lampdsl.codegen.kernels.agents.abi import Schedule
from lampdsl.errors import Diagnostic
from lampdsl.solvers.agents.capacity import LIMIT_VARIABLE, limit_of
from lampdsl.solvers.agents.steppers.workspace import FAULT_FIELDS
from lampdsl.solvers.diagnosis import UNDEFINED_HINT, faulty_state
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem

# The outcome's table of the slots from `Slot.FAULT` on.
FAULT = "fault"


def explain(problem: Problem, schedule: Schedule, outcome: Outcome, member: int) -> Diagnostic:
    status, culprit = outcome.status[member], outcome.culprits[member]
    has_stepped = outcome.end_times[member] > problem.start
    when = f"in the step from t = {outcome.end_times[member] - 1:.15g}" if has_stepped else "at the start"
    if status == Status.TOO_MANY:
        kind = schedule.kinds[culprit]
        message = f"the {kind.name} pass the limit of {limit_of(schedule):,} individuals {when}"
        cure = (
            f"let births fall or deaths rise with `count({kind.name})`" if has_stepped else "start with fewer"
        )
        return Diagnostic(
            "E560", message, kind.span, f"{cure}; the variable {LIMIT_VARIABLE} sets another limit"
        )
    number, *shown = outcome.table(FAULT, FAULT_FIELDS)[:, member]
    if number:
        failure = schedule.failures[int(number) - 1]
        message = failure.message.format(*(f"{value:.12g}" for value in shown))
        return Diagnostic(failure.code, f"{message} {when}", failure.span, failure.hint)
    return _bad_step(problem, schedule, outcome, member, when)


def _bad_step(problem: Problem, schedule: Schedule, outcome: Outcome, member: int, when: str) -> Diagnostic:
    states = problem.outline.states
    y = outcome.end_states[: len(states), member]
    worst = faulty_state(problem, y)
    name = states[worst].name
    span = schedule.assignments.get(name, states[worst].span)
    if not np.isfinite(y[worst]):
        return Diagnostic("E563", f"{name} is set to {y[worst]} {when}", span, UNDEFINED_HINT)
    hint = f"take no more than there is, as in `{name} -= min({name}, …)`, or declare it with `state`"
    return Diagnostic("E503", f"the species {name} goes below zero, to {y[worst]:.6g}, {when}", span, hint)
