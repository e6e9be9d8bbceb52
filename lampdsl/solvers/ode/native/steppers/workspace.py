"""The memory that Python and the compiled steppers share."""

from lampdsl.runtime.simd.kinds import Floats, Ints, Kernel, Lanes, Rows

# The first rows of `clock`, which holds the inputs of the model's functions.
CLOCK = ("t", "t.start", "t.span", "t.seed", "t.run", "_from")
WINDOW_START = CLOCK.index("_from")
# The rows of `spans` for each lag: of the piece of the past that it last read, and the time that it looks
# for.
START, END, PER_STEP, RECORD, LOOKUP_TIME, SPAN_ROWS = range(6)
# The rows of `trackers` for each tracked lag: the next mark and its time; the time read now, and its rate of
# change.
BREAKPOINT, BREAKPOINT_TIME, DELAYED_TIME, SPEED, TRACKER_ROWS = range(5)
SMOOTH = 99.0


class Workspace:
    """One thread's view of a batch. `n` is the number of states."""

    # The model's functions; see `codegen.dynamics`.
    n: int
    rates: Kernel
    jacobian: Kernel
    taylor_series: Kernel
    taylor_conclusion: Kernel
    taylor_overlap: Kernel
    taylor_values: Kernel
    taylor_dense: Kernel
    prepare: Kernel
    round: Kernel
    watch: Kernel
    lags: Kernel
    histories: Kernel
    uses_time: int
    can_overlap: int

    # The addresses of routines that are compiled apart, and only if a job needs them; otherwise 0.
    attempt: int  # The method's step, or `delayed_step` around it.
    method_step: int
    locate_events: int
    apply_events: int
    read_history: int
    record_step: int
    clear_history: int
    find_next_breakpoint: int

    # The method; see `Tableau`.
    is_implicit: int
    is_series: int
    needs_dense: int  # A series is turned into `dense` only to look for events, or below zero.
    first_combination: int
    stage_count: int
    extra_stage_count: int
    degree: int
    error_order: float
    safety: float
    gamma: float
    nodes: Floats
    time_weights: Floats
    fixed_step: float
    stiff_step_cost: float  # In explicit steps; 0 keeps the explicit method whatever happens.

    # The sparse LU factors, by rows; see `SparsePlan`.
    entry_count: int
    entry_slots: Ints
    pivot_rows: Ints
    row_starts: Ints
    diagonals: Ints
    columns: Ints

    # Error control, for each state; see `Controls`.
    rtol: float
    allowance: float
    relative: Floats
    memory: Floats
    is_species: Ints
    rarity: Floats

    # Instants. `watched` counts the states, and then the delays.
    discrete_count: int
    watched_count: int
    watched: Ints
    watches_delays: int

    # Delays. Lag g serves `lag_delays[lag_starts[g] : lag_starts[g + 1]]`; the first `tracked_count` lags
    # carry marks. Delay d reads the state `kept_states[kept_of[d]]`.
    delay_count: int
    lag_count: int
    tracked_count: int
    lag_starts: Ints
    lag_delays: Ints
    is_varying: Ints
    is_nested: Ints
    has_history: Ints
    kept_count: int
    kept_states: Ints
    kept_of: Ints
    extra_count: int
    extra_delays: Ints
    max_breakpoint_order: float
    # Each lane has a ring of `capacity` records, and one of as many marks; see `history` and `breakpoints`.
    capacity: int
    record_size: int
    records: Floats
    breakpoints: Floats

    # The batch. Threads take members by raising queue[0]; a nonzero queue[1] ends them all.
    member_count: int
    queue: Ints
    slice_steps: int  # `integrate` returns after about so many. Called again, it goes on.
    varied_count: int
    varied_rows: Ints
    varied_values: Floats
    start: float
    end: float
    time_count: int
    times: Floats
    first_tstops: Ints
    tstops: Floats
    is_blurred: Ints
    tstop_margin: float

    # Results. Member m writes to slots[m] of `slot_count`: out is [row, slot, time].
    slots: Ints
    slot_count: int
    out: Floats
    out_stride: int
    statuses: Ints
    culprits: Ints
    step_counts: Ints
    end_times: Floats
    end_states: Floats
    end_peaks: Floats
    end_delays: Floats

    # Work space. `inputs` is the initial values, `atol`, `p` and `clock`, which ends in the next three.
    inputs: Rows
    atol: Rows
    p: Rows
    clock: Rows
    held: Rows
    delayed: Rows
    bounds: Rows
    y: Rows
    y_new: Rows
    trial: Rows
    output_time: Rows
    until: Rows
    peak: Rows
    stages: Rows
    dense: Rows
    slopes: Rows
    factors: Rows
    scratch: Rows
    results: Rows
    lows: Rows
    lag: Rows
    history_values: Rows
    spans: Rows
    cached_steps: Rows
    guess: Rows
    trackers: Rows
    # Of the Taylor method; see `taylor.rows`.
    course: Rows
    next_course: Rows
    verdict: Rows
    frame: Rows
    limits: Rows
    span: Rows

    # The lanes. `member` is -1 in an idle one. The rates see times from `earliest` to `latest` only.
    member: Lanes
    outputs: Ints  # The index of the member's next output.
    places: Ints  # Its place in a row of `out`.
    t: Lanes
    h: Lanes
    max_growth: Lanes
    last_error: Lanes
    last_step: Lanes
    tstop: Lanes
    tstop_time: Lanes
    earliest: Lanes
    latest: Lanes
    grid_index: Lanes
    attempts: Lanes  # In an idle lane, minus the steps that it may still wait for the others.
    checked_time: Lanes
    checked_attempts: Lanes
    stiff_steps: Lanes
    status: Lanes
    culprit: Lanes
    event_time: Lanes  # Of the next `at` or `every`.
    due_time: Lanes  # Of that or the next mark.
    record_count: Lanes
    breakpoint_count: Lanes
    order: Lanes  # Of the lowest derivative that jumps at `t`, or SMOOTH.

    # What the routines tell each other about one step.
    step: Lanes
    t_new: Lanes
    error: Lanes
    is_stiff: Lanes
    chosen: Lanes  # 1 in the lanes to work on.
    share: Lanes  # Of the step, at which an instant cuts it.
    side_offset: Lanes  # At a jump in the past, its sign says which side to read.
    overlaps: Lanes  # 1 if a delay has read within the step itself.
    delay_fault: (
        Lanes  # 1 + a delay whose lag is not allowed, or minus that if it reaches beyond the records.
    )
