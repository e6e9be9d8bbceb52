"""Turns the operations of one function into operations on arrays, one for each group of like ones."""

from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from enum import Enum, auto

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import RANDOM_OPS, TRUTH_VALUED, Node
from lampdsl.codegen.loops.arrays import Arrays, Indices, Place
from lampdsl.codegen.loops.layers import Term, layers_of
from lampdsl.codegen.loops.matrices import Product, product_in
from lampdsl.codegen.loops.shapes import FEWEST, LONG_CHAIN, Shapes
from lampdsl.codegen.loops.temporaries import groups_to_keep

_MOST_KINDS_OF_OUTPUT = 16


class Sums(Enum):
    """Which sums may add their terms in another order, and so round differently."""

    NONE = auto()
    LONG = auto()
    ALL = auto()  # These also become matrix products.


class Rerolling:
    """`places` says where the states, params and inputs lie. `members` gives the nodes of each named array.

    The `settable` names keep an element each, even where their values are all the same.
    """

    def __init__(
        self,
        equations: Equations,
        arrays: Arrays,
        outputs: Sequence[Node],
        places: Mapping[Node, Place],
        sums: Sums,
        settable: Container[object] = (),
    ) -> None:
        self._graph, self.arrays, self._places = equations.graph, arrays, dict(places)
        self._sums = Sums.NONE if equations.is_compensated else sums
        self._shapes = Shapes(outputs, places, equations.positions, self._sums != Sums.NONE)
        self.members: dict[Node, list[Node]] = {}
        for alike in groups_to_keep(self._shapes):
            for own in _grouped(alike, lambda node: node.data in settable):
                self._keep([alike[index] for index in own], alike[own[0]].data in settable)

    def _keep(self, group: list[Node], is_settable: bool) -> None:
        arrays, value = self.arrays, self._as_number(self._computed(group), group)
        array = arrays("named", value, data=len(arrays.sizes), size=len(group) if is_settable else 0)
        self.members[array] = group
        self._places.update((node, Place(array, position)) for position, node in enumerate(group))

    def in_groups(self, outputs: Sequence[Node]) -> list[tuple[Indices, Node]]:
        """Gives arrays that together hold the outputs, and which of them each holds."""
        groups = _grouped(outputs, lambda node: self._shapes(node).kind)
        if len(groups) > _MOST_KINDS_OF_OUTPUT:
            groups = _grouped(outputs, _is_truth)
        else:
            groups = [each for g in groups for each in ([g] if len(g) >= FEWEST else zip(g, strict=True))]
        return [(group, self.array([outputs[index] for index in group])) for group in groups]

    def array(self, nodes: Sequence[Node]) -> Node:
        """Gives the array of these values. All are numbers, or all are truth values."""
        distinct = list(dict.fromkeys(nodes))
        if len(distinct) == 1:
            nodes = distinct
        groups = _grouped(nodes, self._source)
        if len(groups) > 1 and not self._are_free_sums(nodes):
            parts = [(group, [nodes[index] for index in group]) for group in groups]
            values = [(group, self._as_number(self.array(own), own)) for group, own in parts]
            return self._as_truth(self.arrays.scatter("merge", len(nodes), values), nodes)
        if len(groups) == 1 and (place := self._places.get(nodes[0])):
            taken = self.arrays.take(place.array, [self._places[node].position for node in nodes])
            return self._as_truth(taken, nodes)
        if len(groups) == 1 and nodes[0].op == "const":
            return self.arrays.table([node.number for node in nodes])
        if 2 * len(distinct) <= len(nodes):
            position = {node: index for index, node in enumerate(distinct)}
            once = self._as_number(self.array(distinct), nodes)
            return self._as_truth(self.arrays.take(once, [position[node] for node in nodes]), nodes)
        return self._computed(nodes)

    def _source(self, node: Node) -> Hashable:
        if place := self._places.get(node):
            return place.array
        if node.op == "const":
            return "const"
        if node.op in RANDOM_OPS:
            return node.op, node.number % 4
        if node.op == "**" and node.args[1].op == "const" and node.args[1].number.is_integer():
            return node.op, node.args[1]  # A whole power is multiplied out.
        is_long_chain = node in self._shapes.chains and node not in self._shapes.is_subtracted
        return node if is_long_chain else (node.op, node.data)

    def _terms(self, node: Node) -> tuple[Node, ...]:
        is_sum = node in self._shapes.is_subtracted and node not in self._places
        return self._shapes.chains[node] if is_sum else (node,)

    def _are_free_sums(self, nodes: Sequence[Node]) -> bool:
        longest = max(len(self._terms(node)) for node in nodes)
        return longest > (1 if self._sums == Sums.ALL else LONG_CHAIN)

    def _as_number(self, array: Node, nodes: Sequence[Node]) -> Node:
        """Memory holds a truth value as 1 or 0."""
        return self.arrays("number", array) if _is_truth(nodes[0]) else array

    def _as_truth(self, array: Node, nodes: Sequence[Node]) -> Node:
        return self.arrays("!=", array, self.arrays.table([0.0])) if _is_truth(nodes[0]) else array

    def _computed(self, nodes: Sequence[Node]) -> Node:
        first = nodes[0]
        if first.op == "named" and first not in self._places:
            return self.array([node.args[0] for node in nodes])
        if self._are_free_sums(nodes):
            return self._sum(nodes)
        if len({self._source(node) for node in nodes}) > 1:
            return self.array(nodes)
        if not first.args:
            raise LookupError(f"the function is not given the {first.op} {first.data}")
        if self._source(first) is first:
            return self._reduction(first)
        args = (self.array(column) for column in zip(*(node.args for node in nodes), strict=True))
        if first.op in RANDOM_OPS:
            blocks = self.arrays.table([node.number // 4 for node in nodes])
            return self.arrays(first.op, *args, blocks, data=int(first.number) % 4)
        return self.arrays(first.op, *args, data=first.data)

    def _reduction(self, chain: Node) -> Node:
        arrays, operands = self.arrays, self._shapes.chains[chain]
        op = {"or": "maximum", "and": "minimum"}.get(chain.op, chain.op)
        values = arrays.filled(self._as_number(self.array(operands), operands), len(operands))
        return self._as_truth(arrays("reduce", values, data=op, size=1), [chain])

    def _sum(self, nodes: Sequence[Node]) -> Node:
        arrays, size, terms = self.arrays, len(nodes), list[Term]()
        for row, node in enumerate(nodes):
            own = self._terms(node)
            signs = self._shapes.is_subtracted[node] if len(own) > 1 else (False,)
            terms += (
                Term(row, position, *term) for position, term in enumerate(zip(signs, own, strict=True))
            )
        whole: list[tuple[bool, Node]] = []
        while self._sums == Sums.ALL and (
            found := product_in(terms, size, self._graph, self._shapes, self._rank)
        ):
            whole.append((found.is_subtracted, self._product(found)))
            terms = found.rest
        parts: list[tuple[Sequence[int], Node]] = []
        for layer in layers_of(terms, self._shapes):
            rows, values = [term.row for term in layer], self.array([term.node for term in layer])
            signs = tuple(term.is_subtracted for term in layer)
            if len(set(signs)) > 1:
                values = arrays("*", arrays.table([-1.0 if each else 1.0 for each in signs]), values)
            if size == 1 < len(rows) and arrays.sizes[values] > 1:
                rows, values = [0], arrays("reduce", values, data="+", size=1)
            elif size == 1 < len(rows):
                rows, values = [0], arrays("*", arrays.table([len(rows)]), values)
            if len(rows) == size == len(set(rows)):
                whole.append((all(signs), values))
            else:
                parts.append((rows, arrays("negative", values) if all(signs) else values))
        if whole:
            parts.insert(0, (range(size), self._added(whole)))
        return parts[0][1] if whole and len(parts) == 1 else arrays.scatter("accumulate", size, parts)

    def _added(self, terms: Sequence[tuple[bool, Node]]) -> Node:
        # b - a reads better than -a + b, and has the same digits.
        (is_subtracted, total), *others = *sorted(terms[:2], key=lambda term: term[0]), *terms[2:]
        total = self.arrays("negative", total) if is_subtracted else total
        for is_subtracted, values in others:
            total = self.arrays("-" if is_subtracted else "+", total, values)
        return total

    def _rank(self, node: Node) -> int | None:
        place = self._places.get(node)
        return place and place.position

    def _product(self, product: Product) -> Node:
        arrays, entries = self.arrays, product.entries
        if all(isinstance(entry, float) for entry in entries):
            matrix = arrays.table(entries)  # type: ignore[arg-type]
        else:
            matrix = self.array([e if isinstance(e, Node) else self._graph.const(e) for e in entries])
        rows, scales = len(product.scales), self.array(product.scales)
        vector = arrays.filled(self.array(product.vector), len(product.vector))
        if arrays.sizes[matrix] == 1:
            found = arrays("*", matrix, arrays("reduce", vector, data="+", size=1))
        else:
            found = arrays("matvec", matrix, vector, data=rows, size=rows)
        return found if scales is arrays.table([1.0]) else arrays("*", scales, found)


def _is_truth(node: Node) -> bool:
    return node.op in TRUTH_VALUED


def _grouped(nodes: Sequence[Node], key: Callable[[Node], Hashable]) -> list[Indices]:
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, node in enumerate(nodes):
        groups[key(node)].append(index)
    return [tuple(group) for group in groups.values()]
