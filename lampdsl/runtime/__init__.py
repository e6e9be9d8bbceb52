"""Compiles, caches and loads code, and runs it on threads. It knows no numerical method."""

from lampdsl import cache as cache
