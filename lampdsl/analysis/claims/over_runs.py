"""The words that make one number of the runs of a random model. Their replicas resample the runs."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims import resting
from lampdsl.analysis.claims.frame import REPLICAS, Frame
from lampdsl.analysis.claims.measuring import Measuring
from lampdsl.analysis.claims.shared_paths import doubts_of_pairing
from lampdsl.errors import Diagnostic
from lampdsl.model.study import vocabulary
from lampdsl.runtime.arrays import Floats, Ints

# What the default step of a model with noise may leave wrong in a standard deviation.
_SPREAD_BIAS = 5e-3
# More runs than this are resampled in groups, which are as independent as the runs are.
_MAX_GROUPS = 10_000


def statistic(measurer: Measuring, word: Expr, frame: Frame) -> Floats:
    inner, runs = replace(frame, in_runs=True), measurer.runs
    resting.check_over_runs(measurer, word, inner)
    values = measurer(word.args[0], inner)
    if values.shape[2] == 1:
        return 0 * values if isinstance(word, vocabulary.Deviation) else values
    measurer.uses_runs = True
    measurer.doubts += doubts_of_pairing(runs, word.args[:1], inner)
    measurer.uses_jumps |= runs.method(inner) != "auto"
    if isinstance(word, vocabulary.Quantile):
        shares = measurer.certain(word.args[1], frame.timeless, "share")
        if ((shares < 0) | (shares > 1)).any():
            raise Undecided("a quantile's share must be from 0 to 1")
        return _quantiles(values, shares, runs.seed)
    if (is_infinite := np.isinf(values)).any():
        message = "the measure is infinite in some runs, so it has no finite mean or spread"
        hint = "for a time that may never come, take a `quantile(...)` or a `probability(...)`"
        measurer.doubts.append(Diagnostic("W748", message, hint=hint))
    endless = values.sum(axis=2, keepdims=True, where=is_infinite)
    values = np.where(is_infinite, 0, values) if is_infinite.any() else values
    # About the first run, so that equal runs give no spread at all.
    first, count = values[:, :, :1], values.shape[2]
    shift = _means(values - first, runs.seed)
    if isinstance(word, vocabulary.Deviation):
        variance = np.maximum(_means((values - first) ** 2, runs.seed) - shift**2, 0) * count / (count - 1)
        is_biased = measurer.effort.is_rough and runs.program.outline.has_noise
        return np.sqrt(variance) * (1 + _SPREAD_BIAS * is_biased) + abs(endless)
    # What never came up in these runs may still happen in one of so many.
    unseen = np.isin(first, (0, 1)) & (values == first).all(axis=2, keepdims=True)
    rare = np.arange(REPLICAS).reshape(-1, 1, 1, 1) % 2 * 2 / count
    found = first + shift + unseen * (1 - 2 * first) * rare
    if isinstance(word, vocabulary.Probability):  # It is then the very count over the runs.
        found[0] = values[0].mean(axis=1, keepdims=True)
    return found + endless


def _means(values: Floats, seed: int) -> Floats:
    count = values.shape[2]
    counts = _resamples(groups := min(count, _MAX_GROUPS), seed)
    if groups < count:
        padded = np.pad(values, ((0, 0), (0, 0), (0, -count % groups), (0, 0)))
        values = padded.reshape(*values.shape[:2], -1, groups, values.shape[3]).sum(axis=2)
    weights = counts / (counts @ np.bincount(np.arange(count) % groups))[:, None]
    return weights[:, None, None] @ values


def _quantiles(values: Floats, shares: Floats, seed: int) -> Floats:
    """Interpolates between neighbours, as a summary does. Next to an infinity, it is infinite."""
    count = values.shape[2]
    counts = _resamples(groups := min(count, _MAX_GROUPS), seed)
    values = np.broadcast_to(values, (len(values), len(shares), *values.shape[2:]))
    found = np.empty((REPLICAS, len(shares), 1, values.shape[3]))
    for replica in range(REPLICAS):
        if replica < len(values):  # Else all replicas resample the same values.
            order = values[replica].argsort(axis=1)
            ordered, order = np.take_along_axis(values[replica], order, 1), order % groups
        ranks = counts[replica][order].cumsum(axis=1)
        place = (ranks[:, -1:] - 1) * shares[:, None, None]
        below, above = (
            np.take_along_axis(ordered, (ranks <= rank).sum(axis=1, keepdims=True), 1)
            for rank in (np.floor(place), np.ceil(place))
        )
        between = np.where(np.isinf(below), below, below + place % 1 * (above - below))
        found[replica] = np.where(np.isnan(ordered[:, -1:] + 0 * place), np.nan, between)
    return found


@lru_cache(maxsize=4)
def _resamples(count: int, seed: int) -> Ints:
    """Says how often each is taken, as [replica, run]. All measures share this, so that runs stay paired."""
    drawn = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), REPLICAS)
    drawn[0] = 1
    return drawn
