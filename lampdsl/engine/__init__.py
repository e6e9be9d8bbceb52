"""Runs compiled models, on SciPy or on the native steppers."""
