"""Numba source, compiled once. Only `workspace` is needed to run it."""
