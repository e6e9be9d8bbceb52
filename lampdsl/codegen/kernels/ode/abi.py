"""What the ODE solvers know of a model's compiled functions, and the constants that both use."""

from dataclasses import dataclass

from lampdsl.codegen import abi
from lampdsl.codegen.kernels.ode.sparse_lu import SparsePlan

# `_from` is the start of the window in which `watch` looks for a change. After the discrete state come the
# tolerances of `event_species`, the delayed values, and two bounds on each watched value and each steep one.
INPUTS = (*abi.INPUTS, "_from")
WINDOW_START = INPUTS.index("_from")

# A species counts as negative below this many times its tolerance.
NEGATIVE_SLACK = 10.0
MAX_GROWTH = 10.0  # From one step to the next.
LANDING_STRETCH = 0.01  # An adaptive step may stretch by this fraction to end on a tstop.
STIFF_EVIDENCE = 10.0  # A step that stability limits adds one to the evidence, and any other takes two.


@dataclass(frozen=True, kw_only=True)
class Structure:
    """`watched` has the values on which a located change depends, by index among the states and delays.

    `steep` has those on which a steep term depends.
    """

    uses_time: bool
    can_overlap: bool
    watched_count: int
    watched: tuple[int, ...]
    watches_delays: bool
    steep_count: int
    steep: tuple[int, ...]
    event_species_count: int
    event_species: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Delays:
    """Lag g serves the delays `lag_delays[lag_starts[g] : lag_starts[g + 1]]`.

    The first `tracked_count` lags propagate discontinuities. Delay d reads state `kept_states[kept_of[d]]`.
    """

    delay_count: int
    lag_count: int
    tracked_count: int
    lag_starts: tuple[int, ...]
    lag_delays: tuple[int, ...]
    is_varying: tuple[bool, ...]
    is_nested: tuple[bool, ...]
    has_history: tuple[bool, ...]
    kept_count: int
    kept_states: tuple[int, ...]
    kept_of: tuple[int, ...]
    extra_count: int
    extra_delays: tuple[int, ...]
    max_breakpoint_order: float


@dataclass(frozen=True)
class StiffWork:
    """The counts of the Jacobian's entries, of its factors' entries, and of the operations of factoring."""

    entries: int
    slots: int
    operations: int


@dataclass(frozen=True)
class Details:
    """`stiff_work` is None if the Jacobian would have too many entries."""

    structure: Structure
    delays: Delays
    plan: SparsePlan
    stiff_work: StiffWork | None
    has_watch: bool
    discrete_count: int
    event_memory: tuple[str, ...]
