"""The numbers of a declared figure."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from lampdsl.analysis.claims.courses import Course
from lampdsl.analysis.claims.frame import Effort, Frame
from lampdsl.analysis.claims.measurer import Measurer
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.analysis.claims.swings import strays
from lampdsl.errors import Diagnostic, LampError, RunError
from lampdsl.model.study import vocabulary
from lampdsl.model.study.declarations import Axis, Figure, Measure
from lampdsl.simulation.changes import BASE
from lampdsl.views.figures.axis_scales import Values
from lampdsl.views.figures.bands import Spread, spread_of_runs

_RTOL = 1e-8
_TIMES, _TIMES_WITH_CHANCE, _MAX_STEPS = 2001, 501, 20_001
# Along a curve, and along a side of a surface: for a cheap measure, and for a costly one.
_POINTS = {"curve": (101, 23), "surface": (101, 12)}


@dataclass(frozen=True)
class Repeat:
    """One of the scenarios or values that a figure compares."""

    label: str
    frame: Frame


class Series:
    """`measurer.faults` says why any value is NaN."""

    def __init__(self, figure: Figure, runs: Runs) -> None:
        self.figure, self.runs = figure, runs
        self.measurer = Measurer(runs, Effort(rtol=_RTOL))
        self.measures = [measure for panel in figure.panels for measure in panel]
        self.is_random = runs.is_random(Frame())
        self.repeats = list(self._repeats())
        self.grids = [self._grid(axis) for axis in figure.axes if figure.kind != "portrait"]

    def spread(self, measure: Measure) -> Spread:
        """Gives the values as [repeat, *axes]."""
        runs = np.stack(np.broadcast_arrays(*(self._runs(measure, each.frame) for each in self.repeats)))
        if np.isnan(runs).all():
            raise self._no_value(measure)
        if self.figure.kind in ("curve", "surface") and measure.value.has(vocabulary.FirstPassage):
            if (is_endless := np.isinf(runs).any(axis=1, keepdims=True)).any():
                self.measurer.refuse(f"{measure.text} is infinite there")
            runs = np.where(is_endless, np.nan, runs)
        if runs.shape[1] == 1:
            return Spread(runs[:, 0])
        if runs.ndim != 3:
            return Spread(runs.mean(axis=1))
        return spread_of_runs(runs)

    def centres(self, measures: Sequence[Measure]) -> list[Values]:
        """Gives each one's values, or the mean of its runs, as [repeat, *axes]. Some may have none."""
        found = [
            np.stack([self._runs(one, each.frame).mean(axis=0) for each in self.repeats]) for one in measures
        ]
        if np.isnan(found).all():
            raise self._no_value(measures[0])
        return found

    def _no_value(self, measure: Measure) -> RunError:
        fault = self.measurer.faults[:1] or [Diagnostic("E746", "this is not a number")]
        return RunError(replace(fault[0], span=fault[0].span or measure.span))

    def _runs(self, measure: Measure, frame: Frame) -> Values:
        """Gives the values as [run, *axes]."""
        frame = replace(frame, in_runs=self.is_random)
        axes = list(zip(self.figure.axes, self.grids, strict=True))
        for axis, grid in axes:
            if axis.name == "t":
                frame = replace(frame, times=grid)
            else:
                frame = frame.varying(axis.name, np.tile(grid, (frame.points, 1)))
        values = self.measurer(measure.value, frame)[0]
        shape = frame.points, values.shape[1], 1 if frame.times is None else len(frame.times)
        runs = np.broadcast_to(values, shape).swapaxes(0, 1)
        if axes[1:] and axes[0][0].name == "t":
            runs = runs.swapaxes(1, 2)
        return runs.reshape(len(runs), *map(len, self.grids))

    def _repeats(self) -> Iterator[Repeat]:
        figure = self.figure
        for scenario in figure.scenarios:
            named = [scenario or BASE] * (len(figure.scenarios) > 1)
            if figure.each is None:
                yield Repeat("".join(named), Frame(scenario))
                continue
            name, values = figure.each
            for value in (self.measurer.batch(value, scenario=scenario)[0] for value in values):
                yield Repeat(", ".join([*named, f"{name} = {value[0]:.6g}"]), Frame(scenario, {name: value}))

    def _grid(self, axis: Axis) -> Values:
        """It covers all the repeats."""
        subject, measurer = self.measures[0].value, self.measurer
        try:
            low, high, start = (
                pick(measurer.time(end, subject, each.frame)[0] for each in self.repeats)
                for pick, end in ((min, axis.low), (max, axis.high), (max, vocabulary.FIRST))
            )
        except RunError as error:
            raise RunError(replace(error.diagnostics[0], span=self.figure.span)) from None
        if not (low < high and np.isfinite(high - low)) or (axis.name == "t" and low < start):
            message = f"{axis.name} cannot run from {low:g} to {high:g} here"
            raise RunError(Diagnostic("E743", message, self.figure.span))
        if axis.name != "t":
            costly = vocabulary.Equilibrium, vocabulary.ReturnTime, vocabulary.Search, vocabulary.OverRuns
            is_costly = self.is_random or any(measure.value.has(*costly) for measure in self.measures)
            return np.linspace(low, high, _POINTS[self.figure.kind][is_costly])
        is_coarse = self.is_random or self.figure.kind == "surface" or self.figure.index is not None
        if not self.runs.program.outline.is_discrete:
            even = np.linspace(low, high, _TIMES_WITH_CHANCE if is_coarse else _TIMES)
            return even if is_coarse else self._with_spikes(even)
        first, last = np.ceil(low - start), np.floor(high - start)
        count = min(last - first + 1, _TIMES_WITH_CHANCE if is_coarse else _MAX_STEPS)
        return start + np.unique(np.linspace(first, last, max(int(count), 1)).round())

    def _with_spikes(self, even: Values) -> Values:
        """Adds the times at which a curve strays from the lines between the even ones."""
        found = [even]
        for measure, each in product([*self.measures, *self.figure.abscissas.values()], self.repeats):
            if not measure.value.has(vocabulary.OverRuns):
                # The drawing itself meets any fault, and says so.
                with suppress(LampError), np.errstate(all="ignore"):
                    measurer = Measurer(self.runs, self.measurer.effort)
                    found.append(
                        strays(Course(measurer, measure.value, each.frame, (even[0], even[-1])), even)
                    )
        return np.unique(np.concatenate(found))
