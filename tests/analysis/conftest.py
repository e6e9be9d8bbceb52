from pathlib import Path

import pytest

import lampdsl


@pytest.fixture(scope="session")
def specs():
    return Path(__file__).parents[2] / "specs"


@pytest.fixture(scope="session")
def solve():
    return lambda text, **options: lampdsl.loads(text).equilibria(**options)
