import warnings

import pytest

import lampdsl


@pytest.fixture
def fit():
    """Warnings stay in the result."""

    def run(text, data, free, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lampdsl.LampWarning)
            return lampdsl.loads(text).fit(data, free, **{"starts": 64, "threads": 1, **options})

    return run
