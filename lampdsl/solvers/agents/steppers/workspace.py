"""What a thread reads and writes. `codegen.individuals.layout` describes the slots, arena and cursors."""

from lampdsl.runtime.simd.kinds import Floats, Ints

# Individuals act in blocks of this many, so that their young are made while all is in the cache.
BLOCK = 2048
CALL_FIELDS = 5
FAULT_FIELDS = 3
# In `culprits`, beside the numbers of events.
BY_THE_STEP = -1


class Workspace:
    queue: Ints  # The next member, and whether to give up.
    member_count: int
    members: Ints

    phases: Ints  # Where each one's calls begin, and where the last one's end.
    calls: Ints  # For each: its op, function, kind, and first and last litter + 1.
    table_count: int
    kind_count: int
    kind_columns: Ints
    litter_functions: Ints
    litter_columns: Ints
    state_count: int
    is_species: Ints
    limit: int  # Of the individuals of a kind.

    slot_count: int
    first_slots: Floats
    varied_count: int
    varied_slots: Ints
    varied_values: Floats  # [member, varied]
    output_count: int
    output_steps: Ints

    # The thread's own.
    slots: Floats
    arena: Floats
    cursors: Ints
    peaks: Floats

    row_count: int
    out: Floats
    row_stride: int
    member_stride: int
    statuses: Ints
    culprits: Ints
    step_counts: Ints
    faults: Floats  # [member, field]
    end_rows: Floats  # [member, row]
