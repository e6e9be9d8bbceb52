"""Individuals: their steps as nodes, and as loops over arrays of traits."""
