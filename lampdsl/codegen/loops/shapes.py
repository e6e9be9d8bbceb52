"""Which operations are alike, so that one loop can do them all."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from lampdsl.codegen.ir.graph import RANDOM_OPS, TRUTH_VALUED, Node, is_trivial, schedule
from lampdsl.codegen.loops.arrays import Place

_CHAINS = {"+": "+", "-": "+", "or": "or", "and": "and", "minimum": "minimum", "maximum": "maximum"}
# Fewer like terms than this are not worth a loop.
FEWEST = 4
LONG_CHAIN = 8
_MANY, _MOST = 12, 0.75
_BOUNDED = frozenset(
    {"+", "-", "*", "negative", "named", "where", "number", "minimum", "maximum", "abs", "tanh"}
    | TRUTH_VALUED
)


class Shape(NamedTuple):
    """Terms of one `kind` differ only in their numbers, and in which members of families they read.

    Those of one `stencil` also read members at the same distances from their `anchor`, which is a position in
    the largest family that they read; that has `extent` members. `size` counts the operations.
    """

    kind: int
    stencil: int
    anchor: int
    extent: int
    size: int
    stays_finite: bool


def family_of(name: str) -> str:
    """Gives the name without its indices, or "" if it has none."""
    return re.sub(r"\[[^\]]*\]", "", name) if "[" in name else ""


def is_repetitive(nodes: Sequence[Node]) -> bool:
    """Tells, sooner than `Shapes` could, whether most of these scheduled nodes have many others like them."""
    kinds: dict[Node, Hashable] = {}
    numbers: dict[Hashable, int] = {}
    for node in nodes:
        args = [kinds[arg] for arg in node.args]
        if node.op in _CHAINS:
            kinds[node] = frozenset().union(
                *(each if isinstance(each, frozenset) else {each} for each in args)
            )
        else:
            kinds[node] = numbers.setdefault((node.op, *args), len(numbers))
    counts = Counter(kind for node, kind in kinds.items() if node.args)
    return sum(count for count in counts.values() if count >= _MANY) >= _MOST * counts.total()


class Shapes:
    """If it `flattens`, a sum is one node with all its terms as operands, as is a long chain of `or`.

    `order` gives the position of each of the model's names.
    """

    def __init__(
        self, outputs: Sequence[Node], places: Mapping[Node, Place], order: Mapping[str, int], flattens: bool
    ) -> None:
        self._places, self._order = places, order
        nodes = schedule(outputs, places.__contains__)
        self.uses = Counter(arg for node in nodes if node not in places for arg in node.args)
        self.uses.update(outputs)
        self.chains: dict[Node, tuple[Node, ...]] = {}
        self.is_subtracted: dict[Node, tuple[bool, ...]] = {}
        links = self._flatten(nodes) if flattens else set()
        self.nodes = [node for node in nodes if node not in links]
        self._extents = Counter(place.family for place in places.values())
        self._extents.update(family_of(str(node.data)) for node in nodes if node.op == "named")
        self._ids: dict[Hashable, int] = {}
        self._shapes: dict[Node, Shape] = {}
        for node in self.nodes:
            self._shapes[node] = self._shape(node)

    def operands(self, node: Node) -> tuple[Node, ...]:
        return () if node in self._places else self.chains.get(node, node.args)

    def __call__(self, node: Node) -> Shape:
        if node not in self._shapes:
            self._shapes[node] = self._shape(node)
        return self._shapes[node]

    def _flatten(self, nodes: Sequence[Node]) -> set[Node]:
        """Gives the nodes that are now only links in a chain."""
        links: set[Node] = set()
        for node in reversed(nodes):
            if node.op not in _CHAINS or node in links or node in self._places:
                continue
            kind, spine = _CHAINS[node.op], [node]
            while _CHAINS.get((left := spine[-1].args[0]).op) == kind and left not in self._places:
                if self.uses[left] > 1 and not is_trivial(left):
                    break
                spine.append(left)
            if kind == "+" or len(spine) >= LONG_CHAIN:
                links.update(link for link in spine[1:] if self.uses[link] == 1)
                spine.reverse()
                self.chains[node] = (spine[0].args[0], *(link.args[1] for link in spine))
            if kind == "+":
                self.is_subtracted[node] = (False, *(link.op == "-" for link in spine))
        return links

    def _id(self, *key: Hashable) -> int:
        return self._ids.setdefault(key, len(self._ids))

    def _shape(self, node: Node) -> Shape:
        if place := self._places.get(node):
            kind = self._id(place.array if place.family else node.op, place.family)
            if place.family:
                return Shape(kind, kind, place.position, self._extents[place.family], 0, True)
            return Shape(kind, self._id(node), 0, 0, 0, True)
        if not node.args:
            return Shape(self._id(node.op), self._id(node.op), 0, 0, 0, True)
        parts = [self(each) for each in self.operands(node)]
        widest = parts[0]
        for part in parts:
            widest = part if part.extent > widest.extent else widest
        # In log space, the exponential of a state is a species. Any other may overflow.
        is_bounded = node.op in _BOUNDED or (node.op == "exp" and node.args[0].op == "state")
        anchor, stays_finite = widest.anchor, is_bounded and all(p.stays_finite for p in parts)
        if node.op == "named":
            family = family_of(str(node.data))
            kind = self._id("named", family or parts[0].kind)
            if not family:
                return Shape(kind, self._id(node), 0, 0, 0, stays_finite)
            position = self._order.get(str(node.data).split(" ")[0], anchor)
            return Shape(kind, kind, position, self._extents[family], 0, stays_finite)
        stencils = [(p.stencil, p.extent and p.anchor - anchor) for p in parts]
        if node in self.chains:
            kind = self._id(_CHAINS[node.op], frozenset(p.kind for p in parts))
            stencil = self._id(kind, frozenset(stencils))
        else:
            # Each draw has its own site, which a loop reads from a table.
            data = None if node.op in RANDOM_OPS else node.data
            kind = self._id(node.op, data, *(p.kind for p in parts))
            stencil = self._id(kind, *stencils)
        return Shape(kind, stencil, anchor, widest.extent, 1 + sum(p.size for p in parts), stays_finite)
