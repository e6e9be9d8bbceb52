"""Orders a long run of operations so that the processor seldom waits, and seldom runs out of registers."""

from bisect import insort
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

V = TypeVar("V", bound=Hashable)

# Typical, in cycles.
_LATENCIES = {"fmuladd": 5, "*": 3, "+": 3, "-": 3, "/": 13, "rough_power": 8}
# A run with much to do beside its longest chain is held up by loads, not by waits. There, so many cycles of
# urgency make up for a load, and for a register more.
_LOAD, _REGISTER = 17, 28
# That is from so many more operations than cycles, for each register. Other runs count a share of both.
_TOO_MANY, _MIN_SHARE = 1 / 12, 0.2


def latency_of(op: str) -> int:
    return _LATENCIES.get(op, 1)


@dataclass(frozen=True)
class Operation(Generic[V]):
    """It takes `latency` cycles, and should be over `lead` cycles before the end."""

    operands: Sequence[V]
    latency: int
    lead: int = 0


def ordered(operations: Mapping[V, Operation[V]], registers: int) -> list[V]:
    """`operations` gives each after its operands. Any other operand is in memory from the start."""
    state = _Scheduler(operations, registers)
    return [state.take(state.best()) for _ in operations]


class _Scheduler(Generic[V]):
    """What heads the longest chain comes first, unless another is nearly as urgent and cheaper just now."""

    def __init__(self, operations: Mapping[V, Operation[V]], registers: int) -> None:
        self._registers = registers
        self._operands = {value: list(dict.fromkeys(each.operands)) for value, each in operations.items()}
        self._users: dict[V, list[V]] = defaultdict(list)  # Those still to come, the most urgent first.
        self._starts: dict[V, int] = {}  # The latest cycle for each, if the end is at 0.
        for value, each in reversed(list(operations.items())):
            end = min([-each.lead, *(self._starts[user] for user in self._users[value])])
            self._starts[value] = end - each.latency
            for operand in self._operands[value]:
                insort(self._users[operand], value, key=self._starts.__getitem__)
        self._awaited = {
            value: sum(map(operations.__contains__, each)) for value, each in self._operands.items()
        }
        self._ready = sorted((v for v in operations if not self._awaited[v]), key=self._starts.__getitem__)
        self._held: list[V] = []
        surplus = len(operations) / -min(self._starts.values(), default=-1) - 1
        self._thrift = min(max(surplus / (_TOO_MANY * registers), _MIN_SHARE), 1)

    def _cost(self, value: V) -> float:
        held = [each for each in self._operands[value] if each in self._held]
        frees_one = any(len(self._users[each]) == 1 for each in held)
        loads = len(self._operands[value]) - len(held)
        return self._starts[value] + self._thrift * (_LOAD * loads + _REGISTER * (not frees_one))

    def best(self) -> V:
        best, least = self._ready[0], self._cost(self._ready[0])
        for value in self._ready[1:]:
            if self._starts[value] >= least:
                break
            if (cost := self._cost(value)) < least:
                best, least = value, cost
        return best

    def take(self, value: V) -> V:
        self._ready.remove(value)
        for operand in self._operands[value]:
            self._users[operand].remove(value)
        alive = [each for each in dict.fromkeys([*self._held, *self._operands[value]]) if self._users[each]]
        alive.sort(key=lambda each: self._starts[self._users[each][0]])
        self._held = [value, *alive[: self._registers - 1]]
        for user in self._users[value]:
            self._awaited[user] -= 1
            if not self._awaited[user]:
                insort(self._ready, user, key=self._starts.__getitem__)
        return value
