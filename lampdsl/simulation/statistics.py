"""Statistics of values that come in blocks, in memory that grows with the logarithm of their number.

A block is [cell, value], and each cell has statistics of its own. NaN stands for a missing value.
"""

from collections.abc import Sequence

import numpy as np

from lampdsl.runtime.arrays import Floats

_VALUES_AT_ONCE = 1 << 20


class Moments:
    """Counts, means and standard deviations, merged block by block as by Chan, Golub and LeVeque."""

    def __init__(self, cells: int) -> None:
        self.count = np.zeros(cells)
        # Values are taken from an origin among them, so that a constant has a spread of exactly zero.
        self._origin, self._sum, self._squares = np.zeros((3, cells))

    def add(self, block: Floats) -> None:
        is_known = ~np.isnan(block)
        count = is_known.sum(axis=1)
        lowest = np.fmin.reduce(block, axis=1)
        self._origin = np.where((self.count == 0) & np.isfinite(lowest), lowest, self._origin)
        with np.errstate(all="ignore"):
            offsets = np.where(is_known, block - self._origin[:, None], 0.0)
            total = offsets.sum(axis=1)
            mean = total / np.maximum(count, 1)
            offsets -= mean[:, None]
            offsets *= is_known
            apart = mean - self._sum / np.maximum(self.count, 1)
            self._squares += np.square(offsets, out=offsets).sum(axis=1)
            self._squares += apart**2 * (self.count * count / np.maximum(self.count + count, 1))
            self._sum += total
        self.count += count

    def mean(self) -> Floats:
        with np.errstate(all="ignore"):
            return self._origin + self._sum / self.count

    def sd(self) -> Floats:
        """Gives the standard deviation with n - 1 in the divisor."""
        with np.errstate(all="ignore"):
            return np.sqrt(self._squares / np.maximum(self.count - 1, 0))


class Quantiles:
    """Munro and Paterson's buffers: two of one weight make one of twice that, from every other sorted value.

    All blocks but the last must be of one size. The quantiles of one or two blocks are exact.
    """

    def __init__(self) -> None:
        self._buffers: list[tuple[int, Floats]] = []
        self._halvings: dict[int, int] = {}

    @property
    def rank_error(self) -> int:
        """No quantile is further than this many places from its own, among the sorted values."""
        # A halving moves a rank by at most its weight, up and down by turns.
        return sum(weight * ((count + 1) // 2) for weight, count in self._halvings.items())

    def add(self, block: Floats) -> None:
        buffers = self._buffers
        while len(buffers) > 1 and buffers[-1][0] == buffers[-2][0]:
            weight = buffers[-1][0]
            merged = np.concatenate([buffers.pop()[1], buffers.pop()[1]], axis=1)
            merged.sort(axis=1, kind="stable")  # This sort only has to merge the two sorted halves.
            self._halvings[weight] = self._halvings.get(weight, 0) + 1
            buffers.append((2 * weight, merged[:, self._halvings[weight] % 2 :: 2].copy()))
        buffers.append((1, np.sort(block, axis=1)))

    def at(self, shares: Sequence[float], counts: Floats) -> Floats:
        """Gives the quantiles as [share, cell], interpolated as by NumPy and R.

        `counts` leaves out the missing values.
        """
        weights = np.concatenate([np.full(values.shape[1], weight) for weight, values in self._buffers])
        found = np.empty((len(shares), len(counts)))
        size = max(_VALUES_AT_ONCE // len(weights), 1)
        for first in range(0, len(counts), size):
            cells = slice(first, first + size)
            values = np.concatenate([values[cells] for _, values in self._buffers], axis=1)
            order = np.argsort(values, axis=1, kind="stable")
            values = np.take_along_axis(values, order, axis=1)
            ranks = np.cumsum(weights[order], axis=1) if self._halvings else None
            last = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
            for row, share in zip(found, shares, strict=True):
                place = share * np.maximum(counts[cells] - 1, 0)
                ends = [np.floor(place), np.ceil(place)]
                indices = ends if ranks is None else [(ranks <= end[:, None]).sum(axis=1) for end in ends]
                low, high = (values[np.arange(len(values)), np.minimum(i, last).astype(int)] for i in indices)
                with np.errstate(all="ignore"):
                    between = low + (high - low) * (place - ends[0])
                row[cells] = np.where((low == high) | np.isinf(low), low, between)
        return found
