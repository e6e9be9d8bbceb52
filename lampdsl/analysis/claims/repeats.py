"""After how many items a sequence repeats, once what fades in it is gone.

An item is a step of a map or a loop of a cycle, described by some numbers. `swings` gives the size of the
oscillation at each, since what fades along with the whole of that is part of its shape.
"""

from typing import NamedTuple

import numpy as np

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.runtime.arrays import Floats

# As a share of the range: items this near are taken to repeat, unless what parts them lasts.
REPEATS = 1e-3
MAX_LAG = 64
_BLOCKS = 4
# Of the size of an alternation, from one stretch to the next, and from the first to the last.
_STEADY, _WOBBLE, _CLEAR_FALL = 1e-3, 0.05, 0.9


class Repeat(NamedTuple):
    """In the long run they repeat after `lag` items. What is still fading cancels over `cycle` items."""

    lag: int
    cycle: int


def repeat(items: Floats, swings: Floats, noise: float) -> Repeat | None:
    """`items` is [item, number], in shares of the range. Differences under `noise` mean nothing.

    Gives None if they do not repeat. Raises Undecided if an alternation may fade or last.
    """
    lags = range(1, min(len(items) // 2, MAX_LAG) + 1)
    found = next((k for k in lags if _mismatch(items, k).max() <= REPEATS), None)
    found = found or next((k for k in lags if _settles(_mismatch(items, k), k)), None)
    if found is None:
        return None
    for part in (k for k in range(1, found) if found % k == 0):
        if _vanishes(items, swings, part, found, noise):
            return Repeat(part, found)
    for multiple in (k for k in lags if k > found and k % found == 0):
        if (left := _mismatch(items, found)[-2 * multiple :].max()) <= noise:
            break
        # A small alternation, as just past a period doubling, is far closer to repeating at its own lag.
        if _mismatch(items, multiple)[-multiple:].max() <= left * (
            0.25 if multiple == 2 * found else REPEATS
        ):
            if _vanishes(items, swings, found, multiple, noise):
                return Repeat(found, multiple)
            found = multiple
    return Repeat(found, found)


def has_settled(items: Floats, swings: Floats, lag: int, noise: float) -> bool:
    """Tells whether they repeat at this lag exactly, or are seen to come ever closer to that."""
    left = _mismatch(items, lag) / swings[lag:]
    sizes = _sizes(left, 2 * lag)
    return bool(left[-2 * lag :].max() <= noise or (len(sizes) > 2 and (sizes[1:] < 0.99 * sizes[:-1]).all()))


def _mismatch(items: Floats, lag: int) -> Floats:
    return abs(items[lag:] - items[:-lag]).max(axis=1)


def _sizes(mismatch: Floats, cycle: int) -> Floats:
    """Gives the greatest in each of up to four stretches of whole cycles, of which the last ends with it."""
    length = max(len(mismatch) // cycle // _BLOCKS, 1) * cycle
    count = min(len(mismatch) // length, _BLOCKS)
    return mismatch[len(mismatch) - count * length :].reshape(count, length).max(axis=1)


def _settles(mismatch: Floats, lag: int) -> bool:
    """Tells whether a transient dies down within the window."""
    sizes = _sizes(mismatch, 2 * lag)
    return bool(len(sizes) == _BLOCKS and sizes[-1] <= REPEATS and (np.diff(sizes) < REPEATS / 10).all())


def _vanishes(items: Floats, swings: Floats, lag: int, cycle: int, noise: float) -> bool:
    """Tells whether what parts the items at this lag, and alternates over this cycle, fades to nothing.

    Raises Undecided.
    """
    moves = items[lag:] - items[:-lag]
    if abs(moves[-2 * cycle :]).max() <= noise:
        return True
    sizes = _sizes(abs(moves).max(axis=1) / swings[lag:], cycle)
    cycles = moves[len(moves) % cycle :].reshape(len(moves) // cycle, -1)
    if (cycles[len(cycles) // 2 :] @ cycles[-1] <= 0).any() or (cycles @ cycles[-1] <= 0).mean() > 0.25:
        # It changes its phase, so it is a beat between the cycle and an oscillation of its own.
        if len(sizes) > 2 and sizes[-1] <= 0.5 * sizes[:-2].max():
            return True
    elif _lasts(sizes):
        return False
    elif (np.diff(sizes) < 0).all():
        if len(sizes) == _BLOCKS and (verdict := _extrapolated(sizes)) is not None:
            if not verdict or sizes[-1] <= _CLEAR_FALL * sizes[0]:
                return verdict
        elif sizes[-1] <= min(0.1 * sizes[0], 0.5 * sizes[-2]):
            return True
    raise Undecided("its swings alternate, and it is too early to tell whether that fades or lasts")


def _lasts(sizes: Floats) -> bool:
    """Tells whether it has come to a steady size, grows, or only wobbles."""
    if len(sizes) < 2 or abs(sizes[-1] / sizes[-2] - 1) <= _STEADY:
        return True
    grows = np.diff(sizes) >= 0
    return bool(grows.all() or (grows.any() and np.ptp(sizes[1:]) <= _WOBBLE * sizes[-1]))


def _extrapolated(sizes: Floats) -> bool | None:
    """Takes four falling sizes to their limit, by whichever of two laws fits them better.

    Far from a bifurcation, their distance from the limit falls geometrically. Near a period doubling, the
    normal form a' = μa − a³ makes the changes of 1 / a² geometric: they grow if μ < 0, and shrink if μ > 0.
    """
    inverse = (sizes[-1] / sizes) ** 2
    linear, normal = (np.diff(each)[1:] / np.diff(each)[:-1] for each in (sizes, inverse))
    if abs(np.log(linear[1] / linear[0])) <= abs(np.log(normal[1] / normal[0])) / 2 and linear[1] < 1:
        limit = 1 - (sizes[-2] / sizes[-1] - 1) * linear[1] / (1 - linear[1])
        error = abs(linear[1] - linear[0]) * (sizes[-2] / sizes[-1] - 1) / (1 - linear[1]) ** 2
        if limit + 3 * error < 0.02 or limit - 3 * error > 0.02:
            return bool(limit < 0.02)
    # This is 1 where it falls exponentially, 0 at the bifurcation, and below 0 beyond that.
    shares = (normal - 1) / (inverse[2:] / inverse[1:-1] - 1)
    return True if shares.min() > 0.2 else False if shares.max() < -0.2 else None
