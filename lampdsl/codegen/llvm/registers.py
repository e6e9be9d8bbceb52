"""Decides which values of a long run of operations stay in registers.

LLVM gives a value one register for a long stretch, or none. Knowing every later use, we can do better.
"""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

V = TypeVar("V", bound=Hashable)

# An instruction can read one operand from memory. One that is needed again within so many is kept instead.
_SOON = 8
# A value that is in memory already costs no store to give up, so its next use counts as further off.
_FURTHER_IF_STORED = 1.5


def plan_loads(operands: Mapping[V, Sequence[V]], registers: int, outputs: Iterable[V]) -> dict[V, list[V]]:
    """Gives the operands to read from memory just before each operation, in order.

    The value whose next use is furthest off gives up its register (Belady's rule).
    """
    uses: dict[V, deque[int]] = defaultdict(deque)
    for index, needed in enumerate(operands.values()):
        for value in needed:
            uses[value].append(index)
    stored = set(outputs)
    held: list[V] = []
    loads: dict[V, list[V]] = {}

    def wait_for(value: V) -> float:
        return uses[value][0] - len(loads) if uses[value] else math.inf

    for result, needed in operands.items():
        for value in needed:
            uses[value].popleft()
        missing = sorted((each for each in dict.fromkeys(needed) if each not in held), key=wait_for)
        stored.update(missing)
        held += missing[:-1] if missing and wait_for(missing[-1]) > _SOON else missing
        held.sort(key=lambda value: wait_for(value) * (_FURTHER_IF_STORED if value in stored else 1))
        held = [value for value in (result, *held[: registers - 1]) if uses[value]]
        loads[result] = missing
    return loads
