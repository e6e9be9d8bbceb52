"""What a thread reads and writes. `codegen/kernels/agents/abi.py` describes the slots, arena and cursors."""

from dataclasses import dataclass

from lampdsl.runtime.simd.kinds import Floats, Ints, Lanes
from lampdsl.solvers.steppers.workspace import Common

# Individuals act in blocks of this many, so that their young are made while all is in the cache.
BLOCK = 2048
CALL_FIELDS = 5
FAULT_FIELDS = 3


@dataclass(frozen=True, kw_only=True)
class Calls:
    """The model's functions, and when to call them; see `Schedule`."""

    phases: Ints  # Where each one's calls begin, and where the last one's end.
    calls: Ints  # For each: its op, function, kind, and first and last litter + 1.
    has_events: bool
    table_count: int
    kind_count: int
    kind_columns: Ints
    litter_functions: Ints
    litter_columns: Ints


@dataclass(frozen=True, kw_only=True)
class Population:
    state_count: int
    is_species: Ints
    limit: int  # Of the individuals of a kind.
    # For each resumed member, the address of its individuals: each kind's count, and then its columns.
    saved: Ints
    slots: Floats
    peaks: Floats
    arena: Floats
    cursors: Ints


class Workspace(Common, Calls, Population):
    """A thread runs one member at a time, in the first lane."""

    now: Lanes  # The end of the step under way.
