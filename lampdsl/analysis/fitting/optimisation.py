"""Finds the least sum of squares: screens many starts, improves the best as one batch, and polishes the
winners.

The engine runs members side by side, so a round of 64 costs little more than a round of one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from lampdsl.analysis.fitting.residuals import Objective, squares
from lampdsl.analysis.fitting.unknowns import Space
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.reporting import Progress, within

# One start in this many is improved, and no fewer than the least.
_SHARE, _LEAST, _MAX_VALUES = 16, 16, 20_000_000
# The most rounds of a descent, and the relative gain at which it has settled: on all the data, and on part.
_FULL, _EARLY = (50, 1e-6), (6, 1e-2)
_HORIZONS = (0.02, 0.04, 0.08, 0.15, 0.3, 0.55)  # Shares of the times.
_MAX_POLISHED, _MAX_SCATTERS, _AGREEING = 3, 4, 3
# Within these factors of the least, a sum of squares is the same, may prove so, or may rival it.
_TIED, _CLOSE, _NEAR = 1.001, 1.02, 1.5
_PATIENCE = 1000  # Rounds.
_APART = 0.05


@dataclass(frozen=True)
class Crowd:
    """Where the descents ended, best first. `tied` of them are as good as the best."""

    values: Floats
    costs: Floats
    tied: int


@dataclass(frozen=True)
class Optimum:
    values: Floats
    residuals: Floats
    derivatives: Floats

    @property
    def cost(self) -> float:
        return float(squares(self.residuals))


def explore(objective: Objective, space: Space, starts: Floats, progress: Progress) -> Crowd:
    """Holds nobody if no start gives a run with derivatives."""
    most = _MAX_VALUES // (len(objective.observations) * (2 * len(space.names) + 1))
    size = max(min(max(len(starts) // _SHARE, _LEAST), most) // 2, 1)
    chosen = [
        _screened(objective, starts, size),
        _led_in(objective, space, starts, size, within(progress, 0, 0.3)),
    ]
    crowd = _crowd(
        objective, *_descend(objective, space, np.vstack(chosen), _FULL, within(progress, 0.3, 0.7))
    )

    # Where few descents agree, the sum of squares is rugged, and a better hollow may lie close by.
    random = np.random.default_rng(0)
    for turn in range(_MAX_SCATTERS if len(starts) > 1 else 0):
        if not 0 < crowd.tied < _AGREEING:
            break
        centres = space.coordinates(crowd.values[np.arange(len(starts)) % min(len(crowd.values), _AGREEING)])
        shifts = random.normal(size=starts.shape) * 10 ** random.uniform(-3, -0.5, (len(starts), 1))
        near = _screened(objective, space.values(np.clip(centres + shifts, *space.box)), size)
        report = within(within(progress, 0.7, 1), turn / _MAX_SCATTERS, (turn + 1) / _MAX_SCATTERS)
        values, costs = _descend(objective, space, near, _FULL, report)
        crowd = _crowd(objective, np.vstack([crowd.values, values]), np.append(crowd.costs, costs))
    return crowd


def polish(objective: Objective, space: Space, crowd: Crowd) -> list[Optimum]:
    """Gives the best first, then any others that come near it from elsewhere."""
    chosen: list[Floats] = []
    for values in _finalists(objective, space, crowd):
        if all((abs(values - other) > _APART * space.sizes(other)).any() for other in chosen):
            chosen.append(values)
    found = [each for values in chosen[:_MAX_POLISHED] if (each := _polished(objective, space, values))]
    least = min((each.cost for each in found), default=0.0) * (1 + 1e-6) + 1e-6 * _floor(objective)
    return sorted(found, key=lambda each: max(each.cost, least))


def _finalists(objective: Objective, space: Space, crowd: Crowd) -> list[Floats]:
    """The first wins a tie: it has the calmest run, and then is the nearest to the model's own values.

    Ties are common. A model may be symmetric, and yearly counts cannot tell a cycle of 10 years from one of
    10/11. Such a faster twin is no rival.
    """
    is_near = crowd.costs <= _NEAR * crowd.costs[0] + _floor(objective)
    values, costs = crowd.values[is_near], crowd.costs[is_near]
    travels, is_close = objective.travels(values), costs <= _CLOSE * costs[0] + _floor(objective)
    is_calm = travels <= _NEAR * travels[is_close].min()
    nearest = min(values[is_close & is_calm], key=space.distance)
    first = np.argmax((abs(values - nearest) <= _APART * space.sizes(nearest)).all(axis=1))
    return [values[first], *values[is_calm | (_TIED * costs + _floor(objective) < costs[first])]]


def _crowd(objective: Objective, values: Floats, costs: Floats) -> Crowd:
    order, is_tied = np.argsort(costs), costs <= costs.min(initial=np.inf) * _TIED + _floor(objective)
    return Crowd(values[order], costs[order], int(is_tied.sum()))


def _led_in(objective: Objective, space: Space, starts: Floats, count: int, progress: Progress) -> Floats:
    """A model that cycles is easily fitted to its first cycle, and from there to ever more of them."""
    times, free = objective.observations.times, len(space.names)
    parts = {share: objective.until(times[int(share * len(times))]) for share in _HORIZONS}
    usable = [
        p for share, p in parts.items() if len(p.observations) > (free if share > 0.1 else 4 * free + 8)
    ]
    values = _screened(usable[0], starts, count) if usable else starts[:0]
    for index, part in enumerate(usable):
        report = within(progress, index / len(usable), (index + 1) / len(usable))
        values, _ = _descend(part, space, values, _EARLY, report)
    return values


def _floor(objective: Objective) -> float:
    """Sums of squares that differ by less are alike to the rough runs of the batch."""
    return (1e-5 * objective.magnitude) ** 2


def _screened(objective: Objective, starts: Floats, count: int) -> Floats:
    """Gives the best, and always the first, which is the model's own."""
    costs = objective.costs(starts)
    order = np.array([0, *1 + np.argsort(costs[1:], kind="stable")])
    return starts[order[np.isfinite(costs[order])][:count]]


def _descend(
    objective: Objective, space: Space, starts: Floats, effort: tuple[int, float], progress: Progress
) -> tuple[Floats, Floats]:
    """Runs Levenberg's method on every start at once.

    Gives the values and the costs of those that can be run.
    """

    def linearised(places: Floats) -> tuple[Floats, Floats, Floats]:
        values = space.values(places)
        residuals, derivatives = objective.linearised(values)
        with np.errstate(all="ignore"):
            derivatives = derivatives * space.derivatives(values)[:, None]
            across = derivatives.swapaxes(1, 2)
            return squares(residuals), (across @ residuals[..., None])[..., 0], across @ derivatives

    if not len(starts):
        return starts, np.empty(0)
    (rounds, settled), places = effort, space.coordinates(starts)
    costs, gradients, curvatures = linearised(places)
    damping, is_active = np.full(len(places), 1e-2), np.isfinite(costs)
    for turn in range(rounds):
        progress(turn / rounds)
        if not (active := np.flatnonzero(is_active)).size:
            break
        trials = _step(space, places[active], gradients[active], curvatures[active], damping[active])
        new_costs, new_gradients, new_curvatures = linearised(trials)
        is_better = new_costs < costs[active]
        is_level = abs(new_costs - costs[active]) <= settled * costs[active] + 1e-3 * _floor(objective)
        is_active[active] = ~(is_level & (~is_better | (damping[active] < 1e-6))) & (damping[active] < 1e4)
        # One that is far behind, and at this pace would stay so, holds up the batch for nothing.
        gains = np.where(is_better, costs[active] - new_costs, np.inf)
        is_active[active] &= costs[active] - _PATIENCE * gains <= _NEAR * costs.min() + _floor(objective)
        damping[active] = np.maximum(damping[active] * np.where(is_better, 0.2, 6.0), 1e-12)
        moved = active[is_better]
        places[moved], costs[moved] = trials[is_better], new_costs[is_better]
        gradients[moved], curvatures[moved] = new_gradients[is_better], new_curvatures[is_better]
    is_valid = np.isfinite(costs)
    return space.values(places[is_valid]), costs[is_valid]


def _step(space: Space, places: Floats, gradients: Floats, curvatures: Floats, damping: Floats) -> Floats:
    low, high = space.box
    may_move = ~(((places <= low) & (gradients > 0)) | ((places >= high) & (gradients < 0)))
    curvatures = curvatures * may_move[:, :, None] * may_move[:, None, :]
    sizes = np.maximum(np.trace(curvatures, axis1=1, axis2=2), 1e-200)[:, None, None]
    damped = curvatures / sizes + damping[:, None, None] * np.eye(len(low))
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(-np.linalg.solve(damped, (gradients * may_move)[..., None] / sizes)[..., 0])
    return np.clip(places + steps / np.maximum(abs(steps).max(axis=1, keepdims=True), 1), low, high)


def _polished(objective: Objective, space: Space, start: Floats) -> Optimum | None:
    """Refines the fit in the values themselves, which may now leave their ranges and change their signs."""
    sizes, known = space.sizes(start), dict[bytes, Optimum]()

    def at(scaled: Floats) -> Optimum:
        if (key := scaled.tobytes()) not in known:  # One run gives the residuals and their derivatives.
            residuals, derivatives = objective.linearised(scaled[None] * sizes)
            known.clear()
            known[key] = Optimum(scaled * sizes, residuals[0], derivatives[0])
        return known[key]

    first = np.clip(start, *space.limits) / sizes
    if not np.isfinite(at(first).cost):
        return None
    if not at(first).derivatives.any():
        return at(first)
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda scaled: at(scaled).residuals / objective.magnitude,
            first,
            lambda scaled: at(scaled).derivatives * sizes / objective.magnitude,
            bounds=tuple(space.limits / sizes),
            ftol=1e-12,
            xtol=1e-9,
            gtol=1e-15,
            max_nfev=200,
        )
    return _on_limits(objective, space, at(found.x))


def _on_limits(objective: Objective, space: Space, inside: Optimum) -> Optimum:
    """SciPy comes ever closer to a limit, but never rests on it."""
    is_near = abs(inside.values - space.limits) <= 1e-3 * space.sizes(inside.values)
    if not is_near.any():
        return inside
    values = np.select(list(is_near), list(space.limits), inside.values)
    residuals, derivatives = objective.linearised(values[None])
    resting = Optimum(values, residuals[0], derivatives[0])
    return resting if resting.cost <= inside.cost * (1 + 1e-8) else inside
