"""The one entry for analyses: solve these members at these times.

Each of the `values` is a number, or has one for each point. A random model runs with seed 0 if none is given.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.program import Program
from lampdsl.runtime.reporting import Progress, no_progress
from lampdsl.simulation.chunking import solve_blocks
from lampdsl.simulation.failure_log import FailureLog
from lampdsl.simulation.paths import Paths, record_paths
from lampdsl.simulation.plan import PROBES, Plan, calibrated, draft
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.timeline import Timing
from lampdsl.simulation.trajectories import Trajectories, solve_trajectories
from lampdsl.solvers.base import Calibration
from lampdsl.solvers.discontinuities import find_tstops
from lampdsl.solvers.dispatch import is_random
from lampdsl.solvers.problem import Signal

if TYPE_CHECKING:
    from lampdsl.simulation.cluster.workers import Workers
    from lampdsl.simulation.tracking import Tracks

Values: TypeAlias = Mapping[str, Floats | float]

_ANALYSIS_RTOL = 1e-8


def solve(
    program: Program,
    values: Values,
    timing: Timing,
    options: Options,
    progress: Progress = no_progress,
    *,
    points: int | None = None,
    calibrates: bool = True,
    log: FailureLog | None = None,
    naming: Callable[[int], str] = lambda _: "",
    workers: Workers | None = None,
) -> Trajectories:
    """Solves the members, with NaN after a failure.

    Only with a `log` are failures explained and warnings kept. The count of `points` follows from the values,
    unless it is given. Unless it `calibrates`, the options must give the tolerance or the step, and the
    quadrature stays as it is.
    """
    plan = _draft(program, values, timing, options, points)
    plan = calibrated(plan, progress) if calibrates else plan
    everyone = np.arange(len(plan))
    if log is None:
        return solve_trajectories(plan, everyone, lambda _: None, progress)
    log.warn(plan.warnings)
    (trajectories,) = solve_blocks(plan, log, progress, blocks=[everyone], naming=naming, workers=workers)
    return trajectories


def calibrate(
    program: Program, values: Values, timing: Timing, options: Options, progress: Progress
) -> Calibration:
    """Gives the tolerance, the step and the quadrature that `solve` would choose."""
    plan = calibrated(_draft(program, values, timing, options), progress)
    return Calibration(plan.problem, plan.warnings)


def initial_values(program: Program, values: Values, timing: Timing, options: Options) -> Floats:
    """Gives the initial values as [state, member]."""
    plan = _draft(program, values, timing, options)
    return plan.members(*np.divmod(np.arange(len(plan)), plan.runs)).initial


def solve_paths(
    program: Program,
    values: Values,
    timing: Timing,
    options: Options,
    states: Sequence[int],
    progress: Progress,
    *,
    points: int,
    log: FailureLog,
    naming: Callable[[int], str],
) -> Paths:
    """Solves members without noise or jumps, at the options' tolerance, for the dense output of `states`."""
    plan = _draft(program, values, timing, replace(options, needs_dense_output=True), points)
    if program.outline.has_integrals:
        plan = calibrated(plan, progress)
    log.warn(plan.warnings)
    return record_paths(plan, states, log, naming, progress)


def solve_tracks(
    program: Program,
    values: Values,
    timing: Timing,
    options: Options,
    signal: Signal,
    levels: Floats | None,
    progress: Progress,
    *,
    points: int,
    log: FailureLog,
    naming: Callable[[int], str],
) -> Tracks:
    """Works as `solve_paths`, but keeps only what the native engine finds of the signal."""
    from lampdsl.simulation.tracking import track

    plan = _draft(program, values, timing, options, points)
    if program.outline.has_integrals:
        plan = calibrated(plan, progress)
    log.warn(plan.warnings)
    return track(plan, signal, levels, log, naming, progress)


def switch_times(program: Program, values: Values, timing: Timing, points: int) -> Floats:
    """Gives the times at which the rates jump or have a pulse, at any of the points."""
    plan = _draft(program, values, timing, Options(), points)
    members = plan.members(np.arange(points), np.zeros(points, np.int64))
    return find_tstops(program, members, plan.problem.start, plan.problem.end, with_landmarks=True).times


def run_from(
    program: Program,
    initial: Mapping[str, ArrayLike] | None = None,
    until: float | None = None,
    points: int = 201,
) -> tuple[Floats, Floats]:
    """Gives the times, and the states as [state, member, time], with the options that suit a quick look."""
    starts = {name: np.array(values, float, ndmin=1) for name, values in (initial or {}).items()}
    count, outline = _point_count(starts), program.outline
    has_tolerance = not (outline.is_discrete or outline.has_noise)
    engine = "scipy" if has_tolerance and count <= PROBES and _suits_scipy(program) else "auto"
    options = Options(rtol=_ANALYSIS_RTOL if has_tolerance else None, engine=engine)
    starts = {name: np.broadcast_to(start, count) for name, start in starts.items()}
    trajectories = solve(program, starts, Timing(None, until, points), options)
    return trajectories.times, trajectories.y[: len(outline.states)]


def _suits_scipy(program: Program) -> bool:
    return not (program.outline.delays or program.outline.has_draws)


def _point_count(values: Values) -> int:
    return max(map(np.size, values.values()), default=1)


def _draft(
    program: Program, values: Values, timing: Timing, options: Options, points: int | None = None
) -> Plan:
    def at(points: Ints) -> Values:
        return {
            name: value[points] if isinstance(value, np.ndarray) else value for name, value in values.items()
        }

    has_seed = options.runs is not None or is_random(program.outline, options.method)
    options, points = (
        replace(options, seed=options.seed or 0 if has_seed else None),
        points or _point_count(values),
    )
    plan = draft(program, points, at, timing, options, points * (options.runs or 1))
    return plan if options.draw_numbers is None else replace(plan, draw_numbers=options.draw_numbers)
