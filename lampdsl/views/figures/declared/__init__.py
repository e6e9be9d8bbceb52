"""The figures that a model declares."""
