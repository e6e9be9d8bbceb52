"""The steps of one member from one tstop to the next, by a SciPy solver or a fixed-step method."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lampdsl.runtime.arrays import Floats
from lampdsl.solvers.constants import GRID_SNAP
from lampdsl.solvers.ode.tableaus import Tableau

SOLVERS = {
    "auto": "LSODA",
    "lsoda": "LSODA",
    "dop853": "DOP853",
    "rk45": "RK45",
    "radau": "Radau",
    "bdf": "BDF",
}

IMPLICIT = ("auto", "lsoda", "radau", "bdf")

_FINEST_RTOL = 100 * float(np.finfo(float).eps)
_RESCUE_STEPS = 20
_STEPS_BETWEEN_STIFFNESS_CHECKS, _STIFF_STEPS = 64, 100
_MAX_IDLE_STEPS = 200
_MAX_EQUAL_STEPS = 512


@dataclass(frozen=True)
class Step:
    """`at` gives the states at times within the step, as columns, until the next step is taken."""

    end: float
    y: Floats
    at: Callable[[Floats], Floats]

    def cut(self, end: float) -> "Step":
        return Step(end, self.at(np.array([end]))[:, 0], self.at)


@dataclass(frozen=True)
class Segment:
    """Time counts from the segment's start, where doubles are finest.

    `atol` is asked again from time to time. `jacobian` may give a sparse array, and is None if the solver
    must estimate it. `band` counts its diagonals below and above the main one.
    """

    rates: Callable[[float, Floats], Floats]
    jacobian: Callable[[float, Floats], Any] | None
    length: float
    first_step: float
    longest_step: float
    rtol: float
    relative: Floats
    atol: Callable[[], Floats]
    band: tuple[int, int] | None = None
    follows_a_crossing: bool = False

    @property
    def dense_jacobian(self) -> Callable[[float, Floats], Floats] | None:
        def dense(t: float, y: Floats) -> Floats:
            matrix = jacobian(t, y)
            return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

        jacobian: Any = self.jacobian
        return jacobian and dense

    @property
    def relative_tolerances(self) -> Floats:
        return np.maximum(self.rtol * self.relative, _FINEST_RTOL)


def adaptive_steps(segment: Segment, y: Floats, method: str) -> Iterator[Step]:
    """Ends early if no step is possible."""
    last = Step(0.0, y, lambda _: y)
    name = SOLVERS[method]
    # A start at first order cannot hold a state that leaves zero to a relative tolerance. Nor can LSODA
    # reject a step that meets a NaN. DOP853 gets it past both.
    helper = ("DOP853", 1) if name in ("LSODA", "BDF") and (abs(y) <= 1e6 * segment.atol()).any() else None
    budget = 256
    while last.end < segment.length:
        atol, jacobians, is_stuck = segment.atol(), 0, _stuck_detector()
        solver = _solver(segment, helper[0] if helper else name, last, atol)
        for count, last in enumerate(_steps_of(solver), start=1):
            yield last
            if helper and count == helper[1]:
                helper = None
                break
            # The solvers keep the tolerance that they started with, so they restart once it is outgrown.
            if count % budget == 0 and (segment.atol() > 100 * atol).any():
                budget *= 2
                break
            if method == "auto" and not helper and count % _STEPS_BETWEEN_STIFFNESS_CHECKS == 0:
                if solver.njev == jacobians and _is_held_back(segment, solver):
                    helper = ("BDF", _STIFF_STEPS)
                    break
                jacobians = solver.njev
            if name == "LSODA" and not helper and is_stuck(solver):
                break
        else:
            if name != "LSODA" or (helper and helper[0] == "DOP853"):
                return
            helper = ("DOP853", _RESCUE_STEPS)


def _stuck_detector() -> Callable[[Any], bool]:
    """Gives what tells, at each step, whether LSODA has long taken explicit steps of one size.

    It bounds those by an estimate of stiffness, which it renews only when its corrector iterates. So the
    bound can outlast its cause, and only a new solver forgets it.
    """
    size, jacobians, equal = 0.0, 0, 0

    def is_stuck(solver: Any) -> bool:
        nonlocal size, jacobians, equal
        is_same = solver.njev == jacobians and math.isclose(solver.step_size, size, rel_tol=1e-3)
        size, jacobians, equal = solver.step_size, solver.njev, equal + 1 if is_same else 0
        return equal >= _MAX_EQUAL_STEPS

    return is_stuck


def _is_held_back(segment: Segment, solver: Any) -> bool:
    """LSODA can stay on its explicit method for thousands of steps at the very limit of its stability."""
    if not segment.jacobian or segment.length - solver.t < 20 * _STIFF_STEPS * solver.step_size:
        return False
    return bool(-solver.step_size * segment.jacobian(solver.t, solver.y).diagonal().min() > 0.4)


def _solver(segment: Segment, name: str, start: Step, atol: Floats) -> Any:
    from scipy import integrate

    options: dict[str, Any] = {"atol": atol, "max_step": segment.longest_step}
    options["rtol"] = segment.relative_tolerances
    if name in ("Radau", "BDF"):
        # These two take one rtol for all states, and that of a logarithm must not grow with its size.
        share = 1 / abs(start.y[segment.relative == 0]).max(initial=1)
        options |= {"rtol": max(segment.rtol * share, _FINEST_RTOL), "jac": segment.jacobian}
    elif name == "LSODA" and segment.band:
        options["lband"], options["uband"] = segment.band
    elif name == "LSODA":
        options["jac"] = segment.dense_jacobian
    if name not in ("LSODA", "BDF") or (segment.follows_a_crossing and _is_at_rest(segment, start, atol)):
        options["first_step"] = min(segment.first_step, segment.length - start.end)
    return getattr(integrate, name)(segment.rates, start.end, start.y, segment.length, **options)


def _is_at_rest(segment: Segment, start: Step, atol: Floats) -> bool:
    """There, a first step of LSODA's or BDF's own choice leads back across a threshold, again and again."""
    change = segment.first_step * abs(segment.rates(start.end, start.y))
    return bool((change <= atol + segment.relative_tolerances * abs(start.y)).all())


def _steps_of(solver: Any) -> Iterator[Step]:
    idle = 0
    while solver.status == "running" and idle < _MAX_IDLE_STEPS:
        before = solver.y.copy()
        solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            return
        if solver.t > solver.t_old:
            yield Step(solver.t, solver.y, partial(_within_step, solver, before))
        else:
            idle += 1


def _within_step(solver: Any, before: Floats, times: Floats) -> Floats:
    """LSODA and BDF interpolate back from the end, and can miss the start by enough to refire an event."""
    values = solver.dense_output()(np.append(solver.t_old, times))
    left = (solver.t - times) / (solver.t - solver.t_old)
    return values[:, 1:] + (before - values[:, 0])[:, None] * left


def fixed_steps(segment: Segment, y: Floats, tableau: Tableau, dt: float, offset: float) -> Iterator[Step]:
    """Steps end on multiples of `dt` from the run's start, which lies `offset` before the segment's."""
    t, rate = 0.0, segment.rates(0.0, y)
    for index in itertools.count(math.floor(offset / dt + GRID_SNAP) + 1):
        end = index * dt - offset
        end = segment.length if end + GRID_SNAP * dt >= segment.length else end
        h, stages = end - t, [rate]
        for node, weights in zip(tableau.nodes[1:], tableau.combinations[1:], strict=True):
            change = h * np.dot(weights, stages)
            stages.append(segment.rates(t + node * h, y + change))
        first = h * rate - change
        higher = (first, change - h * stages[-1] - first) if tableau.degree > 1 else (0 * y, 0 * y)
        if not np.isfinite(y + change + higher[1]).all():
            return
        yield Step(end, y + change, _cubic(t, h, np.array([y, change, *higher])))
        if end == segment.length:
            return
        t, y, rate = end, y + change, stages[-1]


def _cubic(start: float, h: float, coefficients: Floats) -> Callable[[Floats], Floats]:
    def at(times: Floats) -> Floats:
        theta = (times - start) / h
        y, change, first, second = coefficients[:, :, None]
        return y + theta * (change + (1 - theta) * (first + theta * second))

    return at


def first_below(height: Callable[[Floats], Floats], low: float, high: float, rounds: int) -> float | None:
    """Zooms in on the first time at which the height is negative, or else on its lowest point."""
    found = None
    for _ in range(rounds):
        times = np.linspace(low, high, 33)
        heights = height(times)
        if (heights < 0).any():
            index = int(np.argmax(heights < 0))
            low, high, found = times[max(index - 1, 0)], times[index], times[index]
        else:
            index = int(np.argmin(heights))
            low, high = times[max(index - 1, 0)], times[min(index + 1, 32)]
    return found
