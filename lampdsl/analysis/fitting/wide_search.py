"""Looks for a fit over many orders of magnitude, in rounds that each bring a few values to judge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lampdsl.analysis.fitting import surrogates
from lampdsl.analysis.fitting.descent import NEAR, Cost, Effort, descend, fittest
from lampdsl.analysis.fitting.residuals import Objective
from lampdsl.analysis.fitting.unknowns import Space
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.reporting import no_progress

# How far a start may lie from its centre, in powers of ten.
_FAR, _NEARER, _NEAREST = (1, 2, 4, 8, 12), (0.3, 1, 2, 4, 8), (0.1, 0.3, 1)
_ADAPTIVE_REACH = 4
_FIRST, _NEXT, _LAST = Effort(16, 1e-2, True), Effort(8, 1e-2, True), Effort(20, 1e-3, True)
_FINAL = Effort(50, 1e-6)
_GENERATIONS = 2
_KEPT = 0.75  # The share of the members that go on from one stage to the next.


@dataclass(frozen=True)
class WideSearch:
    """Each round screens `count` starts at a time, and takes `size` of them downhill.

    It gives the best first, and then its rivals. It runs with fixed steps, unless the model `is_stiff`.
    """

    objective: Objective
    space: Space
    count: int
    size: int
    random: np.random.Generator
    is_stiff: bool = False

    def by_horizons(self, centres: Floats, skipped: int) -> Floats:
        """Leaves out the first `skipped` horizons, on which noise may mislead."""
        stages = surrogates.growing_horizons(self.objective.predictor, self.objective.observations)
        stages = stages[min(skipped, len(stages) - 1) :]
        starts = self._scattered(centres, self.count, _FAR)
        return self._finished([self._through(stages, starts), self._evolved(self._cost(stages[-1]), starts)])

    def by_quantiles(self, centres: Floats, is_local: bool) -> Floats:
        """Suits data that cycle."""
        stages = surrogates.matched_quantiles(self.objective.predictor, self.objective.observations)
        starts = self._scattered(centres, self.count, _NEAREST if is_local else _FAR)
        return self._finished([self._through(stages, starts, 0 if is_local else _GENERATIONS)])

    def _through(
        self, stages: Sequence[Objective], starts: Floats, generations: int = _GENERATIONS
    ) -> Floats:
        costs = [self._cost(stage) for stage in stages]
        values = self._evolved(costs[0], starts, generations)
        for cost in costs:
            values = self._descended(cost, values, _FIRST if cost is costs[0] else _NEXT)
            values = values[: int(_KEPT * self.size) or 1]
            fresh = self._scattered(values, self.count // 4, _NEARER)
            values = np.vstack([values, fittest(cost, fresh, self.size - len(values))])
        return values

    def _finished(self, groups: Sequence[Floats]) -> Floats:
        whole = surrogates.logarithmic(self.objective.predictor, self.objective.observations)
        values = self._descended(self._cost(whole), np.vstack(groups), _LAST)
        if not len(values := self._descended(self._cost(self.objective), values, _FINAL)):
            return values
        objective = self.objective
        costs = objective.costs(values) if self.is_stiff else surrogates.resolved_costs(objective, values)
        return values[np.isfinite(costs) & (costs <= NEAR * costs.min() + objective.floor)]

    def _evolved(self, cost: Cost, starts: Floats, generations: int = _GENERATIONS) -> Floats:
        values = fittest(cost, starts, self.size)
        for _ in range(generations):
            values = fittest(
                cost, np.vstack([values, self._scattered(values, self.count, _NEARER)]), self.size
            )
        return values

    def _descended(self, cost: Cost, starts: Floats, effort: Effort) -> Floats:
        effort = replace(effort, long_steps=False) if self.is_stiff else effort
        values, costs = descend(cost, self.space, starts, effort, no_progress)
        return values[np.argsort(costs)]

    def _cost(self, objective: Objective) -> Cost:
        return objective if self.is_stiff else surrogates.with_fixed_steps(objective)

    def _scattered(self, centres: Floats, count: int, decades: Sequence[float]) -> Floats:
        """Moves one name of a centre, or half of them, or all, as one guess may be wrong or every one."""
        if not len(centres):
            return centres
        random, space = self.random, self.space
        places = space.coordinates(space.within(centres[random.integers(len(centres), size=count)]))
        reach = np.minimum(random.choice(decades, (count, 1)), _ADAPTIVE_REACH if self.is_stiff else np.inf)
        moves = random.random(places.shape) < random.choice([0, 0.5, 1], (count, 1))
        moves[np.arange(count), random.integers(places.shape[1], size=count)] = True
        low, high = (np.clip(places + sign * np.log(10) * reach, *space.box) for sign in (-1, 1))
        return space.values(np.where(moves, random.uniform(low, high), places))
