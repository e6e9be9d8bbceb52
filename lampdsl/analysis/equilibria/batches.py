"""The stable equilibria of one model at many values of its params and initial values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import ctx
from sympy import Expr, Rational

from lampdsl.analysis.arithmetic.exact import PRECISION
from lampdsl.analysis.arithmetic.floats import evaluate, matrices_at
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.equilibria.field import VectorField, field_in, jacobian_of
from lampdsl.analysis.equilibria.survey import refuse_without_equations
from lampdsl.analysis.equilibria.worker import within
from lampdsl.analysis.roots.faces import possible_faces
from lampdsl.analysis.roots.parametric import Elimination, eliminations, feasible_roots
from lampdsl.errors import LampError
from lampdsl.model.system import Param, System, symbol
from lampdsl.runtime.arrays import Flags, Floats, Ints

# As shares of the largest eigenvalue: a real part whose sign is in doubt, and a jump at a switch.
_MARGINAL, _CORNER = 1e-7, 1e-6
_NUDGE = 1e-10
# A root with a larger relative error gets Newton's steps.
_ACCURATE, _NEWTON_STEPS = 1e-11, 3


@dataclass(frozen=True)
class Stable:
    """`counts` has each point's number of stable equilibria. `states`, as [state, point], is one of them.

    All is void for a point that `is_doubtful`, which needs exact arithmetic.
    """

    counts: Floats
    states: Floats
    return_times: Floats
    is_doubtful: Flags


@dataclass(frozen=True)
class Parametric:
    """It serves for values with the same signs as those that it was made for, and none of them 0."""

    field: VectorField
    symbols: Mapping[str, Expr]
    eliminations: tuple[Elimination, ...]

    def stable(self, values: Mapping[str, Floats]) -> Stable:
        params = {self.symbols[name]: values[name] for name in self.symbols}
        count, size = len(next(iter(values.values()))), len(self.field.states)
        found = Stable(
            np.zeros(count), np.full((size, count), np.nan), np.full(count, np.nan), np.zeros(count, bool)
        )
        with np.errstate(all="ignore"):
            for elimination in self.eliminations:
                for points, roots, errors in feasible_roots(elimination, params, found.is_doubtful):
                    states = roots[:size]
                    if (is_rough := errors > _ACCURATE).any():
                        states[:, is_rough] = self._polished(
                            states[:, is_rough], _at(params, points[is_rough])
                        )
                    growth = self._growth(states, _at(params, points))
                    found.is_doubtful[points[np.isnan(growth + states.sum(axis=0))]] = True
                    points, states, growth = points[growth < 0], states[:, growth < 0], growth[growth < 0]
                    np.add.at(found.counts, points, 1)
                    found.states[:, points], found.return_times[points] = states, -1 / growth
        return found

    @cached_property
    def _slopes(self) -> dict[tuple[int, int], Expr]:
        return jacobian_of(self.field.equations, self.field.states)

    def _polished(self, states: Floats, params: Mapping[Expr, Floats]) -> Floats:
        """Takes Newton's steps in the logarithms, so that a 0 stays. Gives NaN unless they come to an end."""
        field = self.field
        for _ in range(_NEWTON_STEPS):
            at = {**params, **dict(zip(field.states, states, strict=True))}
            slopes = matrices_at(self._slopes, (len(field.equations), len(states)), at) * states.T[:, None]
            sizes = np.maximum(abs(slopes).max(axis=2, keepdims=True), np.finfo(float).tiny)
            residuals = evaluate(field.equations, at).T[..., None] / sizes
            steps = (np.linalg.pinv(np.nan_to_num(slopes / sizes)) @ residuals)[..., 0].T
            states = states * (1 - steps)
        is_met = np.maximum(abs(steps).max(axis=0), abs(residuals).max(axis=(1, 2))) <= _ACCURATE
        return np.where(is_met, states, np.nan)

    def _growth(self, states: Floats, params: Mapping[Expr, Floats]) -> Floats:
        """Gives the fastest rate at which a disturbance grows, or NaN if its sign is in doubt."""
        growth, scale = self._abscissa(states, params)
        is_clear = (abs(growth) > _MARGINAL * scale) | (growth == 0)
        if self.field.has_switches:  # On a switch, each side has a Jacobian of its own.
            shifts = _NUDGE * np.cos(np.arange(1, len(states) + 1))[:, None] * abs(states)
            lifts = (states == 0) * _NUDGE**2 * abs(states).max(axis=0)
            for side in (states + shifts + lifts, states - shifts):
                is_clear &= abs(self._abscissa(side, params)[0] - growth) <= _CORNER * scale
        return np.where(is_clear, growth, np.nan)

    def _abscissa(self, states: Floats, params: Mapping[Expr, Floats]) -> tuple[Floats, Floats]:
        """Gives that rate, and the size of the largest eigenvalue. Disturbances keep the conserved totals."""
        field = self.field
        at = {**params, **dict(zip(field.states, states, strict=True))}
        matrices = matrices_at(field.resting_jacobian, (field.size, field.size), at)
        for law in field.laws:
            column = matrices[:, :, law.pivot].copy()
            for j, weights in zip(law.weights, evaluate(law.weights.values(), at), strict=True):
                matrices[:, :, j] -= column * weights[:, None]
        free = sorted(set(range(field.size)) - {law.pivot for law in field.laws})
        matrices = matrices[:, free][:, :, free]
        is_finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
        roots = np.linalg.eigvals(np.where(is_finite[:, None, None], matrices, 0))
        growth = np.log(abs(1 + roots)) if field.dynamics.is_map else roots.real
        return np.where(is_finite, growth.max(axis=1), np.nan), abs(roots).max(axis=1)


def _at(params: Mapping[Expr, Floats], points: Ints) -> dict[Expr, Floats]:
    return {name: values[points] for name, values in params.items()}


def parametric(system: System, example: Mapping[str, float], seconds: float) -> Parametric | None:
    """Keeps the params and initial values of the `example` open.

    Gives None if the model is not algebraic in them, has delays, or takes longer.
    """
    try:
        return next(iter(within(seconds, _eliminated, system, example).items), None)
    except LampError:  # The equilibria of a single point meet it too, and say so.
        return None


def _eliminated(system: System, example: Mapping[str, float]) -> Iterator[Parametric]:
    refuse_without_equations(system)
    ctx.prec = PRECISION
    numbers, starts = {name: Rational(str(value)) for name, value in example.items()}, {}
    for state in system.states:
        if state.name in numbers:
            starts[state.name] = Param(
                name=f"initial({state.name})", value=numbers[state.name], span=state.span
            )
    system = replace(
        system,
        params=(*(replace(p, value=numbers.get(p.name, p.value)) for p in system.params), *starts.values()),
        states=tuple(
            replace(s, value=starts[s.name].symbol) if s.name in starts else s for s in system.states
        ),
    )
    symbols = {name: starts[name].symbol if name in starts else symbol(name) for name in numbers}
    try:
        field = replace(field_in(system, {symbols[name]: numbers[name] for name in numbers}), symbolic=True)
        if not field.dynamics.taps and len(field.laws) < field.size and (faces := possible_faces(field)):
            yield Parametric(field, symbols, tuple(eliminations(field, faces)))
    except Undecided:
        return
