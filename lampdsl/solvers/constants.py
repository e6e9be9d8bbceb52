"""What both engines agree on: how a run can end, and when."""

from enum import IntEnum


class Status(IntEnum):
    """How a member's run ended."""

    PENDING = 0
    DONE = 1
    STIFF = 2  # The stiff method would be faster.
    RARE = 3  # A proportional species is so rare that only its logarithm can follow it.
    NEGATIVE = 4
    STALLED = 5  # No step is possible: a rate is not finite, or the step is below the resolution of time.
    SLOW = 6  # At its present pace, the run would take more than MOST_STEPS.
    BAD_START = 7  # A param or an initial value is not a number, or a species starts below zero.
    STOPPED = 8  # By the model's own `stop`: no failure.
    CHATTER = 9  # The event or switch at the outcome's `culprit` recurs without end.
    HISTORY_TOO_SHORT = 10  # A delay reaches further back than the history that was kept.
    BAD_DELAY = 11  # The lag of the delay at `culprit` is negative or not a number.
    BAD_VALUE = 12  # A step or an event left a state that is not finite.
    TOO_MANY = 13  # There are more individuals of the kind at `culprit` than the limit.


MAX_STEPS = 1e8
MAX_FIXED_STEPS = 20 * MAX_STEPS  # Events cut them, so there may be more than the step alone gives.
MAX_ROUNDS = 1000  # Of events at one instant.
# A species counts as negative below this many times its tolerance.
NEGATIVE_SLACK = 10.0
# Well above the range where doubles lose digits.
RAREST = 1e-250
# No step is longer than this share of the run, so that a quiet stretch cannot hide what follows it.
LONGEST_STEP = 0.1
FIRST_STEP = 1e-4
MAX_GROWTH = 10.0  # From one step to the next.
LANDING_STRETCH = 0.01  # By this share of itself, an adaptive step may stretch to end on a stop.
STIFF_EVIDENCE = 10.0  # A step that stability limits adds one to the evidence, and any other takes two.
# A fixed step that would end within this share of itself from a stop ends on the stop.
GRID_SNAP = 1e-9
# A jump of a rate is located to a few units in the last place. The model never sees a time this near to it,
# relatively, so each step lies on one side.
TSTOP_MARGIN = 2.0**-48
# An event may wait a little after its crossing, so that crossings which only rounding parts are one instant.
# That is by this share of the time so far, but by no more than this share of the step.
OVERSHOOT, MAX_OVERSHOOT = 2.0**-43, 2.0**-36
# Doubles are coarse at a late start, so this share of the clock's reading counts as time so far.
CLOCK_SHARE = 2.0**-7
# So a species may be this share of its peak below zero when its condition turns.
NEGATIVE_AT_EVENTS = 1e-9
# The search for a condition that holds only briefly goes down to this share of a step.
FINEST_WINDOW = 2.0**-30
