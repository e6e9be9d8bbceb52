"""Prints nodes as NumPy."""
