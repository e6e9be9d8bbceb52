"""The limits and margins that several solvers share."""

MAX_STEPS = 1e8
MAX_FIXED_STEPS = 20 * MAX_STEPS  # Events cut them, so there may be more than the step alone gives.
# Well above the range where doubles lose digits.
RAREST = 1e-250
# A logarithm that grows back from below this has lost its species' sixth digit, to rounding and to the least
# error that a step can be held to. One that an event lifts from there starts afresh.
DEEPEST_LOG = -1e7
# No step is longer than this share of the run, so that a quiet stretch cannot hide what follows it.
LONGEST_STEP = 0.1
FIRST_STEP = 1e-4
# A fixed step that would end within this share of itself from a tstop ends on the tstop.
GRID_SNAP = 1e-9
# A jump of a rate is located to a few units in the last place. The model never sees a time this near to it,
# relatively, so each step lies on one side.
TSTOP_MARGIN = 2.0**-48
# An event may wait a little after its crossing, so that crossings which only rounding parts are one instant.
# That is by this share of the time so far, but by no more than this share of the step.
OVERSHOOT, MAX_OVERSHOOT = 2.0**-43, 2.0**-36
# Doubles are coarse at a late start, so this share of the clock's reading counts as time so far.
CLOCK_SHARE = 2.0**-7
# The search for a condition that holds only briefly goes down to this share of a step.
FINEST_WINDOW = 2.0**-30
# A step is shortened for a bell or a sigmoid of a state down to this share of the run.
SHORTEST_STEEP_STEP = 1e-12
# Steps that shrink exponentially cover the same time with each doubling of their count, give or take this
# share. After so many such doublings in a row, a run that would need over twice those left is given up.
SAME_STRETCH, SHRINKING_DOUBLINGS = 0.2, 3
# A pause keeps the past for so many constant lags, since a resumed member's params may differ.
LAGS_KEPT = 2
# The past of a model with delays may take this much memory.
MAX_HISTORY_BYTES = 2**30
# So few members fill only the first lanes, and may get functions that skip the others.
FEW_LANES = 8
