"""The statistics of an ensemble over time, from one block of its runs after another."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.pickling import Stored
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.program import Program
from lampdsl.simulation.failure_log import FailureLog
from lampdsl.simulation.plan import Plan
from lampdsl.simulation.statistics import Moments, Quantiles
from lampdsl.simulation.stops import StopCounts
from lampdsl.simulation.timeline import check_size
from lampdsl.simulation.trajectories import Trajectories

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
STATISTICS = ("mean", "sd", *QUANTILES, "extinct")
EXAMPLES = 3
# The size of a block of runs decides the quantiles, so it depends on the rows and columns alone.
_BLOCK_VALUES = 1 << 22
_MIN_RUNS, _MAX_RUNS = 256, 65_536


@dataclass(frozen=True)
class Summary(Stored):
    """`statistics[name][statistic]` and `valid_runs`, the count that has not failed, are [point, time].

    `examples[name]` is [point, run, time] for the first runs. `failed_at` is each point's earliest failure.
    `rank_error` bounds how far a quantile is from its place among the sorted runs, as a share of all runs.
    For a model with a `stop`, `stopped` is the share of the valid runs that have stopped, as [point, time].
    It is as precise as one of `effective_runs` independent runs. `stopped_at` is each point's earliest stop.
    """

    statistics: Mapping[str, Mapping[str, Floats]]
    valid_runs: Floats
    examples: Mapping[str, Floats]
    failed_at: Floats
    rank_error: float
    stopped: Floats | None = None
    stopped_at: Floats | None = None
    effective_runs: Floats | None = None

    @property
    def missed_stops(self) -> Diagnostic | None:
        """Says so if more runs have stopped in the end than count as extinct."""
        shares = [each["extinct"][..., -1] for each in self.statistics.values() if "extinct" in each]
        if self.stopped is None or not shares or not (sum(shares) < self.stopped[..., -1]).any():
            return None
        return Diagnostic("W767", "`extinct` misses runs that stop above 0, and `stopped` counts them")


def summarise(
    plan: Plan,
    mortal: Collection[str],
    solve: Callable[[Iterable[Ints]], Iterator[Trajectories]],
    log: FailureLog,
) -> Iterator[Summary]:
    """Yields the summaries of one group of points after another.

    Those in `mortal` get a share that is extinct.
    """
    # Members go by draw and then by run, so the draws of a point and their runs count as one ensemble.
    nesting = plan.draws, plan.runs
    plan = replace(plan, points=plan.points // plan.draws, runs=plan.draws * plan.runs)
    program, times = plan.problem.program, plan.problem.times
    names = program.outline.columns
    cells = len(times) * max(len(names), plan.problem.row_count, 1)
    runs = min(max(_BLOCK_VALUES // cells // 256 * 256, _MIN_RUNS), _MAX_RUNS, plan.runs)
    points = max(_BLOCK_VALUES // (cells * runs), 1)
    check_size(cells * min(runs * ((plan.runs // runs).bit_length() + 2), plan.runs))

    def groups() -> Iterator[Ints]:
        return (np.arange(first, min(first + points, plan.points)) for first in range(0, plan.points, points))

    firsts = range(0, plan.runs, runs)
    solved = solve(
        (group[:, None] * plan.runs + np.arange(first, min(first + runs, plan.runs))).ravel()
        for group in groups()
        for first in firsts
    )
    for group in groups():
        running = _Running(names, len(group), len(times), StopCounts(len(group), times, *nesting))
        for _ in firsts:
            running.add(next(solved))
        log.warn(_left_out(program, name) for name in running.undefined()[:5])
        yield running.summary(mortal, plan.runs, program.outline.can_stop)


def joined(parts: Sequence[Summary], join: Callable[[list[Floats]], Floats]) -> Summary:
    def joined_if_any(arrays: list[Floats | None]) -> Floats | None:
        present = [array for array in arrays if array is not None]
        return join(present) if present else None

    statistics = {
        name: {statistic: join([part.statistics[name][statistic] for part in parts]) for statistic in own}
        for name, own in parts[0].statistics.items()
    }
    return Summary(
        statistics,
        join([part.valid_runs for part in parts]),
        {name: join([part.examples[name] for part in parts]) for name in parts[0].examples},
        join([part.failed_at for part in parts]),
        max(part.rank_error for part in parts),
        joined_if_any([part.stopped for part in parts]),
        joined_if_any([part.stopped_at for part in parts]),
        joined_if_any([part.effective_runs for part in parts]),
    )


class _Running:
    """The statistics so far of some points."""

    def __init__(self, names: Sequence[str], points: int, times: int, stops: StopCounts) -> None:
        self._shape = points, times
        self._moments = {name: Moments(points * times) for name in names}
        self._quantiles = {name: Quantiles() for name in names}
        self._extinct = {name: np.zeros(points * times) for name in names}
        self._valid = np.zeros(self._shape)
        self._failed_at, self._stops = np.full(points, np.nan), stops
        self._examples: dict[str, Floats] = {}

    def add(self, trajectories: Trajectories) -> None:
        points, times = self._shape
        columns = trajectories.states() | trajectories.lets()
        for name in self._moments:
            values = columns[name].reshape(points, -1, times)
            self._examples.setdefault(name, values[:, :EXAMPLES].copy())
            block = values.transpose(0, 2, 1).copy().reshape(points * times, -1)
            self._moments[name].add(block)
            self._quantiles[name].add(block)
            self._extinct[name] += (block <= 0).sum(axis=1)
        self._valid += trajectories.is_valid().reshape(points, -1, times).sum(axis=1)
        self._failed_at = np.fmin(
            self._failed_at, np.fmin.reduce(trajectories.failed_at.reshape(points, -1), axis=1)
        )
        if trajectories.problem.outline.can_stop:
            self._stops.add(trajectories.stopped_at.reshape(points, -1))

    def undefined(self) -> list[str]:
        return [name for name, each in self._moments.items() if (each.count < self._valid.ravel()).any()]

    def summary(self, mortal: Collection[str], runs: int, can_stop: bool) -> Summary:
        statistics = {}
        for name, moments in self._moments.items():
            quantiles = self._quantiles[name].at([*QUANTILES.values()], moments.count)
            own = {"mean": moments.mean(), "sd": moments.sd(), **dict(zip(QUANTILES, quantiles, strict=True))}
            if name in mortal:
                with np.errstate(all="ignore"):
                    own["extinct"] = self._extinct[name] / moments.count
            statistics[name] = {statistic: values.reshape(self._shape) for statistic, values in own.items()}
        error = max((each.rank_error for each in self._quantiles.values()), default=0) / runs
        stops, valid = self._stops, self._valid
        summary = Summary(
            statistics, valid, self._examples, self._failed_at, error, stopped_at=stops.earliest
        )
        if not can_stop:
            return summary
        with np.errstate(all="ignore"):
            return replace(summary, stopped=stops.stopped / valid, effective_runs=stops.effective_runs(valid))


def populations(program: Program) -> frozenset[str]:
    """Gives what can go extinct: species, and lets that add up species or individuals."""

    def build() -> frozenset[str]:
        from sympy import Add

        from lampdsl.model.system import in_dependency_order, symbol

        system = program.system
        found = {state.symbol for state in system.states if state.is_species}
        found |= {symbol(census.name) for census in system.censuses}
        for let in in_dependency_order(system.lets):
            if all(term in found for term in Add.make_args(let.value)):
                found.add(let.symbol)
        return frozenset(each.name for each in found)

    return program.form("populations", build)


def _left_out(program: Program, name: str) -> Diagnostic:
    message = f"{name} is not a number in some runs, and there its statistics leave those runs out"
    hint = "guard the division, root or logarithm with `… if … else …`"
    return Diagnostic("W503", message, program.outline.entries[name].span, hint)
