"""Events and located conditions for the SciPy engine. The native one does the same, lane by lane."""

from collections.abc import Callable, Mapping

import numpy as np

from lampdsl.codegen.abi import CULPRIT, FIRED, NEXT_TIME, ROUND_FLAGS, SAME_INSTANT, STATUS, Status
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.runtime.program import EventCode
from lampdsl.solvers import constants
from lampdsl.solvers.event_log import check_length, traced
from lampdsl.solvers.ode.task import OdeTask

_WINDOWS = 16
_SHARES = np.linspace(0, 1, _WINDOWS + 1)
# Bounds can stay undecided for good, as for `x > y` where the two are equal. The search then gets ever fewer
# windows.
_MAX_WINDOW_BUDGET, _MIN_WINDOW_BUDGET = 64, 2

Path = Callable[[Floats], Floats]


class Events:
    """One member's events. `next_time` is that of its next `at` or `every`."""

    def __init__(self, code: EventCode, task: OdeTask, p: Mapping[str, Floats]) -> None:
        self._code, self._module, self._p = code, code.module, p
        self._problem, self._is_species = task.problem, task.controls.is_species
        self.given = np.zeros(2 + code.discrete_count + len(code.event_species))
        clock, self._discrete, self._tolerances = np.split(self.given, [2, 2 + code.discrete_count])
        clock[:] = task.problem.start, task.problem.span
        self.memory = self._discrete[: len(code.memory)]
        self._window_budget = self._left = _MAX_WINDOW_BUDGET
        self.next_time, self.culprit = np.inf, 0
        self.log: list[list[float]] | None = [] if task.problem.program.recipe.logs_events else None

    def width(self, t: float) -> float:
        return SAME_INSTANT * max(abs(t), abs(self._problem.start))

    def rates(self, t: float, y: Floats) -> Floats:
        return np.array(self._module.rates(t, y, self._p, self.given), float)

    def apply(self, t: float, y: Floats, lowest: Floats) -> tuple[Floats, Status]:
        """Runs rounds until nothing fires. `lowest` is how far below zero each species may be left."""
        self._tolerances[:], fired = -lowest[self._code.event_species], 1.0
        while fired:
            results = np.array(self._module.event_round(t, y, self._p, self.given), float)
            y, self._discrete[:], flags = np.split(results, [len(y), -ROUND_FLAGS])
            fired, self.next_time = flags[FIRED], flags[NEXT_TIME]
            if fired and self.log is not None:
                self.log += reversed([*traced(t, y, self._discrete)])
                check_length(len(self.log) * len(self.log[0]))
            if flags[STATUS]:
                self.culprit = int(flags[CULPRIT])
                return y, Status(int(flags[STATUS]))
        # An instant at which a species runs out finds it just below zero, from where it might grow negative.
        lifted = np.where(self._is_species, np.maximum(y, 0.0), y)
        return y if (lifted == y).all() or self._changes(t, lifted) else lifted, Status.PENDING

    def locate(self, path: Path, t: float, t_new: float, h: float) -> tuple[float, float] | None:
        """Gives the share of the step at which something first changes, and the time of that instant.

        `path` gives the states at shares of the step.
        """
        if self._code.watched is None:
            return None
        elapsed = t_new - self._problem.start + constants.CLOCK_SHARE * abs(t_new)
        spare = min(constants.OVERSHOOT * elapsed / h, constants.MAX_OVERSHOOT)

        def time_at(shares: Floats) -> Floats:
            return np.minimum(t + shares * h, t_new)

        self._left = self._window_budget
        crossing = self._search(path, time_at, 0.0, 1 + spare, max(spare / 16, 2.0**-50))
        self._window_budget = (
            _MAX_WINDOW_BUDGET if self._left > 0 else max(self._window_budget // 2, _MIN_WINDOW_BUDGET)
        )
        if crossing is None:
            return None
        exact, late = time_at(np.array([crossing, crossing + spare]))
        times, reach = self._problem.times, 2 * spare * h
        near = min(times[np.searchsorted(times, exact - reach)], t_new)
        y, y_late = path(np.array([crossing, crossing + spare])).T
        is_near = t <= near <= exact + reach
        if is_near and self._changes(near, y_late):
            return crossing + spare, float(near)
        if self._changes(late, y_late) > (0 if is_near else self._changes(exact, y)):
            return crossing + spare, float(late)
        return crossing, float(exact)

    def _search(self, path: Path, time_at: Path, low: float, high: float, finest: float) -> float | None:
        shares = low + (high - low) * _SHARES
        shares[-1] = high
        hits, is_undecided = self._watch(time_at(shares), path(shares))
        width = (high - low) / _WINDOWS
        for k in np.flatnonzero(hits | is_undecided):
            self._left -= not hits[k]
            if (width > finest) if hits[k] else (width > constants.FINEST_WINDOW and self._left > 0):
                found = self._search(path, time_at, shares[k], shares[k + 1], finest)
                if found is not None:
                    return found
            if hits[k]:
                return float(shares[k + 1])
        return None

    def _watch(self, times: Floats, y: Floats) -> tuple[Flags, Flags]:
        """Tells for each window between samples whether something has changed by its end, or may have."""
        values = y[self._code.watched]
        first, last = values[:, :-1], values[:, 1:]
        slack = abs(np.diff(values, 2)).max(axis=1, keepdims=True) / 4  # Twice what the curvature allows.
        slack = np.where(abs(last - first) >= 4 * slack, 0.0, slack)
        given = np.empty((len(self.given) + 2 * len(values), _WINDOWS))
        held, bounds = given[: len(self.given)], given[len(self.given) :]
        held[:] = self.given[:, None]
        bounds[::2], bounds[1::2] = np.minimum(first, last) - slack, np.maximum(first, last) + slack
        hits, may = self._module.watch(times[:-1], times[1:], y[:, 1:], self._p, given)
        return np.broadcast_to(hits > 0, _WINDOWS), np.broadcast_to(may > 0, _WINDOWS)

    def _changes(self, t: float, y: Floats) -> int:
        given = np.append(self.given, np.repeat(y[self._code.watched or []], 2))
        return int(self._module.watch(t, t, y, self._p, given)[0])
