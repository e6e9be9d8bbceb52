"""Solves individual-based models. A thread runs one member at a time, with its individuals in the lanes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from lampdsl.codegen.abi import TIME, Status
from lampdsl.codegen.kernels.agents.abi import KINDS, WIDTH, Op, Phase, Schedule, Slot
from lampdsl.errors import Diagnostic
from lampdsl.runtime.compilation import Kernel, kernel
from lampdsl.runtime.memory import Fields, Layout, Memory, PerThread
from lampdsl.runtime.program import Program
from lampdsl.runtime.stepper import Stepper
from lampdsl.solvers.agents import capacity
from lampdsl.solvers.agents.diagnosis import FAULT, explain
from lampdsl.solvers.agents.steppers.workspace import FAULT_FIELDS, Calls, Population, Workspace
from lampdsl.solvers.base import Solver
from lampdsl.solvers.counted_warnings import LEAST, SHARE, CountedWarning
from lampdsl.solvers.driver import Driver
from lampdsl.solvers.members import Members
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem
from lampdsl.solvers.task import Task

if TYPE_CHECKING:
    from lampdsl.codegen.kernels.agents.kernel import Phases
    from lampdsl.codegen.llvm.module import KernelSource

_SIMULATE = Stepper(f"{__package__}.steppers.integration", "simulate_individuals")


class AgentSolver(Solver):
    name, lanes = "agents", 1

    def advance(self, task: Task) -> None:
        program = task.problem.program
        shared, loops, stepper = task.when_compiled(
            self.name,
            lambda: (kernel(program, _describe, 1), kernel(program, _describe, WIDTH), _SIMULATE.load()),
        )
        for threads, limit in capacity.shares(loops.details, min(task.problem.settings.threads, len(task))):
            if task:
                share = replace(task, problem=task.problem.with_settings(threads=threads))
                _run(share, stepper, _calls(shared, loops), loops.details, limit)
            task = task.ended_with(Status.TOO_MANY)

    def explain_own(self, problem: Problem, members: Members, outcome: Outcome, member: int) -> Diagnostic:
        return explain(problem, kernel(problem.program, _describe, WIDTH).details, outcome, member)

    def warnings(
        self, problem: Problem, members: Members, outcome: Outcome, runs: int
    ) -> list[Diagnostic | CountedWarning]:
        return [*_means_over_nobody(problem, outcome)] if problem.is_summarised else []


SOLVER = AgentSolver()


def _means_over_nobody(problem: Problem, outcome: Outcome) -> Iterator[CountedWarning]:
    """In one run, such a mean is plainly 0. In a summary, nothing shows that those zeros are in it."""
    outline = problem.outline
    for name, census in kernel(problem.program, _describe, WIDTH).details.means.items():
        counts = outcome.y[len(outline.states) + outline.extras.index(census)]
        is_gone = (counts == 0) & np.logical_or.accumulate(counts > 0, axis=-1)
        if runs := int(np.count_nonzero(is_gone.any(axis=-1))):
            message = (
                f"{name} is a mean over nobody{SHARE}, first at t = {LEAST}; the summary counts that as 0"
            )
            hint = "for a mean over the living, summarise a `sum` and a `count`, and divide their means"
            first = float(problem.times[is_gone.any(axis=0).argmax()])
            yield CountedWarning(Diagnostic("W560", message, outline.entries[name].span, hint), runs, first)


@lru_cache(maxsize=1)
def _phases(program: Program) -> Phases:
    from lampdsl.codegen.kernels.agents.kernel import Phases

    return Phases(program.runnable)


def _describe(program: Program, width: int) -> tuple[KernelSource, Schedule]:
    from lampdsl.codegen.llvm.module import KernelSource, module_text

    phases = _phases(program)
    functions = {name: [code] for name, code in (phases.shared if width == 1 else phases.loops).items()}
    text = module_text(functions, phases.equations.system.series, width)
    return KernelSource(text, (), 0, tuple(functions)), phases.schedule


def _calls(shared: Kernel[Schedule], loops: Kernel[Schedule]) -> Calls:
    schedule = loops.details
    return Calls(
        phases=np.cumsum([0, *map(len, schedule.phases)]),
        calls=[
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
        has_events=bool(schedule.phases[Phase.EVENTS]),
        table_count=KINDS + len(schedule.kinds) + len(schedule.litters),
        kind_count=len(schedule.kinds),
        kind_columns=[kind.columns for kind in schedule.kinds],
        litter_functions=[loops.address(litter.function) for litter in schedule.litters],
        litter_columns=[litter.columns for litter in schedule.litters],
    )


def _run(task: Task, stepper: Callable[[int], None], calls: Calls, schedule: Schedule, limit: int) -> None:
    """A member may have `limit` individuals of each kind."""
    problem, members, outcome, driver = (
        task.problem,
        task.members,
        task.outcome,
        Driver(Layout(Workspace, width=1), task),
    )
    n, now = len(members.initial), driver.layout.lanes("now")
    slots, peaks = driver.layout.doubles(schedule.slots), driver.layout.doubles(n)
    driver.reset(slots, 0.0)
    driver.give_inputs(slots)
    for name, slot in schedule.params.items():
        driver.give(slots[slot], [members.params[name]])
    driver.reset(slots[TIME], task.begin)
    driver.reset(now, task.begin)
    driver.carry("step", slots[Slot.STEP], -1.0)
    driver.carry("states", slots[Slot.STATES : Slot.STATES + n], members.initial)
    driver.carry("peaks", peaks, members.initial)
    for name, slot in schedule.discrete.items():
        driver.carry(name, slots[slot])
    driver.log_from(slots[Slot.STATES : Slot.STATES + n], slots[min(schedule.discrete.values(), default=0)])
    driver.report(now, outcome.end_times)
    driver.report(slots[Slot.STATES : Slot.STATES + problem.row_count], outcome.end_states)
    driver.report(slots[Slot.FAULT : Slot.STATES], outcome.table(FAULT, FAULT_FIELDS), only_failures=True)
    cursors, size = capacity.cursors(schedule, limit)
    population = Population(
        state_count=n,
        is_species=problem.outline.is_species,
        limit=limit,
        saved=[each.ctypes.data for each in members.state.saved["individuals"]] if members.state else [],
        slots=slots,
        peaks=peaks,
        arena=PerThread(lambda: capacity.arena(size, limit)),
        # Spare numbers keep what a thread writes off the cache lines of the others.
        cursors=PerThread(lambda: np.pad(cursors, (0, 16))),
    )
    save = _saver(task, schedule) if problem.is_resumable else None
    driver.run(stepper, [Fields(Workspace, calls, population)], slots[TIME], after_member=save)


def _saver(task: Task, schedule: Schedule) -> Callable[[Memory], None]:
    saved = task.outcome.to_save("individuals", dtype=object)

    def save(ws: Memory) -> None:
        if ws.fields.status[0] == Status.DONE:
            index = ws.arrays["places"][0] // len(task.problem.times)
            saved[index] = capacity.individuals(schedule, ws.arrays["arena"], ws.arrays["cursors"])

    return save
