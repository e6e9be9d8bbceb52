"""Sorts the terms of like sums into layers, each of which one loop can add."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.loops.shapes import LONG_CHAIN, Shapes


class Term(NamedTuple):
    """It stands at `position` in the sum with the number `row`."""

    row: int
    position: int
    is_subtracted: bool
    node: Node


def layers_of(terms: Iterable[Term], shapes: Shapes) -> list[list[Term]]:
    """The layers keep the order of the terms as far as the sums agree on it."""
    layers = [
        layer for alike in _by(terms, lambda term: shapes(term.node).kind) for layer in _split(alike, shapes)
    ]
    return sorted(layers, key=lambda layer: sum(term.position for term in layer) / len(layer))


def _by(terms: Iterable[Term], key: Callable[[Term], Hashable]) -> list[list[Term]]:
    groups: dict[Hashable, list[Term]] = defaultdict(list)
    for term in terms:
        groups[key(term)].append(term)
    return list(groups.values())


def _split(terms: list[Term], shapes: Shapes) -> list[list[Term]]:
    """A sum has one term at most in each layer, unless it has many of this kind."""
    most = max(Counter(term.row for term in terms).values())
    if most > LONG_CHAIN:
        return [sorted(terms, key=lambda term: (term.row, shapes(term.node).anchor))]

    def stencil(term: Term) -> Hashable:
        shape = shapes(term.node)
        return term.is_subtracted, shape.stencil, shape.extent and shape.anchor - term.row

    # On a lattice, each direction is a layer whose members lie side by side.
    directions = _by(terms, stencil)
    groups = directions if most > 1 and len(directions) <= 2 * most else [terms]
    return [layer for group in groups for layer in _by_rank(group)]


def _by_rank(terms: Sequence[Term]) -> list[list[Term]]:
    seen: Counter[int] = Counter()

    def rank(term: Term) -> int:
        seen[term.row] += 1
        return seen[term.row]

    return _by(terms, rank)
