"""The memory that Python and the compiled steppers of maps and SDEs share."""

from dataclasses import dataclass

from lampdsl.runtime.simd.kinds import Floats, Ints, Kernel, Lanes, Rows
from lampdsl.solvers.steppers.workspace import InLanes

# A species that has sunk below the smallest number matters again from this size on.
RETURNED = 1e-100


@dataclass(frozen=True, kw_only=True)
class Stepping:
    """A step has `carried` rows: the states, and then the flags of `Details`."""

    carried: int
    lowest: Floats
    may_stop: bool
    is_watching: bool
    uses_time: bool
    has_unrolled_steps: bool
    may_underflow: bool
    notes_founders: bool
    notes_variances: bool
    splits_cut_steps: bool
    dt: float
    snap: float  # Times that are this near are one.
    noise_count: int
    noise_scale: float
    fine_steps: int
    fine_weights: Floats
    tstops: Floats
    tstop_share: float
    tstop_margin: float


@dataclass(frozen=True, kw_only=True)
class History:
    """Each record holds the `kept` states before the events of its time, and then after them."""

    delay_count: int
    delay_depth: int
    delay_slots: Ints
    has_history: Ints
    kept_count: int
    kept: Ints
    record_count: int
    extra_count: int
    extras: Ints


@dataclass(frozen=True, kw_only=True)
class TermCache:
    """A record holds a time, the terms of a step, and those of the events; see `time_terms.py`."""

    term_count: int
    event_term_count: int
    reads_next_terms: bool
    used_lanes: int
    cache_length: int
    cache: Floats
    cache_state: Ints


@dataclass(frozen=True, kw_only=True)
class Blocks:
    # These lie within `inputs`.
    increments: Rows
    delayed: Rows
    next_delayed: Rows
    drawn: Rows
    later_times: Rows
    terms: Rows
    event_terms: Rows
    # The rest do not.
    term_times: Rows
    computed_terms: Rows
    initial: Rows
    scratch: Rows
    rest: Rows  # What is left of the increments of a step that was cut.
    rest_of_cut: Rows
    ends: Rows
    before: Rows  # The states before a round of events.
    sunk_logs: Rows
    # For `noise_measures`.
    founder_times: Rows
    step_variances: Rows
    total_variances: Rows
    records: Rows


class Workspace(InLanes, Stepping, History, TermCache, Blocks):
    """One thread's view of the members, which it takes in batches of one for each lane."""

    # The model's functions; see `codegen/kernels/lockstep/kernel.py`.
    step: Kernel
    watch: Kernel
    time_terms: Kernel
    draw_increments: Kernel
    draw_for_cut: Kernel
    unrolled_steps: Kernel
    fastest_rate: Kernel
    growth_when_rare: Kernel
    time_to_zero: Kernel
    variances: Kernel
    predict: Kernel
    lags: Kernel
    next_lags: Kernel

    # A step runs from `t`, and what happens at its end is reported for the time `now`.
    t: Lanes
    now: Lanes
    tstop: Lanes
    tstop_time: Lanes
    earliest: Lanes
    latest: Lanes
    fastest: Lanes
    fastest_noisy: Lanes
    substeps: Lanes  # The count of those that an event or a tstop has cut.
    # At a pause: the count of whole steps so far, and 1 if the next is under way.
    steps: Lanes
    is_within_step: Lanes
    has_diverged: Lanes
