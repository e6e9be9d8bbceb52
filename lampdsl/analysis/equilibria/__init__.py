"""Equilibria, invasion and phase planes. `listing.py` shows the whole way."""
