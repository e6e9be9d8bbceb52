"""What a figure shows of a quantity: its values, or the mean, bands and first paths of its runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lampdsl.simulation.run_data import RunData
from lampdsl.simulation.statistics import Moments, Quantiles
from lampdsl.simulation.stops import StopCounts, count_by, wilson_interval
from lampdsl.simulation.summary import EXAMPLES, QUANTILES
from lampdsl.views.figures.axis_scales import Values

# From the outermost in, each with what it holds.
BANDS = {("q05", "q95"): "90% of runs", ("q25", "q75"): "50% of runs"}


@dataclass(frozen=True)
class Spread:
    """All are [scenario, *varied names, time]. Without runs there is only the `centre`."""

    centre: Values
    bands: tuple[tuple[Values, Values], ...] = ()
    paths: tuple[Values, ...] = ()
    extinct: Values | None = None

    def mapped(self, change: Callable[[Values], Values]) -> "Spread":
        return Spread(
            change(self.centre),
            tuple((change(low), change(high)) for low, high in self.bands),
            tuple(map(change, self.paths)),
            None if self.extinct is None else change(self.extinct),
        )

    @property
    def extent(self) -> Values:
        """Gives the values that an axis must hold."""
        return np.stack([self.centre, *(edge for band in self.bands for edge in band)])


def spread_of(run_data: RunData, name: str) -> Spread:
    if run_data.is_stopped_column(name):
        return Spread(risk_of(run_data).centre)
    if run_data.summary and name in run_data.summary.statistics:
        spread = _from_statistics(dict(run_data.summary.statistics[name]), run_data.summary.examples[name])
    elif run_data.grid.runs or run_data.grid.draws:
        runs = run_data.column(name).reshape(*run_data.grid.summarised.shape, -1, len(run_data.t))
        spread = spread_of_runs(runs, run_data.outline.entries[name].kind == "species")
    else:
        spread = Spread(run_data.column(name))
    return spread if run_data.grid.scenarios else spread.mapped(lambda values: values[None])


def risk_of(run_data: RunData) -> Spread:
    """Gives the share of runs that have stopped. Its band is the 95% confidence interval."""
    grid, t, summary = run_data.grid, run_data.t, run_data.summary
    if summary and summary.stopped is not None and summary.effective_runs is not None:
        share, runs = summary.stopped, summary.effective_runs
    else:
        draws, each = grid.draws or 1, grid.runs or 1
        stops = StopCounts(math.prod(grid.summarised.shape), t, draws, each)
        stops.add(run_data.stop_times().reshape(-1, draws * each))
        valid = draws * each - count_by(run_data.failed_at.reshape(-1, draws * each), t)
        with np.errstate(all="ignore"):
            share, runs = stops.stopped / valid, stops.effective_runs(valid)
    shape = len(grid.scenarios) or 1, *map(len, grid.axes.values()), len(t)
    return Spread(share, (wilson_interval(share, runs),)).mapped(lambda values: values.reshape(shape))


def centre_of(run_data: RunData, name: str) -> Values:
    """Gives the `centre` of `spread_of`, without the work of finding quantiles."""
    if run_data.summary or not (run_data.grid.runs or run_data.grid.draws):
        return spread_of(run_data, name).centre
    runs = run_data.column(name).reshape(*run_data.grid.summarised.shape, -1, len(run_data.t))
    mean = np.ma.masked_invalid(runs).mean(axis=-2).filled(np.nan)
    return mean if run_data.grid.scenarios else mean[None]


def spread_of_runs(runs: Values, is_species: bool = False) -> Spread:
    """`runs` ends in the axes of runs and times."""
    return _from_statistics(_statistics(runs, is_species), runs)


def _from_statistics(statistics: dict[str, Values], runs: Values) -> Spread:
    bands = tuple((statistics[low], statistics[high]) for low, high in BANDS)
    paths = tuple(np.moveaxis(runs, -2, 0)[:EXAMPLES])
    return Spread(statistics["mean"], bands, paths, statistics.get("extinct"))


def _statistics(runs: Values, is_species: bool) -> dict[str, Values]:
    by_time = np.swapaxes(runs, -1, -2)
    block = by_time.reshape(-1, by_time.shape[-1])
    moments, quantiles = Moments(len(block)), Quantiles()
    moments.add(block)
    quantiles.add(block)
    found = dict(zip(QUANTILES, quantiles.at([*QUANTILES.values()], moments.count), strict=True))
    found["mean"] = moments.mean()
    if is_species:
        found["extinct"] = (block <= 0).sum(axis=1) / np.maximum(moments.count, 1)
    return {statistic: values.reshape(by_time.shape[:-1]) for statistic, values in found.items()}
