"""Quantiles and log densities of truncated distributions, against closed forms and mpmath."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from lampdsl.model.distributions import DISTRIBUTIONS
from lampdsl.model.truncation import Truncated

INF = math.inf
SHARES = np.array([2.0**-53, 1e-6, 0.25, 0.5, 0.9, 1 - 2.0**-53])


def truncated(name, *arguments, low=-INF, high=INF):
    return Truncated(DISTRIBUTIONS[name], arguments, low, high)


@pytest.mark.parametrize(
    ("name", "arguments", "low", "high", "above"),
    [
        ("normal", (0, 1), -1, 2, lambda x: mpmath.ncdf(-x)),
        ("normal", (0, 1), 10, INF, lambda x: mpmath.ncdf(-x)),
        ("normal", (1, 2), 200, 200.5, lambda x: mpmath.ncdf((1 - x) / 2)),
        ("normal", (0, 1), -INF, -60, lambda x: -mpmath.ncdf(x)),
        ("lognormal", (0, 0.1), 100, INF, lambda x: mpmath.ncdf(-10 * mpmath.log(x))),
        ("exponential", (2,), 5000, INF, lambda x: mpmath.exp(-x / 2)),
        ("exponential", (2,), 0, 1e-20, lambda x: mpmath.exp(-x / 2)),
        ("gamma", (3, 2), 900, INF, lambda x: mpmath.gammainc(3, x / 2)),
        ("gamma", (30, 1), 0, 1e-3, lambda x: -mpmath.gammainc(30, 0, x)),
        ("beta", (2, 50), 0.9, 1, lambda x: mpmath.betainc(50, 2, 0, 1 - x)),
        ("cauchy", (0, 1), 1e20, INF, lambda x: mpmath.atan(1 / x)),
        ("student_t", (2, 0, 1), 1e9, INF, lambda x: 1 - x / mpmath.sqrt(2 + x * x) if x < INF else 0),
    ],
)
def test_quantiles_are_exact_in_any_tail(name, arguments, low, high, above):
    shares = [0.01, 0.25, 0.5, 0.999]
    found = truncated(name, *arguments, low=low, high=high).quantile(shares)
    with mpmath.workdps(80):
        first, last = above(mpmath.mpf(low)), above(mpmath.mpf(high))
        reached = [float((first - above(mpmath.mpf(x))) / (first - last)) for x in found]
    assert reached == pytest.approx(shares, rel=1e-8)


def test_the_extreme_quantiles_of_a_normal_are_symmetric():
    low, high = truncated("normal", 0, 1).quantile(SHARES[[0, -1]])
    assert low == pytest.approx(-high, rel=1e-14) and low == pytest.approx(stats.norm.ppf(2.0**-53))


@pytest.mark.parametrize(
    ("name", "arguments", "law", "low", "high"),
    [
        ("poisson", (3,), stats.poisson(3), 1, INF),
        ("poisson", (3,), stats.poisson(3), 99.5, INF),
        ("poisson", (np.array([300.0]),), stats.poisson(300), 0, 20),
        ("binomial", (10, 0.3), stats.binom(10, 0.3), 2, 7),
        ("randint", (-3, 3), stats.randint(-3, 4), -INF, INF),
        ("bernoulli", (0.2,), stats.bernoulli(0.2), -INF, INF),
        ("negative_binomial", (4, 2), stats.nbinom(2, 1 / 3), 0, INF),
        ("beta_binomial", (20, 0.25, 4), stats.betabinom(20, 1, 3), 3, 15),
    ],
)
def test_counts_include_the_ends_of_their_range(name, arguments, law, low, high):
    counts = np.array([k for k in range(-5, 400) if low <= k <= high])
    masses = law.pmf(counts) / law.pmf(counts).sum()
    shares = np.linspace(0.0013, 0.9991, 200)
    distribution = truncated(name, *arguments, low=low, high=high)
    assert (distribution.quantile(shares) == counts[np.searchsorted(masses.cumsum(), shares)]).all()
    assert np.exp(distribution.log_density(counts[:12])) == pytest.approx(masses[:12], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "arguments", "low", "high"), [("normal", (0, 1), 50, 51), ("gamma", (2, 1), -1, 3)]
)
def test_the_density_integrates_to_one_over_its_support(name, arguments, low, high):
    distribution = truncated(name, *arguments, low=low, high=high)
    assert distribution.support == (max(low, 0), high)
    total = integrate.quad(lambda x: np.exp(distribution.log_density(x)), *distribution.support)[0]
    assert total == pytest.approx(1)
    assert distribution.log_density(high + 1) == -INF


def test_without_spread_it_is_its_centre():
    found = truncated("normal", 2.0, np.array([0.0, 1.0])).quantile(stats.norm.cdf(1))
    assert found == pytest.approx([2, 3])
    assert truncated("poisson", 0.0).quantile(0.7) == truncated("binomial", 0.0, 0.5).quantile(0.7) == 0


@pytest.mark.parametrize(
    "distribution",
    [
        truncated("normal", 0, -1),
        truncated("normal", 0, 0, low=1),
        truncated("uniform", 0, 1, low=2),
        truncated("gamma", 2, 1, low=1e4),
        truncated("poisson", 3, low=1.2, high=1.8),
        truncated("binomial", 2.5, 0.5),
    ],
)
def test_what_cannot_be_drawn_is_not_a_number(distribution):
    assert np.isnan(distribution.quantile(SHARES)).all()
