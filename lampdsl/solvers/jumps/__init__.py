"""Flows as jumps of whole individuals: the methods gillespie and tau-leap."""
