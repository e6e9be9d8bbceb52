"""A model's functions for the ODE and DDE solvers."""
