"""The public classes of results."""

from typing import Any

from lampdsl.former_modules import former


def __getattr__(name: str) -> Any:
    """Pickles of version 0 look for Result here."""
    return former(name)
