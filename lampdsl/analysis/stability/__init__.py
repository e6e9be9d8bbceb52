"""Finds whether a small disturbance of an equilibrium grows. `judging` gives the verdict."""
