"""The five solvers, and what they share. `base.py` has their contract."""
