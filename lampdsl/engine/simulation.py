"""From a call to its numbers: the members, their tolerance, the runs, and what went wrong."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lampdsl.engine import accuracy
from lampdsl.engine.attempts import Problem, solve
from lampdsl.engine.batch import Batch, LazyColumns
from lampdsl.engine.changes import Setup, for_parameters
from lampdsl.engine.failures import FailureTally
from lampdsl.engine.program import Program
from lampdsl.engine.series_check import check_series
from lampdsl.engine.settings import Options, Settings, settle
from lampdsl.engine.task import Flags, Floats, Ints, Members, Progress
from lampdsl.engine.timeline import Timing, check_size, output_times, span_of
from lampdsl.errors import Diagnostic, RunError

Values = Callable[[Ints], Mapping[str, Floats | float]]

# Members are solved in blocks, so that memory follows the output and not the work.
_BLOCK_STATES = 200_000
_BLOCK_WITH_OWN_STOPS = 1024
_LET_BLOCK_VALUES = 200_000
# The members of a sweep on which its tolerance is calibrated.
_PROBES = 32
_FIXED_STEP_RTOL = 1e-10
_ANALYSIS_RTOL = 1e-8
_START = "t.start"


def run_grid(setup: Setup, timing: Timing, options: Options, progress: Progress) -> Batch:
    """Raises RunError if every member fails."""
    program, count = setup.program, math.prod(setup.shape)
    check_size(float(min(count, 10**300)) * (len(program.outline.columns) + 1), "the result")
    batch, tally = _run_members(program, count, setup.given, setup.axes, timing, options, progress)
    if tally.count == count:
        raise RunError(*tally.errors(count))
    undefined = () if setup.axes else _undefined_lets(program, batch.t, batch.lets)
    recipe = program.recipe
    changes = "; ".join(f"{name} = {value}" for name, value in (*recipe.changes, *setup.numbers.items()))
    described = {"scenario": recipe.scenario, "set": changes}
    return replace(
        batch,
        failed_at=batch.failed_at.reshape(setup.shape),
        warnings=(*tally.warnings(count), *batch.warnings, *undefined),
        settings={**batch.settings, **{key: value for key, value in described.items() if value}},
    )


def _run_members(
    program: Program,
    count: int,
    values: Values,
    axes: Mapping[str, Floats],
    timing: Timing,
    options: Options,
    progress: Progress,
) -> tuple[Batch, FailureTally]:
    """`values` gives what is set in some of the `count` members."""
    outline, module = program.outline, program.module
    with np.errstate(all="ignore"):
        params = module.parameters(**for_parameters(outline, values(np.arange(count))))
        start, until = span_of(timing, module.time_span(params) if hasattr(module, "time_span") else None)
        if _START in params:
            params[_START] = np.float64(start)
    times = output_times(timing, start, until, count * (len(outline.states) + len(outline.lets) + 1))
    problem = Problem(program, start, times, settle(options, count, len(outline.states), until - start))

    def members(chosen: Ints) -> Members:
        own = {name: value[chosen] if np.ndim(value) else value for name, value in params.items()}
        starts = {name: value for name, value in values(chosen).items() if name in module.STATES}
        with np.errstate(all="ignore"):
            initial = module.initial(own, start, **starts)
        return Members(own, np.broadcast_to(initial.T, (len(chosen), len(initial))).T.copy())

    tally = FailureTally(axes)
    check_series(problem, params)
    doubts: list[Diagnostic] = []
    if outline.has_integrals:
        problem, doubts = accuracy.converge_quadrature(problem, members(_probes(count)), progress)
    y, end_times, succeeded, rtol = _solve_all(problem, count, members, tally, doubts, progress)
    if not axes and count == 1 and succeeded[0] and end_times[0] < until:  # One run that stops ends there.
        times = np.append(times[times < end_times[0]], end_times[0])
        y = y[:, :, : len(times)]
    batch = Batch(
        outline=outline,
        t=times,
        axes=axes,
        failed_at=np.where(succeeded, np.nan, end_times),
        warnings=tuple(doubts),
        settings=_described(problem.settings, rtol),
        states={state.name: rows for state, rows in zip(outline.states, y, strict=False)},
        lets=LazyColumns(lambda: _observe(problem.program, times, end_times, y, params)),
        params=params,
    )
    return batch, tally


def _probes(count: int) -> Ints:
    # Spread by the golden ratio, the probes do not fall into step with the rows of a grid.
    spread = (np.arange(_PROBES - 1) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(np.int64)
    return np.arange(count) if count <= _PROBES else np.union1d(spread, [count - 1])


def _solve_all(
    problem: Problem,
    count: int,
    members: Callable[[Ints], Members],
    tally: FailureTally,
    doubts: list[Diagnostic],
    progress: Progress,
) -> tuple[Floats, Floats, Flags, float]:
    """The values, each member's end time and whether it succeeded, and the tolerance that was used."""
    settings, outline = problem.settings, problem.program.outline
    rtol, probe_share = settings.rtol or _FIXED_STEP_RTOL, 0.0
    if settings.rtol is None and not settings.dt:
        probes = members(_probes(count))
        probe_share = 1.0 if count <= _PROBES else 2 * _PROBES / (2 * _PROBES + count)
        calibration = accuracy.calibrate(problem, probes, lambda share: progress(probe_share * share))
        rtol = calibration.rtol if count <= _PROBES else calibration.sufficient_rtol
        doubts += [calibration.warning] if calibration.warning else []
        if count <= _PROBES:
            outcome = calibration.outcome
            tally.add(problem, probes, outcome, 0)
            progress(1.0)
            return outcome.y, outcome.end_times, outcome.succeeded, rtol

    rows = len(outline.states) + len(outline.extras)
    y, end_times, succeeded = (
        np.empty((rows, count, len(problem.times))),
        np.empty(count),
        np.empty(count, bool),
    )
    has_stops = problem.program.stop_finder(with_landmarks=not settings.dt) is not None
    size = _BLOCK_WITH_OWN_STOPS * settings.threads if has_stops else max(_BLOCK_STATES // max(rows, 1), 256)
    for first in range(0, count, size):
        block = members(np.arange(first, min(first + size, count)))

        def report(share: float, first: int = first, length: int = len(block)) -> None:
            progress(probe_share + (1 - probe_share) * (first + share * length) / count)

        outcome = solve(problem, block, rtol, y[:, first : first + size], report)
        tally.add(problem, block, outcome, first)
        end_times[first : first + size], succeeded[first : first + size] = (
            outcome.end_times,
            outcome.succeeded,
        )
        report(1.0)
    return y, end_times, succeeded, rtol


def _observe(
    program: Program, times: Floats, end_times: Floats, y: Floats, params: Mapping[str, Floats]
) -> dict[str, Floats]:
    lets = {let.name: np.empty(y.shape[1:]) for let in program.outline.lets if not let.private}
    size = max(_LET_BLOCK_VALUES // len(times), 1)
    for first in range(0, y.shape[1], size):
        block = slice(first, first + size)
        own = {name: value[block, None] if np.ndim(value) else value for name, value in params.items()}
        # For a member that has stopped, time stands still as well.
        found = program.observe(np.minimum(times, end_times[block, None]), y[:, block], own)
        has_failed = np.isnan(y[:1, block]).any(axis=0)
        for name, values in found.items():
            lets[name][block] = np.where(has_failed, np.nan, values)
    return lets


def _undefined_lets(program: Program, times: Floats, lets: Mapping[str, Floats]) -> list[Diagnostic]:
    found = []
    for name, values in lets.items():
        if (undefined := np.isnan(values[0])).any():
            message = f"{name} is not a number in {undefined.sum()} of the rows, first at t = {times[undefined][0]:.6g}"
            hint = "guard the division, root or logarithm with `… if … else …`"
            found.append(Diagnostic("W503", message, program.outline.entries[name].span, hint))
    return found[:5]


def _described(settings: Settings, rtol: float) -> dict[str, str | float]:
    steps = {"dt": settings.dt} if settings.dt else {"rtol": rtol}
    atol = {} if settings.atol is None else {"atol": settings.atol}
    return {"engine": settings.engine, "method": settings.method, **steps, **atol}


def run_from(
    program: Program,
    initial: Mapping[str, ArrayLike] | None = None,
    until: float | None = None,
    points: int = 201,
) -> tuple[Floats, Floats]:
    """For the analyses: the times, and the states as [state, member, time] with NaN after a failure."""
    starts = {name: np.array(values, float, ndmin=1) for name, values in (initial or {}).items()}
    count = max(map(len, starts.values()), default=1)

    def values(chosen: Ints) -> dict[str, Floats]:
        return {name: np.broadcast_to(start, count)[chosen] for name, start in starts.items()}

    options = Options(rtol=_ANALYSIS_RTOL, engine="scipy" if count <= _PROBES else "auto")
    batch, _ = _run_members(program, count, values, {}, Timing(None, until, points), options, lambda _: None)
    return batch.t, np.array([*batch.states.values()])
