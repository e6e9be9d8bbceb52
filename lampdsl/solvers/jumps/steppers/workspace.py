"""The memory that Python, the stepper and a model's functions share."""

from lampdsl.runtime.simd.kinds import Floats, Ints, Kernel, Lanes, Rows

# The first rows of `clock`. The values that events hold come after them.
INPUTS = (
    "t",
    "t.tick",
    "t.window",
    "t.horizon",
    "t.run",
    "t.seed",
    "t.start",
    "t.span",
    "t.rtol",
    "t.longest",
)
TIME, TICK, WINDOW, HORIZON, RUN, HELD = 0, 1, 2, 3, 4, len(INPUTS)

# `attempt` writes the states, and then these rows.
NEW_TIME, NEW_WINDOW, SIGNAL = range(3)
# A signal is 0, one of these, or -1 - (the index of a flow · len(FAULTS) + that of its fault).
TRIGGERED, OVERGROWN = 1, 2
FAULTS = ("undefined", "negative", "yield")

# `round` writes the states, the held values, and these rows. The last two are 1 + an event's index, or 0.
FIRED, STOPS, NEXT_TIME, CHATTERS, SPOILS = range(5)


class Workspace:
    """One thread's view of a batch. `n` is the number of states."""

    n: int
    discrete_count: int
    prepare: Kernel
    attempt: Kernel
    round: Kernel
    round_counts: Kernel
    leaps: int
    # The pace is judged after this many attempts, and each time that they have doubled.
    first_check: float
    max_attempts: float

    # The batch. Threads take members by raising queue[0]; a nonzero queue[1] ends them all.
    member_count: int
    queue: Ints
    own_count: int
    own_rows: Ints
    own_values: Floats
    start: float
    first_window: float
    time_count: int
    times: Floats

    # Results. `out` is [state, member, time].
    out: Floats
    out_stride: int
    statuses: Ints
    culprits: Ints
    step_counts: Ints
    end_times: Floats
    end_states: Floats

    # Work space. `clock`, `y` and `p` follow each other, and `own_rows` counts from the first.
    clock: Rows
    y: Rows
    p: Rows
    new: Rows

    # The lanes. `member` is -1 in an idle one.
    member: Lanes
    status: Lanes
    culprit: Lanes
    output: Lanes
    output_time: Lanes
    next_check: Lanes
    checked_time: Lanes
    checked_gap: Lanes
