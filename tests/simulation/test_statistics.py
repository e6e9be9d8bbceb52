import numpy as np
import pytest
from pytest import approx

from lampdsl.simulation.statistics import Moments, Quantiles

SHARES = [0, 0.05, 0.5, 0.95, 1]


def gathered(values, size):
    moments, quantiles = Moments(len(values)), Quantiles()
    for first in range(0, values.shape[1], size):
        moments.add(values[:, first : first + size])
        quantiles.add(values[:, first : first + size])
    return moments, quantiles


def test_moments_keep_their_digits_and_leave_out_what_is_missing():
    values = np.random.default_rng(1).normal([[0], [1e9], [0.1]], [[1], [1], [0]], (3, 1000))
    values[0, :300] = np.nan
    moments, _ = gathered(values, 128)
    assert moments.count.tolist() == [700, 1000, 1000]
    assert moments.mean() == approx(np.nanmean(values, axis=1), rel=1e-13)
    assert moments.sd()[:2] == approx(np.nanstd(values[:2], axis=1, ddof=1), rel=1e-12)
    assert (moments.mean()[2], moments.sd()[2]) == (0.1, 0)


def test_the_quantiles_of_two_blocks_are_numpys():
    values = np.random.default_rng(1).lognormal(size=(2, 200))
    values[1, ::3] = np.nan
    moments, quantiles = gathered(values, 128)
    assert quantiles.rank_error == 0
    assert quantiles.at(SHARES, moments.count) == approx(np.nanquantile(values, SHARES, axis=1), rel=1e-14)


@pytest.mark.parametrize("order", ["shuffled", "rising", "falling"])
def test_the_quantiles_of_many_blocks_keep_to_their_bound(order):
    ranks = np.arange(50_001.0)
    values = {
        "shuffled": np.random.default_rng(1).permutation(ranks),
        "rising": ranks,
        "falling": ranks[::-1],
    }
    moments, quantiles = gathered(values[order][None], 512)
    missed = abs(quantiles.at(SHARES, moments.count)[:, 0] - np.multiply(SHARES, 50_000))
    assert missed.max() <= quantiles.rank_error < 250
