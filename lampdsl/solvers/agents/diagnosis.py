"""Says why a run with individuals failed."""

import numpy as np

from lampdsl.codegen.kernels.agents.abi import Schedule
from lampdsl.errors import Diagnostic
from lampdsl.solvers.agents.capacity import LIMIT_VARIABLE, limit_of
from lampdsl.solvers.agents.steppers.workspace import BY_THE_STEP, FAULT_FIELDS
from lampdsl.solvers.constants import Status
from lampdsl.solvers.diagnosis import UNDEFINED_HINT, bad_start, bad_value, chatter
from lampdsl.solvers.ode.fallbacks import Problem
from lampdsl.solvers.task import Floats, Members, Outcome


class AgentOutcome(Outcome):
    """`faults` holds, for each member, the slots from FAULT on."""

    def __init__(self, y: Floats, schedule: Schedule) -> None:
        super().__init__(y)
        self.schedule = schedule
        self.faults = np.zeros((y.shape[1], FAULT_FIELDS))


def explain(problem: Problem, members: Members, outcome: AgentOutcome, member: int) -> Diagnostic:
    status, culprit, schedule = outcome.status[member], outcome.culprits[member], outcome.schedule
    if status == Status.BAD_START:
        return bad_start(problem, members, outcome, member)
    if status == Status.CHATTER:
        return chatter(problem, outcome, member)
    has_stepped = outcome.step_counts[member] > 0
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
    number, *shown = outcome.faults[member]
    if number:
        failure = schedule.failures[int(number) - 1]
        message = failure.message.format(*(f"{value:.12g}" for value in shown))
        return Diagnostic(failure.code, f"{message} {when}", failure.span, failure.hint)
    return (
        _bad_step(problem, outcome, member, when)
        if culprit == BY_THE_STEP
        else bad_value(problem, outcome, member)
    )


def _bad_step(problem: Problem, outcome: AgentOutcome, member: int, when: str) -> Diagnostic:
    states = problem.program.outline.states
    y = outcome.end_states[: len(states), member]
    worst = np.where(np.isfinite(y), y * [state.kind == "species" for state in states], -np.inf).argmin()
    name = states[worst].name
    span = outcome.schedule.assignments.get(name, states[worst].span)
    if not np.isfinite(y[worst]):
        return Diagnostic("E563", f"{name} is set to {y[worst]} {when}", span, UNDEFINED_HINT)
    hint = f"take no more than there is, as in `{name} -= min({name}, …)`, or declare it with `state`"
    return Diagnostic("E503", f"the species {name} goes below zero, to {y[worst]:.6g}, {when}", span, hint)
