"""Packages that are not installed with lampdsl unless they are asked for."""

import importlib.util

from lampdsl.errors.diagnostic import Diagnostic, UsageError


class MissingPackage(UsageError, ImportError):
    """An optional package is not installed."""


def require(package: str, purpose: str, extra: str) -> None:
    """Checks without importing, which can take a second."""
    if importlib.util.find_spec(package) is None:
        hint = f'run `pip install {package}`, or `pip install "lampdsl[{extra}]"`'
        raise MissingPackage(Diagnostic("E439", f"{purpose} needs {package}", hint=hint))
