"""The equilibrium that a run comes to. The run takes a fixed number of steps at most, however long it is."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from lampdsl.analysis.arithmetic.floats import Array, evaluate
from lampdsl.analysis.arithmetic.tape import Tape
from lampdsl.analysis.equilibria.field import VectorField, jacobian_of
from lampdsl.analysis.roots.found import Root
from lampdsl.analysis.roots.restricted import MANY_UNKNOWNS, Restricted
from lampdsl.analysis.roots.search import newton, roots_from

# In operations of the rates. A run has between the two numbers of steps, and a map ten times as many.
_EFFORT, _FEWEST_STEPS, _MOST_STEPS = 2_000_000, 300, 4000
_LONGEST_RUN = 1e30
# A species below one of these shares of its peak may be on its way to 0.
_LOST = (1e-14, 1e-9, 1e-4)


class BoundedRun:
    """The model without its noise, events and delays, from `start` or else from its initial values.

    `end` and `peaks` have the model's own states, and `end` is the last at which all were finite.
    """

    def __init__(self, field: VectorField, start: Array | None = None) -> None:
        self.field, dynamics, own = field, field.dynamics, len(field.states)
        self._variables = dynamics.variables[: field.size]
        level = {past: dynamics.resting[past] for past in dynamics.variables[field.size :]}
        self._expressions = tuple(change.xreplace(level) for change in dynamics.changes)
        self._changes = Tape(self._expressions, self._variables)
        self._floor = np.where(np.isin(range(field.size), field.species), 0, -np.inf)
        self._steps = int(np.clip(_EFFORT / (len(self._changes) + 1), _FEWEST_STEPS, _MOST_STEPS))
        state = evaluate(dynamics.initial, {})
        if start is not None:
            helpers = (dynamics.resting[helper] for helper in self._variables[own:])
            state = np.append(start, evaluate(helpers, dict(zip(field.states, start, strict=True))))
        self.end, self.peaks = state[:own], abs(state[:own])
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A run that fails ends where it got to.
            for later in self._path(state) if np.isfinite(state).all() else ():
                if not np.isfinite(later).all():
                    break
                self.end = np.maximum(later, self._floor)[:own]
                self.peaks = np.maximum(self.peaks, abs(self.end))

    def _change(self, time: float, state: Array) -> Array:
        return self._changes.run(np.maximum(state, self._floor))

    def _path(self, state: Array) -> Iterator[Array]:
        if self.field.dynamics.is_map:
            for _ in range(10 * self._steps):
                yield (following := state + self._change(0, state))
                if (abs(following - state) <= 1e-14 * abs(state)).all():
                    return
                state = following
            return
        from scipy.integrate import LSODA

        sizes = np.where(state != 0, abs(state), abs(state[state != 0]).min(initial=1.0))
        atol = sizes * np.where(self._floor == 0, 1e-16, 1e-10)
        first, jacobian = self._first(state, atol), self._jacobian() if len(state) > MANY_UNKNOWNS else None
        solver = LSODA(self._change, 0, state, _LONGEST_RUN, first, rtol=1e-7, atol=atol, jac=jacobian)
        for _ in range(self._steps):
            if solver.status != "running":
                return
            solver.step()
            yield solver.y

    def _jacobian(self) -> Callable[[float, Array], Array]:
        """By differences, LSODA would evaluate all the rates once for each state."""
        entries = jacobian_of(self._expressions, self._variables)
        slopes, places = Tape(entries.values(), self._variables), np.array(list(entries), int).reshape(-1, 2)

        def at(time: float, state: Array) -> Array:
            matrix = np.zeros((len(state), len(state)))
            matrix[tuple(places.T)] = slopes.run(np.maximum(state, self._floor))
            return np.nan_to_num(matrix, posinf=0, neginf=0)

        return at

    def _first(self, state: Array, atol: Array) -> float:
        """LSODA's own first step would be a share of the span, which has no end here."""
        speeds = abs(np.nan_to_num(self._change(0, state))) / (atol + 1e-7 * abs(state))
        return float(1 / np.clip(speeds.max(), 1e6, 1e100))

    def roots(self) -> list[Root]:
        """Gives those that Newton's method finds from the end, the nearest first."""
        field, found = self.field, list[Root]()
        whole = Restricted(field, tuple(range(len(self.end))), tuple(e for e in field.equations if e != 0))
        rested = newton(whole, self.end[None], keep_positive=False, floor=1e-9 * (self.peaks.max() or 1.0))
        starts = {
            frozenset(index for index in field.species if state[index] <= share * self.peaks[index]): state
            for state in (*rested, self.end)
            for share in _LOST
        }
        for face, state in starts.items():
            problem = Restricted.to(field, face)
            found += roots_from(problem, state[None, list(problem.indices)]).roots
        return sorted(found, key=self.distance)

    def distance(self, root: Root) -> float:
        """Gives how far the end is from it. Below 1, the run counts as having reached it."""
        reach = 0.1 * abs(self.end) + 0.01 * self.peaks + 1e-300
        return float((abs(np.array(root.floats()) - self.end) / reach).max())
