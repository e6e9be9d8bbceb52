"""A graph whose nodes are arrays. Its other operations work element by element, as in `ir.graph`.

block: memory that the function is given.
table: numbers.
take: some elements of its argument.
named: its argument, which is computed once.
merge, accumulate: each argument is written, or added, to some elements of an array of zeros.
reduce: the elements of its argument, folded by the operation `data`.
matvec: a matrix, row by row, times a vector.
A draw at the site 4k + r has r as its `data`, and k as a last argument.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from lampdsl.codegen.ir.graph import RANDOM_OPS, Graph, Node

Indices = tuple[int, ...]
SCATTERS = ("merge", "accumulate")


class Place(NamedTuple):
    """Where a value lies. Those of one `family` are alike; a value that has none stands alone."""

    array: Node
    position: int
    family: str = ""


class Arrays:
    """An array of size 1 is a scalar, which stands for itself in every element."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.sizes: dict[Node, int] = {}
        self.constants: set[Node] = set()
        self.random: set[Node] = set()
        self._ids: dict[Hashable, int] = {}
        self._data: list[Any] = []

    def data_of(self, node: Node) -> Any:
        """Gives the numbers of a table, the indices of a take, or those of each argument of a scatter."""
        return self._data[int(node.number)]

    def _id(self, kind: str, data: Hashable) -> int:
        if (kind, data) not in self._ids:
            self._ids[kind, data] = len(self._data)
            self._data.append(data)
        return self._ids[kind, data]

    def __call__(self, op: str, *args: Node, data: float | str | None = None, size: int = 0) -> Node:
        node = self.graph(op, *args, data=data)
        if node not in self.sizes:
            self.sizes[node] = size or max((self.sizes[arg] for arg in args), default=1)
            if op in RANDOM_OPS or not self.random.isdisjoint(args):
                self.random.add(node)
            elif op != "block" and self.constants.issuperset(args):
                self.constants.add(node)
        return node

    def block(self, name: str, size: int, is_constant: bool = False) -> Node:
        node = self("block", data=name, size=size)
        if is_constant:
            self.constants.add(node)
        return node

    def table(self, numbers: Sequence[float]) -> Node:
        if len(set(numbers)) == 1:
            return self("const", data=float(numbers[0]))
        return self("table", data=self._id("table", tuple(numbers)), size=len(numbers))

    def take(self, array: Node, indices: Sequence[int]) -> Node:
        indices = tuple(indices[:1] if len(set(indices)) == 1 else indices)
        size = self.sizes[array]
        if array.op != "block" and (size == 1 or indices == tuple(range(size))):
            return array
        if array.op in ("take", "table"):
            chosen = list(map(self.data_of(array).__getitem__, indices))
            return self.take(array.args[0], chosen) if array.args else self.table(chosen)
        return self("take", array, data=self._id("take", indices), size=len(indices))

    def filled(self, array: Node, size: int) -> Node:
        """Gives a scalar that many elements, for an operation that counts them."""
        return array if self.sizes[array] == size else self.scatter("merge", size, [(range(size), array)])

    def scatter(self, op: str, size: int, parts: Sequence[tuple[Sequence[int], Node]]) -> Node:
        targets = tuple(tuple(indices) for indices, _ in parts)
        return self(op, *(values for _, values in parts), data=self._id(f"{op} {size}", targets), size=size)


def as_range(indices: Sequence[int]) -> range | None:
    """Gives the indices as a range, if they are evenly spaced."""
    step = indices[1] - indices[0] if len(indices) > 1 else 1
    found = range(indices[0], indices[-1] + (1 if step > 0 else -1), step or 1)
    return found if step and len(found) == len(indices) and tuple(found) == tuple(indices) else None
