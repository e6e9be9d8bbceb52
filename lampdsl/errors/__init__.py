"""The error catalogue, and showing an error against its source."""

from lampdsl.errors.diagnostic import (
    Diagnostic,
    LampError,
    LampWarning,
    ModelError,
    RunError,
    UsageError,
    render,
)
from lampdsl.errors.source import Source, Span
from lampdsl.errors.spelling import did_you_mean

__all__ = [
    "Diagnostic",
    "LampError",
    "LampWarning",
    "ModelError",
    "RunError",
    "Source",
    "Span",
    "UsageError",
    "did_you_mean",
    "render",
]
