import numpy as np
import pytest
from scipy import stats

import lampdsl


@pytest.fixture(params=["gillespie", "tau-leap"])
def method(request):
    return request.param


@pytest.fixture
def runs_of(method):
    def simulate(text, until=1, runs=20_000, points=2, **options):
        return lampdsl.loads(text).simulate(
            until=until, runs=runs, points=points, method=method, seed=1, **options
        )

    return simulate


@pytest.fixture
def follows():
    def check(counts, cdf):
        """By Pearson's test, on bins between the sample's quantiles."""
        assert (counts == np.round(counts)).all()
        edges = np.unique(np.quantile(counts, np.linspace(0.01, 0.99, 30), method="lower"))
        edges = edges[edges < counts.max()]
        seen = np.bincount(np.searchsorted(edges, counts))
        return stats.chisquare(seen, len(counts) * np.diff([0, *cdf(edges), 1])).pvalue > 1e-4

    return check
