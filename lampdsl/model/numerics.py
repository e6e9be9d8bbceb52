"""Constants that a transformed model shares with its solvers. This module needs no SymPy."""

# The log-space form of a model follows the logarithms of some species. This stands for that of zero.
LOG_OF_ZERO = -1e30
LARGEST_LOG = 709.5
# An event that takes a species below zero by no more than this fraction of its size has emptied it.
EVENT_SLACK = 1e-9

# The param and the lets of the variant whose thresholds move. No quantity has such a name.
SHIFT, GAP = "t.shift", "t.gap"
