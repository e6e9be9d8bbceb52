"""Numba source, compiled once. Only `layout` is needed to run it."""
