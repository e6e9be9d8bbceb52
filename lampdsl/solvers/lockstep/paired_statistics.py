"""How the statistics of paired paths differ between two steps, and how sure that is.

Chaos parts the paths of a pair, and leaves their statistics alike. So single paths are never compared:
pairing only makes the standard error of a difference small.
"""

from dataclasses import dataclass

import numpy as np

from lampdsl.runtime.arrays import Flags, Floats, Ints

# The tolerances: of a mean in standard deviations, and of a variance in itself.
_MEAN_TOLERANCE, VARIANCE_TOLERANCE = 0.04, 0.04
# That of a probability: the most, the share of the rarer outcome, and the least.
_PROBABILITY, _OF_THE_RARER, _LEAST_PROBABILITY = 0.01, 0.08, 1e-4
# No standard deviation counts as less than this share of its own peak, or than this of the state's.
_OF_ITS_PEAK, _ROUNDING = 0.2, 1e-9


@dataclass(frozen=True)
class Differences:
    """Each is that of one statistic of one state, over one stretch of time, and in its own tolerance.

    `errors` are their standard errors. A state of -1 stands for the whole run.
    """

    sizes: Floats
    errors: Floats
    names: tuple[str, ...]
    states: Ints
    outputs: Ints

    @staticmethod
    def joined(parts: list["Differences"]) -> "Differences":
        sizes, errors, states, outputs = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("sizes", "errors", "states", "outputs")
        )
        return Differences(sizes, errors, tuple(n for part in parts for n in part.names), states, outputs)


def in_moments(rounds: list[Floats], stretches: Ints, drift_tolerance: float) -> list[Differences]:
    """Each round's paths are [coarse or fine, state, path, output]. `stretches` count from the second output.

    A mean may also differ by `drift_tolerance` of the state's peak, however little noise there is.
    """
    paths = np.concatenate(rounds, axis=2)
    peaks = abs(paths).mean(axis=2).max(axis=(0, 2))
    unit = np.where(peaks > 0, peaks, 1)[:, None, None]
    # The fine step differs between rounds, and so may the mean: that is no variance.
    deviations = np.concatenate([each - each.mean(axis=2, keepdims=True) for each in rounds], axis=2) / unit

    def in_variance(values: Floats) -> tuple[Floats, Floats]:
        squares = values**2
        variance = squares.mean(axis=2).max(axis=0)
        least = _OF_ITS_PEAK**2 * variance.max(axis=1, keepdims=True) + _ROUNDING**2
        return squares[0] - squares[1], variance + least

    levels, variance = in_variance(deviations[..., 1:])
    # The changes of a random walk are independent, so they show a wrong diffusion in far fewer paths.
    changes, variance_of_changes = in_variance(np.diff(deviations))
    gaps = (paths[0] - paths[1])[..., 1:] / unit
    statistics = {
        "the mean of {}": (gaps, _MEAN_TOLERANCE * np.sqrt(variance) + drift_tolerance),
        "the variance of {}": (levels, VARIANCE_TOLERANCE * variance),
        "the variance of the changes in {}": (changes, VARIANCE_TOLERANCE * variance_of_changes),
    }
    states = np.arange(len(peaks))
    return [_over_stretches(name, states, *each, stretches) for name, each in statistics.items()]


def in_probability(name: str, states: Ints, flags: Flags, stretches: Ints) -> Differences:
    """The flags are laid out as the paths of `in_moments`."""
    coarse, fine = flags[..., 1:]
    share = (coarse.mean(axis=1) + fine.mean(axis=1)) / 2
    tolerance = np.clip(_OF_THE_RARER * np.minimum(share, 1 - share), _LEAST_PROBABILITY, _PROBABILITY)
    # That all pairs agree shows only that fewer than about one of them would not.
    unseen = (share > 0) / fine.shape[1]
    return _over_stretches(name, states, coarse.astype(float) - fine, tolerance, stretches, unseen)


def _over_stretches(
    name: str, states: Ints, gaps: Floats, tolerance: Floats, stretches: Ints, unseen: Floats | None = None
) -> Differences:
    """Paths are independent, and the outputs of one are not: so those are added up first."""
    tolerance = np.add.reduceat(tolerance, stretches, axis=-1)
    gaps = np.add.reduceat(gaps, stretches, axis=-1)
    variance = gaps.var(axis=1, ddof=1) / gaps.shape[1]
    if unseen is not None:
        variance += np.add.reduceat(unseen, stretches, axis=-1) ** 2
    sizes, errors = (
        np.nan_to_num(x / tolerance).ravel() for x in (abs(gaps.mean(axis=1)), np.sqrt(variance))
    )
    places = np.repeat(states, len(stretches)), np.tile(stretches + 1, len(states))
    return Differences(sizes, errors, (name,) * len(sizes), *places)
