"""Turns a syntax tree into SymPy: resolves names, writes out the sugar, and checks the result."""
