"""From a syntax tree to SymPy: resolves names, writes out the sugar, and checks the result."""
