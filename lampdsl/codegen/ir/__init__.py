"""The graph of operations, and the lowering of a System to it."""
