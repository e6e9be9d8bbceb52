"""Solves the members of a model with individuals, on several threads."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from lampdsl.codegen.kernels.agents.abi import KINDS, WIDTH, Op, Schedule, Slot
from lampdsl.errors import Diagnostic
from lampdsl.runtime.compilation import Kernel, Stepper, kernel
from lampdsl.runtime.memory import Memory, run_on_threads
from lampdsl.runtime.program import Program
from lampdsl.runtime.waiting import while_reporting
from lampdsl.solvers.agents import capacity
from lampdsl.solvers.agents.diagnosis import AgentOutcome, explain
from lampdsl.solvers.agents.steppers.workspace import Workspace
from lampdsl.solvers.constants import Status
from lampdsl.solvers.ode.fallbacks import Problem
from lampdsl.solvers.task import Floats, Members, Outcome, Progress

if TYPE_CHECKING:
    from lampdsl.codegen.kernels.agents.kernel import Phases
    from lampdsl.codegen.llvm.module import KernelSource

_SOURCES = (
    "solvers/agents/steppers",
    "codegen/kernels/agents/abi.py",
)
SIMULATE = Stepper("lampdsl.solvers.agents.steppers.integration", "simulate_individuals", _SOURCES)


def solve(problem: Problem, members: Members, y: Floats, progress: Progress) -> Outcome:
    """Fills `y`, which is [row, member, time]."""
    shared, loops, stepper = while_reporting(
        lambda: (*_kernels(problem.program), SIMULATE.load()), lambda: progress(math.nan)
    )
    schedule: Schedule = loops.details
    outcome = AgentOutcome(y, schedule)
    is_species = np.array([state.kind == "species" for state in problem.program.outline.states], bool)
    is_valid = np.isfinite(members.initial) & ~(is_species[:, None] & (members.initial < 0))
    outcome.status[~is_valid.all(axis=0)] = Status.BAD_START
    fields = {
        **_code_fields(shared, loops),
        **_member_fields(problem, members, outcome),
        "is_species": is_species,
    }
    steps = max(fields["output_steps"][-1], 1)

    def report() -> None:
        may_restart = fields["limit"] < capacity.limit_of(schedule)
        is_open = (outcome.status == Status.PENDING) | (may_restart & (outcome.status == Status.TOO_MANY))
        progress(np.where(is_open, outcome.step_counts / steps, 1).mean())

    for threads, limit in capacity.shares(schedule, min(problem.settings.threads, len(members))):
        outcome.status[outcome.status == Status.TOO_MANY] = Status.PENDING
        if (pending := np.flatnonzero(outcome.status == Status.PENDING)).size:
            queue = np.zeros(2, np.int64)
            fields |= {"queue": queue, "members": pending, "member_count": len(pending), "limit": limit}
            workspaces = [_thread_memory(fields, schedule) for _ in range(min(threads, len(pending)))]
            run_on_threads(stepper, workspaces, queue, report)
            del workspaces  # Before the next share is made.
    outcome.end_times[:], outcome.end_states[:] = problem.start + outcome.step_counts, fields["end_rows"].T
    outcome.fill_rest(problem.times)
    return outcome


def diagnose(problem: Problem, members: Members, outcome: Outcome, member: int) -> Diagnostic:
    assert isinstance(outcome, AgentOutcome)
    return explain(problem, members, outcome, member)


@lru_cache(maxsize=1)
def _phases(program: Program) -> "Phases":
    from lampdsl.codegen.kernels.agents.kernel import Phases

    return Phases(program.runnable)


def _describe(program: Program, _: int, width: int) -> tuple["KernelSource", Schedule]:
    from lampdsl.codegen.llvm.module import KernelSource, module_text, table_of

    phases = _phases(program)
    functions = {name: [code] for name, code in (phases.shared if width == 1 else phases.loops).items()}
    tables = [table_of(index, series) for index, series in enumerate(program.runnable.series)]
    return KernelSource(module_text(functions, tables, width), (), 0), phases.schedule


def _kernels(program: Program) -> tuple[Kernel, Kernel]:
    return kernel(program, _describe, 1), kernel(program, _describe, WIDTH)


def _code_fields(shared: Kernel, loops: Kernel) -> dict[str, Any]:
    schedule: Schedule = loops.details
    return {
        "phases": np.cumsum([0, *map(len, schedule.phases)]),
        "calls": [
            (
                call.op,
                (shared if call.op == Op.SHARED else loops).address(call.function),
                call.kind,
                call.litters.start,
                call.litters.stop,
            )
            for phase in schedule.phases
            for call in phase
        ],
        "table_count": KINDS + len(schedule.kinds) + len(schedule.litters),
        "kind_count": len(schedule.kinds),
        "kind_columns": [kind.columns for kind in schedule.kinds],
        "litter_functions": [loops.address(litter.function) for litter in schedule.litters],
        "litter_columns": [litter.columns for litter in schedule.litters],
        "slot_count": schedule.slots,
    }


def _member_fields(problem: Problem, members: Members, outcome: AgentOutcome) -> dict[str, Any]:
    given: dict[int, Any] = {
        **dict.fromkeys((Slot.TIME, Slot.START), problem.start),
        Slot.SPAN: problem.times[-1] - problem.start,
        Slot.SEED: problem.seed,
        Slot.RUN: 0 if members.runs is None else members.runs,
        Slot.STEP: -1,
        **dict(enumerate(members.initial, Slot.STATES)),
        **{slot: members.params[name] for name, slot in outcome.schedule.params.items()},
    }
    varied = {slot: value for slot, value in given.items() if np.ndim(value)}
    y = outcome.y
    return {
        "state_count": len(members.initial),
        "first_slots": [
            0 if slot in varied else given.get(slot, 0) for slot in range(outcome.schedule.slots)
        ],
        "varied_count": len(varied),
        "varied_slots": list(varied),
        "varied_values": np.ascontiguousarray(np.array(list(varied.values()), float).T),
        "output_count": len(problem.times),
        "output_steps": np.rint(problem.times - problem.start).astype(np.int64),
        "row_count": len(y),
        "out": y,
        "row_stride": y.strides[0] // y.itemsize,
        "member_stride": y.strides[1] // y.itemsize,
        "statuses": outcome.status,
        "culprits": outcome.culprits,
        "step_counts": outcome.step_counts,
        "faults": outcome.faults,
        "end_rows": np.zeros((len(members), len(y))),
    }


def _thread_memory(fields: dict[str, Any], schedule: Schedule) -> Memory:
    arena, cursors = capacity.tables(schedule, fields["limit"])
    # Spare doubles keep what a thread writes off the cache lines of the others.
    own = {"slots": np.zeros(schedule.slots + 16), "peaks": np.zeros(fields["state_count"] + 16)}
    return Memory(Workspace, {**fields, **own, "arena": arena, "cursors": np.pad(cursors, (0, 16))})
