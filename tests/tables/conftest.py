import pytest

from lampdsl.errors import Source
from lampdsl.tables import Conventions, parse_table


@pytest.fixture(scope="session")
def read():
    """In text, a bar ends a line."""

    def run(content, **conventions):
        data = content.replace("|", "\n").encode() if isinstance(content, str) else content
        return parse_table(Source("lake.csv", data.decode("latin-1")), Conventions(**conventions))

    return run
