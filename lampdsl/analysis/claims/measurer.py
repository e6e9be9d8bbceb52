"""The value of an expression in the vocabulary of claims."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr

from lampdsl.analysis.arithmetic.floats import to_float
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims import narrow_hills, optimum, resting, time_measures
from lampdsl.analysis.claims.courses import applied
from lampdsl.analysis.claims.frame import REPLICAS, Effort, Frame, by_point
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.errors import Diagnostic, RunError
from lampdsl.model.functions import Lookup, Select
from lampdsl.model.placeholders import Placeholder
from lampdsl.model.study import vocabulary
from lampdsl.model.system import TIME, Param
from lampdsl.runtime.arrays import Flags, Floats

# The first grid of an argmax, fine and rough: for a cheap measure, an equilibrium, and a stochastic one.
_GRIDS = {"cheap": (129, 86), "exact": (17, 9), "random": (17, 12)}
# What the default step of a model with noise may leave wrong, in a path and in a standard deviation.
_STEP_BIAS, _SPREAD_BIAS = 2e-4, 5e-3
_SIDESTEP, _MAX_SIDESTEPS = 1e-7, 2
_ASSURED = 1e-6


class Measurer:
    """What has no value is NaN, and `faults` says why. What cannot be measured at all raises LampError.

    `doubts` has what else should be said. `uses_runs` is true once a stochastic run has had a part, and
    `uses_one_run` once it has had one outside `expected` and `spread`.
    """

    def __init__(self, runs: Runs, effort: Effort | None = None) -> None:
        self.runs, self.effort = runs, effort or Effort()
        self.faults: list[Diagnostic] = []
        self.doubts: list[Diagnostic] = []
        self.uses_runs = self.uses_one_run = self.uses_jumps = False
        self._known: dict[object, Floats] = {}

    def batch(
        self, value: Expr, values: Mapping[str, ArrayLike] | None = None, scenario: str | None = None
    ) -> Floats:
        """Gives the values as [replica, point].

        `values` gives each varied name at each point; they are no grid.
        """
        columns = np.broadcast_arrays(*(np.array(v, float, ndmin=1) for v in (values or {}).values()))
        frame = Frame(
            scenario, dict(zip(values or {}, columns, strict=True)), max(map(len, columns), default=1)
        )
        found = self(value, frame)[:, :, 0, 0]
        return np.broadcast_to(found, (len(found), frame.points))

    def __call__(self, value: Expr, frame: Frame) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return self._visit(value, frame)
        except Undecided as reason:
            raise RunError(Diagnostic("E746", str(reason))) from None

    def refuse(self, message: str, hint: str | None = None) -> None:
        self.faults.append(Diagnostic("E746", message, hint=hint))

    def refuse_flat(self, word: Expr, flat: Flags) -> None:
        if flat.any():
            name = word.args[1].name if isinstance(word, vocabulary.Argmax) else "t"
            self.refuse(f"no one {name} gives the greatest value: it is flat there, or is reached twice")

    def unassured(self, word: Expr, values: Floats, gaps: Floats) -> Floats:
        """Gives the values, of which each may be wrong by its gap. A rough effort is off by that much."""
        if (gaps > _ASSURED * abs(values)).any():
            what = {vocabulary.Average: "mean", vocabulary.Period: "cycles"}.get(type(word), "extreme")
            gap = np.nanmax(gaps)
            size = f"it may be off by {gap:.2g}" if gap < np.inf else "no bound on it was found"
            message = f"the {what} over time could not be assured: {size}"
            hint = "look for a division by zero or an `==`, or narrow the window"
            self.doubts.append(Diagnostic("W745", message, hint=hint))
        return values + gaps if self.effort.is_rough else values

    def time(self, time: Expr, subject: Expr, frame: Frame) -> Floats:
        """Gives the time at each point.

        The ends of the run are those of the scenario that `subject` is about.
        """
        if time in (vocabulary.FIRST, vocabulary.MIDDLE, vocabulary.LAST):
            scenarios = set(self._scenarios(subject, frame.scenario)) or {frame.scenario}
            each = [self._end(time, replace(frame, scenario=scenario)) for scenario in scenarios]
            if np.ptp(each, axis=0).any():
                raise Undecided("its scenarios run for different times")
            return each[0]
        return self._certain(time, frame, "time")

    def given(self, word: Expr, frame: Frame) -> Frame:
        """Gives the frame within a `Given`."""
        number = self._certain(word.args[2], frame.timeless, "value")
        return frame.varying(word.args[1].name, number[:, None])

    def _end(self, time: Expr, frame: Frame) -> Floats:
        start, end = self.runs.span(frame)
        if time == vocabulary.FIRST:
            return np.broadcast_to(start, frame.points)
        if end is None:
            hint = "add a line such as `time 0 to 100` to the model"
            raise RunError(Diagnostic("E746", "the run has no end", hint=hint))
        return np.broadcast_to(end if time == vocabulary.LAST else (start + end) / 2, frame.points)

    def _certain(self, value: Expr, frame: Frame, what: str) -> Floats:
        found = self(value, frame)
        if (np.ptp(found, axis=(0, 2)) > 0).any():
            raise Undecided(f"its {what} is stochastic")
        return np.broadcast_to(found[0, :, 0, 0], frame.points)

    def _scenarios(self, value: Expr, scenario: str | None) -> Iterator[str | None]:
        if isinstance(value, vocabulary.Under):
            yield from self._scenarios(value.args[0], value.args[1].name or None)
        elif value.is_Symbol or isinstance(value, Placeholder):
            quantity = self.runs.program.system.quantities.get(getattr(value, "name", ""))
            yield from () if value == TIME or isinstance(quantity, Param) else (scenario,)
        elif isinstance(value, vocabulary.OverRuns) or not isinstance(value, vocabulary.Word):
            for part in value.args:
                yield from self._scenarios(part, scenario)

    def _visit(self, value: Expr, frame: Frame) -> Floats:
        if value.is_Symbol or isinstance(value, Placeholder | Lookup):
            return self._quantity(value, frame)
        if not value.args:
            return by_point(to_float(value))
        if isinstance(value, vocabulary.Under):
            return self._visit(value.args[0], replace(frame, scenario=value.args[1].name or None))
        if isinstance(value, vocabulary.Given):
            return self._visit(value.args[0], self.given(value, frame))
        if isinstance(value, vocabulary.OverRuns):
            return self._over_runs(value, frame)
        if isinstance(value, vocabulary.Word):
            if (key := (value, frame.key, frame.in_runs)) not in self._known:
                self._known[key] = self._word(value, frame.timeless)
            return self._known[key]
        if isinstance(value, Select):
            condition = self._visit(value.args[0], frame)
            if (condition == 0).all() or (abs(condition) > 0).all():
                shape = np.ones_like(condition)
                return shape * self._visit(value.args[1 if condition.any() else 2], frame)
            chosen = np.where(condition, *(self._visit(part, frame) for part in value.args[1:]))
            return np.where(np.isnan(condition), np.nan, chosen)
        return applied(value, [self._visit(part, frame) for part in value.args])

    def _word(self, word: Expr, frame: Frame) -> Floats:
        if isinstance(word, vocabulary.Timed):
            return time_measures.timed(self, word, frame)
        if isinstance(word, vocabulary.Equilibrium):
            return self._visit(word.args[0], replace(frame, is_resting=True))
        if isinstance(word, vocabulary.ReturnTime):
            return resting.return_time(self, frame)
        subject, varied, *ends = word.args
        low, high = (self._certain(end, frame, "range") for end in ends)
        if not (np.isfinite(high - low) & (low < high)).all():
            raise Undecided(f"the range of {varied} must be finite, and end above its start")

        def measure(x: Floats, may_sidestep: bool = True) -> Floats:
            faults = len(self.faults)
            y = self._visit(subject, frame.varying(varied.name, x))[..., 0]
            y = np.broadcast_to(y, (len(y), x.size, y.shape[2]))
            y = y.reshape(len(y), *x.shape, -1).swapaxes(2, 3)
            lacks = np.isnan(y).any(axis=(0, 2))
            if kind != "exact" or not may_sidestep or not 0 < lacks.sum(axis=1).max() <= _MAX_SIDESTEPS:
                return y
            # Just where two equilibria trade their stability, neither has it.
            del self.faults[faults:]
            inwards = np.where(x < (low + high)[:, None] / 2, 1, -1) * (high - low)[:, None]
            return measure(x + lacks * _SIDESTEP * inwards, may_sidestep=False)

        is_random = subject.has(vocabulary.OverRuns) or (
            subject.has(vocabulary.Timed) and self.runs.is_random(frame)
        )
        kind = (
            "random"
            if is_random
            else "exact"
            if subject.has(vocabulary.Equilibrium, vocabulary.ReturnTime)
            else "cheap"
        )
        is_solved = subject.has(vocabulary.Timed) and not self.runs.program.outline.is_discrete
        shares, is_resolved = narrow_hills.grid(
            self.runs, word, frame, low, high, _GRIDS[kind][self.effort.is_rough]
        )
        if not is_resolved:
            message = (
                f"a formula in {varied} has more detail than this search resolves, so a hill may be missed"
            )
            self.doubts.append(Diagnostic("W745", message, hint="narrow the range"))
        best, flat = optimum.argmax(measure, low, high, shares, is_solved)
        self.refuse_flat(word, flat)
        return best[..., None]

    def _quantity(self, value: Expr, frame: Frame) -> Floats:
        quantity = self.runs.system(frame).quantities.get(value.name) if value.is_Symbol else None
        if frame.is_resting:
            return resting.at_rest(self, value, frame)
        if frame.times is None or isinstance(quantity, Param):
            return by_point(self.runs.constants(frame)(value))
        if value == TIME and not frame.ends_with_run:
            return frame.times.reshape(1, 1, 1, -1)
        is_column = value == TIME or (quantity is not None and not quantity.private)
        program, name = (None, value.name) if is_column else self.runs.recording(value)
        effort = self.effort if frame.in_runs else replace(self.effort, runs=REPLICAS)
        solved = self.runs.solve(frame, effort, program)
        column = solved.column(name, frame.times)[None]
        self.doubts += solved.warnings
        if solved.fault and np.isnan(column).any():
            self.faults.append(solved.fault)
        if self.effort.is_rough and self.runs.program.outline.has_noise and value != TIME:
            column = column * (1 + _STEP_BIAS * (frame.times > solved.trajectories.problem.start))
        if frame.in_runs:
            return column
        self.uses_one_run |= bool((np.ptp(column, axis=2) > 0).any())
        return column.swapaxes(0, 2)

    def _over_runs(self, word: Expr, frame: Frame) -> Floats:
        inner = replace(frame, in_runs=True)
        resting.check_over_runs(self, word, inner)
        values = self._visit(word.args[0], inner)
        if (count := values.shape[2]) == 1:
            return values if isinstance(word, vocabulary.Expected) else 0 * values
        self.uses_runs = True
        self.uses_jumps |= self.runs.method(inner) != "auto"
        # About the first run, so that equal runs give no spread at all.
        first, weights = values[:, :, :1], _resamples(count, self.runs.seed)[:, None, None]
        shift = weights @ (values - first)
        if isinstance(word, vocabulary.Deviation):
            variance = np.maximum(weights @ (values - first) ** 2 - shift**2, 0) * count / (count - 1)
            is_biased = self.effort.is_rough and self.runs.program.outline.has_noise
            return np.sqrt(variance) * (1 + _SPREAD_BIAS * is_biased)
        # What never came up in these runs may still happen in one of so many.
        unseen = np.isin(first, (0, 1)) & (values == first).all(axis=2, keepdims=True)
        rare = np.arange(REPLICAS).reshape(-1, 1, 1, 1) % 2 * 2 / count
        return first + shift + unseen * (1 - 2 * first) * rare


@lru_cache(maxsize=4)
def _resamples(count: int, seed: int) -> Floats:
    """Gives the weight of each run, as [replica, run]. All measures share them, so that runs stay paired."""
    drawn = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), REPLICAS)
    drawn[0] = 1
    return drawn / count
