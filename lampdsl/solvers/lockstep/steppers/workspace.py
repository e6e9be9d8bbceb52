"""The memory that Python and the compiled steppers share."""

from lampdsl.runtime.simd.kinds import Floats, Ints, Kernel, Lanes, Rows

# The first rows of `inputs`. `t.root` is the root of the step `t.h`, and `t.tick` picks the shocks to draw.
CLOCK = ("t", "t.next", "t.h", "t.root", "t.tick", "t.run", "t.seed", "t.start", "t.span")
T, NEXT, H, ROOT, TICK, RUN = range(6)
# One block of the generator gives a noise's shocks for this many steps.
INCREMENTS_AT_ONCE = 4
# The culprit of a bad value that no event made.
BY_THE_STEP = -1


class Workspace:
    """One thread's view of the members, which it takes in batches of one for each lane."""

    # The model; `functions.py` says what each function gives. A step carries `n` states and then some marks.
    n: int
    carried: int
    lowest: Floats
    prepare: Kernel
    step: Kernel
    may_stop: int
    round: Kernel
    watch: Kernel
    discrete_count: int
    is_watching: int

    # Noise. A `noise_scale` of 0 turns it off.
    dt: float
    snap: float
    noise_scale: float
    uses_time: int
    noise_count: int
    draw_increments: Kernel
    unrolled_steps: Kernel
    has_unrolled_steps: int
    fastest_rate: Kernel
    first_tstops: Ints
    tstops: Floats
    tstop_share: float
    tstop_margin: float

    # Delays. Each record holds the `kept` states before the events of its time, and then after them.
    delay_count: int
    delay_depth: int
    predict: Kernel
    lags: Kernel
    next_lags: Kernel
    delay_slots: Ints
    has_history: Ints
    kept_count: int
    kept: Ints
    record_count: int
    extra_count: int
    extras: Ints

    # The members. Threads take them by raising queue[0]; a nonzero queue[1] ends them all.
    member_count: int
    queue: Ints
    runs: Ints
    varied_count: int
    varied_rows: Ints
    varied_values: Floats
    start: float
    time_count: int
    times: Floats

    # Results: `out` is [row, member, time], and the other tables [row, member].
    out: Floats
    out_stride: int
    statuses: Ints
    culprits: Ints
    end_times: Floats
    end_states: Floats
    end_zero_flags: Floats
    end_fastest_rates: Floats
    input_count: int
    end_inputs: Floats

    # Work space. `initial` goes on into `p`, and `inputs` into the blocks up to `drawn`.
    initial: Rows
    p: Rows
    inputs: Rows
    increments: Rows
    delayed: Rows
    next_delayed: Rows
    held: Rows
    drawn: Rows
    y: Rows
    y_new: Rows
    scratch: Rows
    rest: Rows
    ends: Rows
    records: Rows

    # The lanes. A step runs from `t`, and what happens at its end is reported for the time `now`.
    member: Lanes
    alive: Lanes
    t: Lanes
    now: Lanes
    event_time: Lanes
    tstop: Lanes
    tstop_time: Lanes
    earliest: Lanes
    latest: Lanes
    fastest: Lanes
    fastest_noisy: Lanes
