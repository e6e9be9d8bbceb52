"""The two solvers of ODEs, and their common control of accuracy."""
