"""Which entries a sparse LU fills, and in what order to eliminate so that they are few."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class SparsePlan:
    """Row r of the factors takes the slots from `row_starts[r]`, in the order of elimination.

    `columns` gives each slot's state, `pivot_rows` each state's row, and `entry_slots` the slot of each entry
    of the Jacobian. `operations` counts the multiplications of one factorisation.
    """

    row_starts: list[int]
    diagonals: list[int]
    columns: list[int]
    pivot_rows: list[int]
    entry_slots: list[int]
    operations: int


def _members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def plan_factors(size: int, pattern: Sequence[tuple[int, int]]) -> SparsePlan:
    """Follows Markowitz's order on the diagonal. Sets of states are held as the bits of integers."""
    in_row = [1 << state for state in range(size)]
    in_column = in_row.copy()
    for row, column in pattern:
        in_row[row] |= 1 << column
        in_column[column] |= 1 << row

    def cost(state: int) -> int:
        return ((in_row[state] & left).bit_count() - 1) * ((in_column[state] & left).bit_count() - 1)

    left, operations = (1 << size) - 1, 0
    costs = {state: cost(state) for state in range(size)}
    cheapest, order = sorted((cost, state) for state, cost in costs.items()), []
    while costs:
        least, pivot = heapq.heappop(cheapest)
        if costs.get(pivot) != least:
            continue
        operations += costs.pop(pivot)
        order.append(pivot)
        left ^= 1 << pivot
        right, below = in_row[pivot] & left, in_column[pivot] & left
        for row in _members(below):
            in_row[row] |= right
        for column in _members(right):
            in_column[column] |= below
        for state in _members(right | below):
            costs[state] = cost(state)
            heapq.heappush(cheapest, (costs[state], state))

    position = {state: index for index, state in enumerate(order)}
    rows = [sorted(_members(in_row[state]), key=position.__getitem__) for state in order]
    entries = [(state, column) for state, row in zip(order, rows, strict=True) for column in row]
    slots = {entry: slot for slot, entry in enumerate(entries)}
    return SparsePlan(
        row_starts=[*(slots[state, row[0]] for state, row in zip(order, rows, strict=True)), len(entries)],
        diagonals=[slots[state, state] for state in order],
        columns=[column for _, column in entries],
        pivot_rows=[position[state] for state in range(size)],
        entry_slots=[slots[entry] for entry in pattern],
        operations=operations,
    )
