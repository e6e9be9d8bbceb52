"""Turns a syntax tree into a frozen System of SymPy expressions."""
