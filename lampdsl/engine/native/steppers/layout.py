"""The memory that Python and the compiled steppers share."""

from lampdsl.engine.native.simd.kinds import Floats, Ints, Kernel, Lanes, Rows


class Job:
    """One thread's view of a batch. `n` is the number of states."""

    n: int
    rates: Kernel
    jacobian: Kernel
    prepare: Kernel
    uses_time: int

    # The method. Combination r is the sum of weights[e] * stages[sources[e]] for e in starts[r]..starts[r + 1].
    is_implicit: int
    stage_count: int
    extra_stage_count: int
    degree: int
    error_order: float
    safety: float
    gamma: float
    nodes: Floats
    time_weights: Floats
    starts: Ints
    sources: Ints
    weights: Floats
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
    relative: Floats
    memory: Floats
    is_species: Ints
    rarity: Floats

    # The batch. Threads take members by raising queue[0]; a nonzero queue[1] ends them all.
    member_count: int
    queue: Ints
    varied_count: int
    varied_rows: Ints
    varied_values: Floats
    start: float
    time_count: int
    times: Floats
    first_stops: Ints
    stops: Floats
    stop_margin: float

    # Results. Member m writes to slots[m] of `slot_count`: out is [state, slot, time].
    slots: Ints
    slot_count: int
    out: Floats
    out_stride: int
    statuses: Ints
    step_counts: Ints
    end_times: Floats
    end_states: Floats
    end_peaks: Floats

    # Work space. `inputs` is the initial values, then `atol`, then `p`.
    inputs: Rows
    atol: Rows
    p: Rows
    y: Rows
    y_new: Rows
    trial: Rows
    peak: Rows
    clock: Rows
    stages: Rows
    dense: Rows
    slopes: Rows
    factors: Rows
    scratch: Rows

    # The lanes. `member` is -1 in an idle one. The model sees times from `earliest` to `latest` only.
    member: Lanes
    t: Lanes
    h: Lanes
    most_growth: Lanes
    last_error: Lanes
    last_step: Lanes
    output: Lanes
    output_time: Lanes
    stop: Lanes
    stop_time: Lanes
    earliest: Lanes
    latest: Lanes
    grid_index: Lanes
    attempts: Lanes
    checked_time: Lanes
    checked_attempts: Lanes
    stiff_steps: Lanes
    stiffness: Lanes  # The step times the size of the dominant eigenvalue, squared.
    status: Lanes
