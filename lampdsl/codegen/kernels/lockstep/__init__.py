"""A model's functions for the solver of maps and SDEs."""
