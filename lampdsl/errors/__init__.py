"""The error catalogue, and showing an error against its source."""

from lampdsl.errors.diagnostic import Diagnostic, LampError, LampWarning, ModelError, RunError, UsageError
from lampdsl.errors.source import Source, Span

__all__ = ["Diagnostic", "LampError", "LampWarning", "ModelError", "RunError", "Source", "Span", "UsageError"]
