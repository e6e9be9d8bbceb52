"""Least squares, from a table of measurements to estimates. `estimation` shows the whole way."""
