"""Rewrites differences of nearly equal terms, such as `1 - exp(-x)`, so that they keep their digits."""

from lampdsl.model.transforms.cancellation.rewriting import without_cancellation

__all__ = ["without_cancellation"]
