"""Runs members by the methods gillespie and tau-leap, and says why one failed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lampdsl.codegen.kernels.jumps.abi import Details
from lampdsl.errors import Diagnostic
from lampdsl.runtime.compilation import Kernel, Stepper, kernel
from lampdsl.runtime.memory import Memory, row_blocks, run_on_threads
from lampdsl.runtime.program import Program
from lampdsl.runtime.simd.kinds import LANES
from lampdsl.runtime.waiting import while_reporting
from lampdsl.solvers.constants import Status
from lampdsl.solvers.diagnosis import UNDEFINED_HINT, bad_start, bad_value, chatter
from lampdsl.solvers.jumps.steppers.workspace import FAULTS, HELD, INPUTS, RUN, TIME, Workspace
from lampdsl.solvers.ode.fallbacks import Problem
from lampdsl.solvers.task import Floats, Members, Outcome, Progress

INTEGRATE = Stepper(
    "lampdsl.solvers.jumps.steppers.integration",
    "integrate",
    ("solvers/jumps/steppers", "codegen/outline.py"),
)


@dataclass(frozen=True)
class StepBudget:
    """From `first_check` attempts on, a run ends if its pace would take it past `max_attempts`."""

    first_check: int
    max_attempts: int


STEP_BUDGETS = {"gillespie": StepBudget(2**23, 2**30), "tau-leap": StepBudget(2**20, 2**27)}
_FIRST_WINDOW = 2.0**-10  # Of the span.
_ROWS_AFTER_THE_HELD = 5
_FEW = 8
_ROUNDING = 1e-12


def _describe(program: Program, lanes: int, method: str, used: int) -> tuple[Any, Details]:
    from lampdsl.codegen.kernels.jumps.kernel import jump_functions

    return jump_functions(program, lanes, method, used)


def _kernel(problem: Problem, members: int) -> Kernel:
    """A few members fill only the first lanes, and get functions that skip the others."""
    return kernel(problem.program, _describe, problem.settings.method, _FEW if members <= _FEW else LANES)


def solve(problem: Problem, members: Members, y: Floats, progress: Progress) -> Outcome:
    code, integrate = while_reporting(
        lambda: (_kernel(problem, len(members)), INTEGRATE.load()), lambda: progress(math.nan)
    )
    outcome = Outcome(y)
    outcome.end_times[:], outcome.end_states[:] = problem.start, members.initial
    is_species = np.array([state.kind == "species" for state in problem.program.outline.states])
    is_valid = np.isfinite(members.initial) & ~(is_species[:, None] & (members.initial < 0))
    outcome.status[~is_valid.all(axis=0)] = Status.BAD_START

    queue = np.zeros(2, np.int64)
    fields, inputs = _shared_fields(problem, code, members, outcome)
    threads = min(problem.settings.threads, math.ceil(len(members) / LANES))
    workspaces, clocks = zip(
        *(_thread_memory({**fields, "queue": queue}, inputs) for _ in range(threads)), strict=True
    )

    def report() -> None:
        times = np.concatenate(
            [t[np.array(ws.fields.member) >= 0] for ws, t in zip(workspaces, clocks, strict=True)]
        )
        under_way = float(np.sum(times - problem.start)) / (problem.times[-1] - problem.start or 1)
        progress(min((np.count_nonzero(outcome.status) + under_way) / len(members), 1.0))

    run_on_threads(integrate, workspaces, queue, report)
    outcome.fill_rest(problem.times)
    return outcome


def _shared_fields(
    problem: Problem, code: Kernel, members: Members, outcome: Outcome
) -> tuple[dict[str, Any], Floats]:
    """The fields that all threads share, and a value for each row of the clock, the states and `p`."""
    settings, span = problem.settings, problem.times[-1] - problem.start
    n, first_state = len(members.initial), HELD + code.details.discrete_count
    longest = min(settings.dt or span, span)
    given = {"t.seed": problem.seed, "t.start": problem.start, "t.span": span, "t.longest": longest}
    given["t.rtol"] = settings.rtol or 0.0
    inputs = np.zeros(first_state + n + code.constant_rows)
    inputs[:HELD] = [given.get(name, 0.0) for name in INPUTS]
    own = {RUN: members.runs, **dict(enumerate(members.initial, first_state))}
    for row, name in enumerate(code.params, first_state + n):
        if np.ndim(value := members.params[name]):
            own[row] = value
        else:
            inputs[row] = value
    fields = {
        "n": n,
        "discrete_count": code.details.discrete_count,
        **{name: code.address(name) for name in ("prepare", "attempt", "round", "round_counts")},
        "leaps": settings.method == "tau-leap",
        **vars(STEP_BUDGETS[settings.method]),
        "member_count": len(members),
        "own_count": len(own),
        "own_rows": np.array([*own]),
        "own_values": np.array([*own.values()], float),
        "start": problem.start,
        "first_window": min(_FIRST_WINDOW * span, longest),
        "time_count": len(problem.times),
        "times": np.append(problem.times, np.inf),
        "out": outcome.y,
        "out_stride": outcome.y.strides[0] // outcome.y.itemsize,
        "statuses": outcome.status,
        **{name: getattr(outcome, name) for name in ("culprits", "step_counts", "end_times", "end_states")},
    }
    return fields, inputs


def _thread_memory(fields: dict[str, Any], inputs: Floats) -> tuple[Memory, Floats]:
    """And the times of its lanes."""
    n, held = fields["n"], fields["discrete_count"]
    blocks = row_blocks({"clock": len(inputs), "new": n + held + _ROWS_AFTER_THE_HELD})
    clock = blocks["clock"]
    clock[:] = inputs[:, None]
    memory = Memory(Workspace, {**fields, **blocks, "y": clock[HELD + held :], "p": clock[HELD + held + n :]})
    memory.fields.member[:] = [-1.0] * LANES
    return memory, clock[TIME]


def warnings(problem: Problem, members: Members, outcome: Outcome) -> list[Diagnostic]:
    """Of the first species that is called a concentration, or else does not start at a whole number."""
    counted = _kernel(problem, len(members)).details.counted
    for state in (problem.program.outline.states[index] for index in counted):
        if "concentration" in state.doc.lower() and not state.doc.startswith("amount of"):
            message = (
                f"{state.name} is described as a concentration, but jumps count individuals and change it "
                "by 1: the amount of chance is right only in a volume of 1"
            )
            hint = "count amounts instead; in SBML, give whole initial amounts in units of items"
            return [Diagnostic("W540", message, state.span, hint)]
    for index in counted:
        counts = members.initial[index][outcome.status != Status.BAD_START]
        if (fractional := counts[abs(counts - np.rint(counts)) > _ROUNDING * counts]).size:
            state = problem.program.outline.states[index]
            message = (
                f"{state.name} starts at {fractional[0]:.10g}, but jumps count individuals: "
                "each run rounds it up or down at random, keeping its mean"
            )
            hint = "give a whole number; if it is a density, multiply it by the area, and rescale the rates"
            return [Diagnostic("W540", message, state.span, hint)]
    return []


def diagnose(problem: Problem, members: Members, outcome: Outcome, member: int) -> Diagnostic:
    status = Status(outcome.status[member])
    if status == Status.BAD_START:
        return bad_start(problem, members, outcome, member)
    explain = {Status.CHATTER: chatter, Status.BAD_VALUE: bad_value, Status.STALLED: _faulty_flow}
    return explain.get(status, _too_many)(problem, outcome, member)


def _faulty_flow(problem: Problem, outcome: Outcome, member: int) -> Diagnostic:
    index, fault = divmod(int(outcome.culprits[member]), len(FAULTS))
    flow, states = _kernel(problem, len(outcome.status)).details.flows[index], problem.program.outline.states
    name = f"the flow {flow.name}" if flow.name else "this flow"
    cause, hint = {
        "undefined": (f"the rate of {name} is not a finite number", f"{UNDEFINED_HINT}; guard it with `if`"),
        "negative": (
            f"the rate of {name} is negative",
            "a flow cannot run backwards: write its gains and its losses as two flows, or use max(0, …)",
        ),
        "yield": (f"a yield of {name} is negative or not a finite number", "check the params in it"),
    }[FAULTS[fault]]
    values = ", ".join(f"{states[i].name} = {outcome.end_states[i, member]:.10g}" for i in flow.states[:4])
    message = f"{cause} at t = {outcome.end_times[member]:.6g}{values and ', where '}{values}"
    return Diagnostic("E541", message, flow.span, hint)


def _too_many(problem: Problem, outcome: Outcome, member: int) -> Diagnostic:
    method, y = problem.settings.method, outcome.end_states[:, member]
    index = int(abs(y).argmax())
    state, when = problem.program.outline.states[index], f"t = {outcome.end_times[member]:.6g}"
    limit = "if the population explodes, add a flow that limits it, or end the run with --until or a `stop`"
    if outcome.status[member] == Status.TOO_MANY:
        message = f"{state.name} grows without bound near {when}, where it is {y[index]:.6g}"
        return Diagnostic("E502", message, state.span, limit)
    steps = "jumps" if method == "gillespie" else "leaps"
    message = (
        f"at {when}, {state.name} has reached {y[index]:.6g}, and at this pace the run would take over "
        f"{STEP_BUDGETS[method].max_attempts:.1e} {steps}"
    )
    other = "for large numbers, use --method tau-leap" if method == "gillespie" else "try a larger --rtol"
    return Diagnostic("E542", message, state.span, f"{other}; {limit}")
