"""The runs and equilibria that measures ask for. Each is found once, and kept while there is room."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.floats import Floats as Arithmetic
from lampdsl.analysis.claims.frame import SEED, Effort, Frame, Window
from lampdsl.analysis.claims.readings import Reader, states_read
from lampdsl.analysis.claims.watched_program import WatchedProgram, watched
from lampdsl.analysis.equilibria.listing import find_equilibria
from lampdsl.analysis.findings import EquilibriumSet
from lampdsl.analysis.reduction.tables import Tables
from lampdsl.errors import Diagnostic, RunError
from lampdsl.model.functions import Ceil, Equal, Floor, Modulo, Round
from lampdsl.model.notation import Notation
from lampdsl.model.rewriting import timed_expressions
from lampdsl.model.system import TIME, System, symbol
from lampdsl.model.transforms.running_maximum import IS_KEPT, MAXIMUM, SINCE
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.program import Program, Recipe, program_of
from lampdsl.runtime.reporting import Progress, no_progress
from lampdsl.simulation.changes import Given, Setup, prepare_each, with_changes_written_in
from lampdsl.simulation.failure_log import FailureLog
from lampdsl.simulation.run_options import Options, engine_for_many_runs
from lampdsl.simulation.solve import (
    Values,
    calibrate,
    initial_values,
    run_from,
    solve,
    solve_paths,
    switch_times,
)
from lampdsl.simulation.timeline import DEFAULT_POINTS, Timing
from lampdsl.simulation.trajectories import Trajectories
from lampdsl.solvers.base import Calibration
from lampdsl.solvers.dispatch import is_random

if TYPE_CHECKING:
    from lampdsl.simulation.cluster.workers import Workers

T = TypeVar("T")

# Up to so many states, one run keeps the paths of all, for all the measures of it.
_MAX_SHARED_STATES = 16
_OUTPUTS_OF_A_SWEEP = 33
_MAX_KEPT_VALUES = 50_000_000
# Up to so many rows, a model that steps is run once to its end, for all the measures of it.
_MAX_SHARED_ROWS = 1_000_000
# SciPy needs no compiler, but a measure solves many times. After one slow solve, the wait is worth it.
_SLOW_SECONDS = 1.0
_NUDGE = 1 + 2.0**-50


@dataclass(frozen=True)
class Solved:
    """`fault` says why the first member that failed did so."""

    trajectories: Trajectories
    fault: Diagnostic | None
    warnings: tuple[Diagnostic, ...]

    @cached_property
    def lets(self) -> dict[str, Floats]:
        return self.trajectories.lets()

    @property
    def size(self) -> int:
        outline = self.trajectories.problem.outline
        return (
            len(self.trajectories.chosen)
            * len(self.trajectories.times)
            * (len(self.trajectories.y) + len(outline.lets))
        )

    def column(self, name: str, times: Floats) -> Floats:
        """Gives its values as [point, run, time]. For a run that has stopped, time stands still."""
        trajectories = self.trajectories
        if name == TIME.name:
            values = np.where(
                trajectories.is_valid(),
                np.minimum(trajectories.times, trajectories.end_times[:, None]),
                np.nan,
            )
        else:
            values = states[name] if name in (states := trajectories.states()) else self.lets[name]
        if len(times) < len(trajectories.times):
            values = values[:, np.searchsorted(trajectories.times, times - 1e-6)]
        return values.reshape(*trajectories.shape, -1)


@dataclass(frozen=True)
class Recorded:
    """It is to paths what `Solved` is to trajectories."""

    reader: Reader
    fault: Diagnostic | None
    warnings: tuple[Diagnostic, ...]

    @property
    def size(self) -> int:
        pieces = self.reader.paths.pieces
        return pieces.coefficients.size + 5 * len(pieces.starts)


class Runs:
    """Solves and caches the runs of one model.

    `given`, `start` and `until` are as for `simulate`; a measure's own values win.
    """

    def __init__(
        self,
        program: Program,
        given: Given | None = None,
        start: float | None = None,
        until: float | None = None,
        seed: int = SEED,
        threads: int | None = None,
        progress: Progress = no_progress,
    ) -> None:
        self.program, self.seed, self.progress = program, seed, progress
        self._given, self._start, self._until, self._threads = dict(given or {}), start, until, threads
        self.workers: Workers | None = None
        self.has_spared_workers = False
        self._solved: dict[object, Solved | Recorded] = {}
        self._equilibria: dict[object, EquilibriumSet] = {}
        self._steps: dict[object, Calibration] = {}
        self._engine = "auto"

    def setup(self, frame: Frame, program: Program | None = None) -> Setup:
        given = {name: value for name, value in self._given.items() if name not in frame.values}
        vary = dict.fromkeys(frame.values, (0.0,)) or None
        return prepare_each(program or self.program, frame.scenario, given, vary)[None]

    def system(self, frame: Frame) -> System:
        return self.setup(frame).program.system

    def constants(self, frame: Frame, states: dict[str, Floats] | None = None) -> Arithmetic:
        """Gives an expression a value at each point."""
        setup = self.setup(frame)
        system, given = setup.program.system, {**setup.numbers, **frame.values}
        tables = Tables(system)
        definitions = {each.symbol: tables(each.value) for each in (*system.params, *system.lets)}
        values = {symbol(name): np.asarray(v) for name, v in given.items() if symbol(name) in definitions}
        if states is not None:
            values |= {symbol(name): value for name, value in states.items()}
            definitions |= {symbol(delay.name): symbol(delay.state) for delay in system.delays}
        return Arithmetic(values, definitions)

    def span(self, frame: Frame) -> tuple[Floats | float, Floats | float | None]:
        """Gives the start and the end at each point. A model may have no end."""
        ends, value = self.system(frame).time, self.constants(frame)
        start = self._start if self._start is not None else value(ends[0]) if ends else 0.0
        return start, self._until if self._until is not None else value(ends[1]) if ends else None

    def method(self, frame: Frame) -> str:
        """The runs of a model that is random only through its flows are those of Gillespie's method."""
        return "gillespie" if frame.in_runs and not is_random(self.program.outline, "auto") else "auto"

    def is_random(self, frame: Frame) -> bool:
        return is_random(self.program.outline, self.method(frame))

    def is_jagged(self, frame: Frame) -> bool:
        """Tells whether a closer look at a path only finds more detail."""
        return self.program.outline.has_noise or self.method(frame) != "auto"

    def equilibria(self, frame: Frame) -> Iterator[EquilibriumSet]:
        """Yields them at each point. Raises RunError."""
        for point in range(frame.points):
            given = self._given | {name: float(values[point]) for name, values in frame.values.items()}
            if (key := (frame.scenario, tuple(given.items()))) not in self._equilibria:
                self.progress(np.nan)
                program = with_changes_written_in(self.program, frame.scenario, given)
                self._equilibria[key] = find_equilibria(program.system, partial(run_from, program))
            yield self._equilibria[key]

    def pulse_times(self, frame: Frame, until: float, value: Expr) -> Floats:
        """Gives the times at which the value jumps or has a pulse, by what it reads of the time itself."""
        setup = self.setup(frame, self.recording(value, is_summed=True)[0])
        timing = Timing(self._start_of(frame), until, last_only=True)
        return switch_times(setup.program, _values(setup, frame), timing, frame.points)

    def recording(self, value: Expr, is_summed: bool = False) -> tuple[Program, str]:
        """Gives the model with a let for what is no column of it, such as a delay; and the name of that let.

        With `is_summed` it is a state instead, whose rate is the value.
        """
        (main, *others), system = self.program.recipe.sources, self.program.system
        name = "measured"
        while name in main.text or any(name in other.text for other in others):
            name += "_"
        left = f"state {name} = 0; {name}'" if is_summed else f"let {name}"
        text = f"{main.text}\n{left} = {Notation(system.written or system).text(value)}\n"
        return program_of(Recipe((replace(main, text=text), *others))), name

    def solve(self, frame: Frame, effort: Effort, program: Program | None = None) -> Solved:
        """It has the frame's times, and perhaps more. Raises RunError and UsageError."""
        return self._solve(self.setup(frame, program), frame, effort)

    def running_maximum(
        self, frame: Frame, effort: Effort, program: Program | None, value: Expr, window: Window
    ) -> tuple[Floats, float]:
        """Gives that of a jagged run as [point, run], or −inf; and the step of one with noise."""
        setup, times = self.setup(frame, program), np.array(window[1:])
        setup = replace(setup, program=watched(setup.program.recipe, value))
        frame = replace(frame, times=times)
        solved = self._solve(replace(setup, numbers={**setup.numbers, SINCE: window[0]}), frame, effort)
        maximum, is_kept = (solved.column(name, times)[..., 0] for name in (MAXIMUM, IS_KEPT))
        return np.where(is_kept == 0, -np.inf, maximum), solved.trajectories.problem.settings.dt or 0.0

    def drawn_starts(self, frame: Frame, runs: int) -> Floats:
        """Gives the initial values as [state, point, run]."""
        setup, start = self.setup(frame), self._start_of(frame)
        timing, options = Timing(start, start + 1, last_only=True), Options(runs=runs, seed=self.seed)
        values = {name: np.broadcast_to(v, frame.points) for name, v in _values(setup, frame).items()}
        return initial_values(setup.program, values, timing, options).reshape(-1, frame.points, runs)

    def _solve(self, setup: Setup, frame: Frame, effort: Effort) -> Solved:
        assert frame.times is not None
        outline, times = setup.program.outline, frame.times
        start, ends = self._start_of(frame), self.span(frame)[1]
        end = max(times[-1], -np.inf if ends is None else np.max(ends))
        runs = effort.runs if self.is_random(frame) else None
        if outline.is_discrete and frame.points == 1 and (end - start) * (runs or 1) <= _MAX_SHARED_ROWS:
            times = start + np.arange(round(end - start) + 1.0)
        rtol = None if outline.is_discrete or self.is_jagged(frame) else effort.rtol
        is_nudged = effort.is_rough and outline.is_discrete and not runs and _is_smooth(setup.program.system)
        key = (setup.program, tuple(setup.numbers.items()), frame.key, times.tobytes(), runs, rtol, is_nudged)
        if key not in self._solved:
            options = Options(
                self.method(frame),
                rtol=rtol,
                engine=self._engine,
                threads=self._threads,
                runs=runs,
                seed=self.seed,
            )
            values, timing = _values(setup, frame), Timing.at(start, times)
            doubts: tuple[Diagnostic, ...] = ()
            if outline.has_noise:
                step = self._step(setup.program, values, Timing(start, end, last_only=True), options, frame)
                options, doubts = replace(options, dt=step.problem.settings.dt or 1.0), step.warnings
            if is_nudged:
                values |= _nudged(setup.program, initial_values(setup.program, values, timing, options))
            solver = partial(solve, setup.program, values, timing, options, self._waiting)
            if isinstance(setup.program, WatchedProgram):  # The plain run tells of all faults and doubts.
                self._keep(key, Solved(solver(points=frame.points), None, ()))
            else:
                trajectories, fault, warnings = self._run(partial(solver, workers=self.workers), runs, frame)
                self._keep(key, Solved(trajectories, fault, (*doubts, *warnings)))
        return cast(Solved, self._recalled(key))

    def _step(
        self, program: Program, values: Values, whole: Timing, options: Options, frame: Frame
    ) -> Calibration:
        """Gives one step for all the measures of a run, so that they see the same paths."""
        if (key := (frame.key, whole.until)) not in self._steps:
            self._steps[key] = calibrate(program, values, whole, options, self._waiting)
        return self._steps[key]

    def paths(
        self, frame: Frame, effort: Effort, program: Program | None, reads: Sequence[Expr], window: Window
    ) -> Recorded:
        """Solves a model without noise or jumps, for its `reads` at any time. Raises as `solve` does."""
        setup, self.has_spared_workers = self.setup(frame, program), self.workers is not None
        system, runs = setup.program.runnable, effort.runs if self.is_random(frame) else None
        is_small = len(system.states) <= _MAX_SHARED_STATES or setup.program.recipe.sensitivities
        is_shared = is_small and frame.points == 1 and not runs
        states = tuple(range(len(system.states)) if is_shared else states_read(system, reads))
        if (
            key := (setup.program.recipe.key, frame.key, window, states, runs, effort.rtol)
        ) not in self._solved:
            options = Options(
                rtol=effort.rtol, engine=self._engine, threads=self._threads, runs=runs, seed=self.seed
            )
            # The checks of a run, and the choice of a quadrature, look at its outputs.
            times = np.linspace(*window, DEFAULT_POINTS if frame.points == 1 else _OUTPUTS_OF_A_SWEEP)
            arguments = setup.program, _values(setup, frame), Timing.at(self._start_of(frame), times), options
            solver = partial(solve_paths, *arguments, states, self._waiting)
            paths, fault, warnings = self._run(solver, runs, frame)
            self._keep(key, Recorded(Reader(paths), fault, warnings))
        return cast(Recorded, self._recalled(key))

    def _start_of(self, frame: Frame) -> float:
        if np.ptp(starts := self.span(frame)[0]) > 0:
            raise RunError(Diagnostic("E746", "the start of the run cannot be varied here"))
        return float(np.min(starts))

    def _run(
        self, solver: Callable[..., T], runs: int | None, frame: Frame
    ) -> tuple[T, Diagnostic | None, tuple[Diagnostic, ...]]:
        """Gives what it finds, the cause of the first failure, and the warnings."""

        def naming(member: int) -> str:
            point, run = divmod(member, runs or 1)
            words = [f"in the scenario {frame.scenario}"] * bool(frame.scenario)
            words += [f"with {name} = {values[point]:.6g}" for name, values in frame.values.items()]
            return ", ".join(words + [f"in run {run} of seed {self.seed}"] * bool(runs))

        began, log = time.thread_time(), FailureLog(frame.points * (runs or 1), "runs")
        found = solver(points=frame.points, log=log, naming=naming)
        if time.thread_time() - began > _SLOW_SECONDS:
            self._engine = engine_for_many_runs()
        if not log.failed:
            return found, None, tuple(log.warnings(""))
        fault = log.errors()[0]
        return found, replace(fault, message=fault.message.split(" runs failed: ", 1)[-1]), ()

    def _recalled(self, key: object) -> Solved | Recorded:
        self._solved[key] = self._solved.pop(key)  # The oldest goes first.
        return self._solved[key]

    def _waiting(self, _: float) -> None:
        self.progress(np.nan)

    def _keep(self, key: object, solved: Solved | Recorded) -> None:
        while self._solved and solved.size + sum(s.size for s in self._solved.values()) > _MAX_KEPT_VALUES:
            del self._solved[next(iter(self._solved))]
        self._solved[key] = solved


def _values(setup: Setup, frame: Frame) -> dict[str, Floats | float]:
    return {**setup.numbers, **frame.values}


def _is_smooth(system: System) -> bool:
    """A map that counts would take a nudge for a change."""
    values = (*timed_expressions(system), *(let.value for let in system.lets))
    return not any(value.has(Equal, Floor, Ceil, Round, Modulo) for value in values)


def _nudged(program: Program, initial: Floats) -> dict[str, Floats]:
    """Starts a few roundings away. That is lost again, unless the map is chaotic."""
    return {
        s.name: row * _NUDGE for s, row in zip(program.outline.states, initial, strict=True) if not s.private
    }
