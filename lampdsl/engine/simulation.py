"""From a call to its numbers: a plan for each scenario, its members solved, and what went wrong."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lampdsl.engine.batch import Batch, Grid, LazyColumns
from lampdsl.engine.changes import Setup
from lampdsl.engine.paths import Paths, solve_paths
from lampdsl.engine.plan import PROBES, Plan, calibrated, draft, within
from lampdsl.engine.program import Program
from lampdsl.engine.settings import Options, refuse, with_seed
from lampdsl.engine.summary import EXAMPLES, STATISTICS, Summary, joined, summarise
from lampdsl.engine.tally import Tally
from lampdsl.engine.task import Floats, Ints, Progress
from lampdsl.engine.timeline import Timing
from lampdsl.errors import Diagnostic, RunError

_ANALYSIS_RTOL = 1e-8


def run_grid(
    setups: Mapping[str | None, Setup], timing: Timing, options: Options, progress: Progress
) -> Batch:
    """`setups` is as `changes.prepare_each` gives it. Raises RunError if every member fails."""
    first = next(iter(setups.values()))
    options = with_seed(options, [first.declared, *(setup.program.outline for setup in setups.values())])
    grid = Grid(tuple(label for label in setups if label), first.axes, options.runs)
    plans = _plans(setups, timing, options, progress)
    tally = Tally(sum(map(len, plans)), "runs" if options.runs else "members")

    paths: list[Paths] = []
    summaries: list[Summary] = []
    for index, plan in enumerate(plans):
        report = within(
            within(progress, plan.calibration_share, 1), *np.divide([index, index + 1], len(plans))
        )
        examine = partial(tally.add, naming=partial(_naming, grid, options.seed, index * len(plan)))
        tally.doubt(plan.doubts)
        if options.summary:
            summary, doubts = summarise(plan, examine, report)
            summaries.append(summary)
            tally.doubt(doubts)
        else:
            paths.append(solve_paths(plan, np.arange(len(plan)), examine, report))
    if tally.failed == tally.total:
        raise RunError(*tally.errors())

    batch = _summarised(grid, plans, summaries) if options.summary else _kept(grid, plans, paths)
    if not batch.shape and not options.summary:
        tally.doubt(_undefined_lets(batch))
    warnings = tally.warnings("the summary leaves them out" if options.summary else "their values are NaN")
    settings = {**_described(plans, first, grid, options), **batch.settings}
    return replace(batch, warnings=tuple(warnings), settings=settings)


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

    outline = program.outline
    has_tolerance = not (outline.is_discrete or outline.has_noise)
    suits_scipy = has_tolerance and count <= PROBES and not (outline.delays or outline.has_draws)
    options = Options(
        rtol=_ANALYSIS_RTOL if has_tolerance else None, engine="scipy" if suits_scipy else "auto", seed=0
    )
    plan = draft(program, count, values, Timing(None, until, points), with_seed(options, [outline]), count)
    paths = solve_paths(calibrated(plan, lambda _: None), np.arange(count), lambda _: None, lambda _: None)
    return paths.times, paths.y[: len(outline.states)]


def _plans(
    setups: Mapping[str | None, Setup], timing: Timing, options: Options, progress: Progress
) -> list[Plan]:
    drafts = []
    for setup in setups.values():
        points = math.prod(setup.shape)
        kept = len(setups) * points * (len(STATISTICS) + EXAMPLES if options.summary else options.runs or 1)
        drafts.append(draft(setup.program, points, setup.given, timing, options, kept))
    if len({(plan.problem.start, plan.problem.times[-1]) for plan in drafts}) > 1:
        refuse("the model's `time` differs between these scenarios", "give --from and --until", "E402")
    if len({plan.problem.program.outline.columns for plan in drafts}) > 1:
        refuse("these scenarios do not have the same columns", "run them one at a time", "E401")
    plans = [
        calibrated(plan, within(progress, *np.divide([i, i + 1], len(drafts)) * plan.calibration_share))
        for i, plan in enumerate(drafts)
    ]
    # Scenarios meet the same noise only if they take the same steps.
    step = min((plan.problem.settings.dt or math.inf) for plan in plans)
    return [plan.with_step(step) if plan.problem.settings.dt else plan for plan in plans]


def _naming(grid: Grid, seed: int | None, first: int, member: int) -> str:
    places = iter(np.unravel_index(first + member, grid.shape) if grid.shape else ())
    words = [f"in the scenario {grid.scenarios[next(places)]}"] if grid.scenarios else []
    if grid.axes:
        words += [
            "with " + ", ".join(f"{name} = {axis[next(places)]:.6g}" for name, axis in grid.axes.items())
        ]
    if seed is not None:
        words += [f"in run {next(places)} of seed {seed}" if grid.runs else f"with seed {seed}"]
    return ", ".join(words)


def _joiner(grid: Grid) -> Callable[[list[Floats]], Floats]:
    """Joins the scenarios' arrays, whose first axis counts members, into one of the grid's shape."""

    def join(parts: list[Floats]) -> Floats:
        whole = parts[0] if len(parts) == 1 else np.stack(parts)
        return whole.reshape((*grid.shape, *parts[0].shape[1:]))

    return join


def _params(grid: Grid, plans: Sequence[Plan]) -> dict[str, Floats]:
    """Each broadcasts against the grid's shape and the times."""
    points = replace(grid, runs=grid.runs and 1)
    join = _joiner(points)
    shared = (name for name in plans[0].params if all(name in plan.params for plan in plans))
    return {
        name: plans[0].params[name]
        if len(plans) == 1 and not np.ndim(plans[0].params[name])
        else join([np.broadcast_to(plan.params[name], plan.points) for plan in plans])[..., None]
        for name in shared
    }


def _kept(grid: Grid, plans: Sequence[Plan], paths: list[Paths]) -> Batch:
    first, join = paths[0], _joiner(grid)
    if not grid.shape and first.succeeded[0] and first.end_times[0] < first.times[-1]:
        # One run that stops ends there.
        times = np.append(first.times[first.times < first.end_times[0]], first.end_times[0])
        paths = [replace(first, times=times, y=first.y[:, :, : len(times)])]

    def columns(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
        shared = (name for name in parts[0] if all(name in part for part in parts))
        return {name: join([part[name] for part in parts]) for name in shared}

    return Batch(
        outline=plans[0].problem.program.outline,
        t=paths[0].times,
        grid=grid,
        failed_at=join([each.failed_at for each in paths]),
        states=columns([each.states() for each in paths]),
        lets=LazyColumns(lambda: columns([each.lets() for each in paths])),
        params=_params(grid, plans),
    )


def _summarised(grid: Grid, plans: Sequence[Plan], summaries: list[Summary]) -> Batch:
    grid = replace(grid, runs=None)
    summary, problem = joined(summaries, _joiner(grid)), plans[0].problem
    return Batch(
        outline=problem.program.outline,
        t=problem.times,
        grid=grid,
        failed_at=summary.failed_at,
        params=_params(grid, plans),
        summary=summary,
        settings={"rank_error": summary.rank_error},
    )


def _undefined_lets(batch: Batch) -> list[Diagnostic]:
    found = []
    for name, values in batch.lets.items():
        if (undefined := np.isnan(values)).any():
            where = f"{undefined.sum()} of the rows, first at t = {batch.t[undefined][0]:.6g}"
            hint = "guard the division, root or logarithm with `… if … else …`"
            span = batch.outline.entries[name].span
            found.append(Diagnostic("W503", f"{name} is not a number in {where}", span, hint))
    return found[:5]


def _described(plans: Sequence[Plan], setup: Setup, grid: Grid, options: Options) -> dict[str, str | float]:
    settings, recipe = plans[0].problem.settings, setup.program.recipe
    has_tolerance = plans[0].engine is None and not settings.dt
    changes = "; ".join(f"{name} = {value}" for name, value in (*recipe.changes, *setup.numbers.items()))
    described = {
        "engine": settings.engine,
        "method": settings.method,
        "dt": settings.dt,
        "rtol": max(plan.rtol for plan in plans) if has_tolerance else settings.rtol,
        "atol": settings.atol,
        "runs": options.runs,
        "seed": options.seed,
        "scenario": None if grid.scenarios else recipe.scenario,
        "set": changes or None,
    }
    return {key: value for key, value in described.items() if value is not None}
