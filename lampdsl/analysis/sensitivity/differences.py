"""Derivatives of a measure by finite differences, with their errors, and the corners that have none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lampdsl.analysis.claims.measurer import Measurer
from lampdsl.analysis.sensitivity.question import Question
from lampdsl.errors import LampError
from lampdsl.runtime.arrays import Floats

# Relative to each value, and tried in turn. Runs with the same seeds differ little, but not smoothly.
_STEPS, _STEP_WITH_CHANCE = (1e-3, 1e-4, 1e-5, 1e-6), 0.025
_MOVES = np.array([-2, -1, 0, 1, 2])
_GOOD_ENOUGH, _CORNER = 1e-6, 1e-3
_CORNER_WITH_CHANCE = 0.1


@dataclass(frozen=True)
class Difference:
    """At a corner, `sides` has the derivatives below and above."""

    derivative: float
    error: float
    sides: tuple[float, float] | None = None


def differences(question: Question, measurer: Measurer, value: float) -> dict[str, Difference]:
    best = dict.fromkeys(question.at, Difference(np.nan, np.inf))
    pending = list(best)
    for share in (_STEP_WITH_CHANCE,) if measurer.uses_runs else _STEPS:
        for names in _batches(question, pending):
            steps = {name: _step(question, name, share) for name in names}
            for name, values in zip(names, _around(question, measurer, steps), strict=True):
                size = size_of(question, name)
                found = _difference(values, steps[name], abs(value) / size, measurer.effort.rtol)
                if found.error < best[name].error:
                    best[name] = found
                if found.error <= _GOOD_ENOUGH * max(abs(found.derivative), abs(value) / size):
                    pending.remove(name)
    return best


def size_of(question: Question, name: str) -> float:
    """Gives what a relative change is taken of."""
    low, high = question.ranges.get(name, (0.0, 1.0))
    return abs(question.at[name]) or (min(high - low, 1.0) if high > low else 1.0)


def _step(question: Question, name: str, share: float) -> float:
    """A whole number stays one if it can, as it may be a count."""
    step = share * size_of(question, name)
    return (question.at[name].is_integer() and round(step)) or step


def _batches(question: Question, names: Sequence[str]) -> Iterator[list[str]]:
    """A name that follows from others goes alone, as giving it a value would stop it from following them."""
    follows = [name for name in names if question.system.quantities[name].value.free_symbols]
    yield from filter(None, ([name for name in names if name not in follows], *([name] for name in follows)))


def _around(question: Question, measurer: Measurer, steps: dict[str, float]) -> Floats:
    """Gives the values as [name, replica, move]."""
    names = list(steps)
    values = {name: np.full((len(names), len(_MOVES)), question.at[name]) for name in names}
    for place, name in enumerate(names):
        values[name][place] += _MOVES * steps[name]
    try:
        found = question.taken(measurer, {name: grid.ravel() for name, grid in values.items()})
    except LampError:
        if not names[1:]:
            return np.full((1, 1, len(_MOVES)), np.nan)
        parts = [_around(question, measurer, {name: steps[name]})[0] for name in names]
        return np.stack(np.broadcast_arrays(*parts))
    return found.reshape(len(found), len(names), -1).swapaxes(0, 1)


def _difference(values: Floats, step: float, scale: float, rtol: float) -> Difference:
    """`values` is [replica, move]. `scale` is the derivative whose elasticity is 1."""
    far_below, below, middle, above, far_above = values.T
    near, wide = (above - below) / (2 * step), (far_above - far_below) / (4 * step)
    lefts = (3 * middle - 4 * below + far_below) / (2 * step)
    rights = (4 * above - 3 * middle - far_above) / (2 * step)
    left, right = float(lefts[0]), float(rights[0])
    if len(values) > 1:
        derivatives = (near + 4 * wide) / 5  # the line of least squares
        # An elasticity also divides by the value, which has its own sampling error.
        error = np.std(derivatives * middle[0] / middle if middle.all() else derivatives)
        margin = _CORNER_WITH_CHANCE * max(abs(derivatives[0]), scale) + 5 * np.std(rights - lefts)
        return Difference(
            float(derivatives[0]), float(error), (left, right) if abs(right - left) > margin else None
        )
    noise, disagreement = float(rtol * abs(middle[0]) / step), float(abs(near - wide)[0])
    if np.isnan(left) != np.isnan(right):  # At the edge of what can be run, such as a delay of 0.
        derivative, first = (right, above - middle) if np.isnan(left) else (left, middle - below)
        return Difference(derivative, abs(derivative - float(first[0]) / step) + noise)
    derivative = float(4 * near[0] - wide[0]) / 3
    if abs(right - left) > _CORNER * max(abs(derivative), scale) + 100 * (disagreement + noise):
        return Difference(derivative, disagreement + noise, (left, right))
    return Difference(derivative, disagreement + noise)
