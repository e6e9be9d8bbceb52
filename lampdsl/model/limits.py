"""Bounds above any real model, which turn a hang or a crash into a prompt error."""

MAX_DEPTH = 100  # levels of an expression, with its defs written out
MAX_SIZE = 500_000  # operations and operands of an expression, likewise
MAX_DEF_CALLS = 20_000  # that one call of a def leads to
MAX_QUANTITIES = 600_000
MAX_PROCESS_CALLS = 100_000
MAX_ROUNDS = 5_000_000  # of all loops, and calls of defs, together
MAX_NESTING = 40  # of files, and of process calls
MAX_LAG = 1_000  # steps that a map looks back
MAX_SITES = 1 << 19  # of draws; the engines' own come after
