"""Measures the branches that the sampled values missed, and magnifies the space around the small ones."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lampdsl.analysis.arithmetic.floats import Array
from lampdsl.analysis.continuation.curve import Curve, Space
from lampdsl.analysis.continuation.stretching import Stretch
from lampdsl.analysis.roots.restricted import Restricted

# In the space's coordinates: what ordinary steps can follow, and how far the states may move in a measure.
_ORDINARY, _FAR = 0.05, 0.5
# A narrower window would magnify rounding beyond what Newton's method tolerates.
_FINEST_STATE, _FINEST_PARAM = 3e-4, 1e-7
_MAX_WINDOWS = 40


def magnified(space: Space, missed: list[Array]) -> Space:
    windows: dict[int, list[tuple[float, float]]] = defaultdict(list)
    curves: dict[frozenset[int], Curve] = {}
    measured, last = list[tuple[float, float]](), len(space.scales)
    for seed in map(space.coordinates, missed):
        if len(windows[last]) == _MAX_WINDOWS or any(abs(seed[-1] - at) < 3 * w for at, w in windows[last]):
            continue
        if any(abs(seed[-1] - at) < width / 4 for at, width in measured):
            continue
        if (face := frozenset(i for i in space.field.species if seed[i] == 0)) not in curves:
            curves[face] = Curve(space, Restricted.to(space.field, face))
        curve = curves[face]
        with np.errstate(all="ignore"):
            width, moves = max(
                (_extent(curve, seed[curve.columns], way) for way in (-1, 1)), key=lambda e: e[0]
            )
        measured.append((seed[-1], width))
        if not 0 < width < _ORDINARY:
            continue
        if 1e-9 < (size := moves.max(initial=0)) < _ORDINARY:
            width *= max(_FINEST_STATE / size, 1)
            for index in curve.columns[:-1][moves > size / 10]:
                windows[int(index)].append((seed[index], max(size, _FINEST_STATE)))
        windows[last].append((seed[-1], max(width, _FINEST_PARAM)))
    stretches = {index: Stretch(*np.transpose(each)) for index, each in windows.items() if each}
    stretched = replace(space, stretches=stretches)
    known, farthest = (stretched.stretched(np.append(each, 0))[:-1] for each in (space.known, space.farthest))
    return replace(stretched, known=known, farthest=farthest)


def _extent(curve: Curve, seed: Array, way: int) -> tuple[float, Array]:
    """Gives how far the param can move before the branch turns, ends or goes far, and how the states move."""
    reached, width = seed, 0.0
    for distance in 2.0 ** np.arange(-44, -2):
        point = np.append(reached[:-1], seed[-1] + way * distance)
        for _ in range(12):
            residual, derivatives = curve.linearised(point)
            if not np.isfinite(residual.sum() + derivatives.sum()):
                return width, abs(reached - seed)[:-1]
            point[:-1] -= (step := np.linalg.lstsq(derivatives[:, :-1], residual, rcond=None)[0])
            if abs(step).max(initial=0) < 1e-9:
                break
        else:
            break
        if abs(point - seed).max() > _FAR or curve.lowest(point) <= 0:
            break
        reached, width = point, distance
    return width, abs(reached - seed)[:-1]
