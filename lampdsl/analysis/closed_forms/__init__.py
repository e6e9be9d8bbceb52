"""Equilibria in terms of the params."""
