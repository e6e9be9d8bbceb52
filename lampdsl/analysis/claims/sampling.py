"""Samples a trajectory over time where it matters, until its peak, its average or its cycles are resolved.

Time is cut into panels of five even samples. The panels that a measure cannot trust are cut again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lampdsl.runtime.arrays import Floats

# Primes, so that neither falls into step with a season, or with the other.
_PANELS = {False: 1009, True: 617}
_EARLY_PANELS = 24
_SPLIT = 16
_MAX_ROUNDS = 8
_MAX_SPLIT, _MIN_MOST_SPLIT = 4096, 512
_NARROWEST = 1e-12  # of the time itself
_WITHIN_PANEL = np.linspace(0, 1, 5)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSONS_ERROR = np.array([1, -4, 6, -4, 1]) / 12


@dataclass(frozen=True)
class Panels:
    """`times` is [panel, 5], and `values` ends in those two axes."""

    times: Floats
    values: Floats

    @property
    def widths(self) -> Floats:
        return self.times[:, -1] - self.times[:, 0]

    @property
    def bends(self) -> Floats:
        """Bounds how far the trajectory may stray from the straight lines between a panel's samples."""
        return abs(np.diff(self.values, 2)).max(axis=-1)

    @property
    def average(self) -> Floats:
        return (self.values @ _BOOLE) @ self.widths / self.widths.sum()

    def joined(self) -> tuple[Floats, Floats]:
        """Gives the times in order, each once, and the values at them."""
        times, first = np.unique(self.times, return_index=True)
        return times, self.values.reshape(*self.values.shape[:-2], -1)[..., first]


# For each member and panel, its error as a share of the member's size.
Doubt = Callable[[Panels], Floats]


def doubt_of_peak(panels: Panels) -> Floats:
    tops = panels.values.max(axis=-1)
    return (tops + panels.bends - tops.max(axis=-1, keepdims=True)) / _size(panels)


def doubt_of_average(panels: Panels) -> Floats:
    shares = panels.widths / panels.widths.sum()
    size = (abs(panels.values) @ _BOOLE) @ shares
    return abs(panels.values @ _SIMPSONS_ERROR) * shares * _PANELS[False] / size[..., None] / 15


def doubt_of_cycles(panels: Panels) -> Floats:
    """Estimates the error where the trajectory turns, or passes the middle of its range."""
    tops, bottoms = panels.values.max(axis=-1), panels.values.min(axis=-1)
    middle = (tops.max(axis=-1, keepdims=True) + bottoms.min(axis=-1, keepdims=True)) / 2
    turns = abs(np.diff(panels.values)).min(axis=-1) <= panels.bends
    return panels.bends * (turns | ((bottoms <= middle) & (middle <= tops))) / _size(panels) / 100


def _size(panels: Panels) -> Floats:
    return abs(panels.values).max(axis=(-1, -2))[..., None]


def first_edges(low: float, high: float, landmarks: Floats, is_rough: bool) -> Floats:
    """Gives even edges, closer towards the start, where a model moves fastest; and one at each landmark."""
    even = np.linspace(low, high, _PANELS[is_rough] + 1)
    early = low + (even[1] - low) * 0.5 ** np.arange(1, _EARLY_PANELS)
    edges = np.unique([*even, *early, *landmarks[(low < landmarks) & (landmarks < high)]])
    is_apart = np.diff(edges) > _NARROWEST * max(abs(low), abs(high))
    return np.append(edges[:-1][is_apart], high) if is_apart.any() else edges[[0, -1]]


def resolved(trajectory: Callable[[Floats], Floats], edges: Floats, doubt: Doubt, tolerance: float) -> Panels:
    """`trajectory` gives the values at rising times, along its last axis."""
    panels = _sampled(trajectory, edges[None])
    for _ in range(_MAX_ROUNDS):
        doubts = np.nan_to_num(doubt(panels), nan=0, posinf=0).reshape(-1, len(panels.times))
        worst = doubts.max(axis=0) * (panels.widths > _NARROWEST * _SPLIT * abs(panels.times).max(axis=1))
        most = max(_MAX_SPLIT // len(doubts), _MIN_MOST_SPLIT)
        split = np.argsort(-worst)[: min(most, np.count_nonzero(worst > tolerance))]
        if not split.size:
            break
        cuts = np.linspace(panels.times[split, 0], panels.times[split, -1], _SPLIT + 1, axis=1)
        finer = _sampled(trajectory, cuts)
        panels = Panels(
            np.concatenate([np.delete(panels.times, split, axis=0), finer.times]),
            np.concatenate([np.delete(panels.values, split, axis=-2), finer.values], axis=-2),
        )
    return panels


def _sampled(trajectory: Callable[[Floats], Floats], edges: Floats) -> Panels:
    """Each row of `edges` bounds a string of panels."""
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    times = low[:, None] + (high - low)[:, None] * _WITHIN_PANEL
    times[:, -1] = high
    distinct, places = np.unique(times, return_inverse=True)
    return Panels(times, trajectory(distinct)[..., places.reshape(times.shape)])
