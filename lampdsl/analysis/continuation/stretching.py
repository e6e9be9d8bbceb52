"""Coordinates that magnify the places where a branch is too narrow or too small for ordinary steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lampdsl.analysis.arithmetic.floats import Array

# How long the width of a window becomes.
_HEIGHT = 0.4


@dataclass(frozen=True)
class Stretch:
    """A smooth, rising function of one coordinate that keeps 0. It is steep within `widths` of `centres`."""

    centres: Sequence[float]
    widths: Sequence[float]

    def __call__(self, plain: Any) -> Any:
        offsets = np.subtract.outer(plain, self.centres) / self.widths
        return plain + _HEIGHT * (np.arcsinh(offsets) - self._at_zero).sum(axis=-1)

    def slope(self, plain: float) -> float:
        return float(1 + _HEIGHT * (1 / np.hypot(np.subtract(plain, self.centres), self.widths)).sum())

    def inverse(self, stretched: float) -> float:
        plain = float(np.interp(stretched, *self._ladder))
        for _ in range(4):
            plain -= (self(plain) - stretched) / self.slope(plain)
        return plain if stretched else 0.0

    @cached_property
    def _at_zero(self) -> Array:
        return np.asarray(np.arcsinh(-np.divide(self.centres, self.widths)))

    @cached_property
    def _ladder(self) -> tuple[Array, Array]:
        plain = np.unique(np.outer(np.sinh(np.arange(-300, 301) / 10), self.widths) + self.centres)
        return self(plain), plain
