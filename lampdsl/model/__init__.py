"""From a syntax tree to a frozen System of SymPy expressions."""
