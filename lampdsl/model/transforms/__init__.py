"""Functions from one System to another."""
