import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

# The tests keep out of the user's cache, but share one of their own: the steppers take seconds to compile.
os.environ.setdefault("LAMPDSL_CACHE_DIR", str(Path(__file__).parent.parent / ".pytest_cache" / "lampdsl"))


@pytest.fixture(params=["scipy", "native"])
def engine(request):
    return request.param


@pytest.fixture
def lamprey():
    import lampdsl

    return lampdsl.load(Path(__file__).parent.parent / "specs" / "resource" / "lamprey.lamp")


@pytest.fixture(autouse=True)
def no_kept_plans():
    """A test that changes a limit must not meet the plan that an earlier one left."""
    from lampdsl.runtime.reuse import forget_all

    forget_all()
