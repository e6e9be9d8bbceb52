"""Which values are computed once and kept, and in which groups. What lies between them is a tree."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from lampdsl.codegen.ir.graph import Node, is_trivial
from lampdsl.codegen.loops.shapes import FEWEST, Shapes, family_of

# A term of so many operations is computed again where that keeps it like its neighbours.
_CHEAP = 12
# Like names that are no family read better one by one, up to so many.
_FEWEST_NAMES = 24
# The trees are walked by recursion.
_TALLEST = 24


def groups_to_keep(shapes: Shapes) -> Iterator[list[Node]]:
    """Yields like values that one loop can compute, each group after those that it reads."""
    needs = _needs(shapes)
    waiting = {node: len(others) for node, others in needs.items()}
    readers: dict[Node, list[Node]] = defaultdict(list)
    for node, others in needs.items():
        for other in others:
            readers[other].append(node)
    left = Counter(shapes(node).kind for node in needs)
    ready: dict[int, list[Node]] = {}
    complete: list[int] = []

    def release(node: Node) -> None:
        kind = shapes(node).kind
        ready.setdefault(kind, []).append(node)
        if len(ready[kind]) == left[kind]:
            complete.append(kind)

    for node in needs:
        if not waiting[node]:
            release(node)
    while ready:
        # Where members of one kind read each other, they come in several groups.
        kind = complete.pop() if complete else min(ready, key=lambda each: len(ready[each]))
        group = sorted(ready.pop(kind), key=lambda node: shapes(node).anchor)
        left[kind] -= len(group)
        is_motley = group[0].op == "named" and not family_of(str(group[0].data))
        yield from (
            [group] if len(group) >= (_FEWEST_NAMES if is_motley else FEWEST) else ([node] for node in group)
        )
        for reader in (reader for node in group for reader in readers[node]):
            waiting[reader] -= 1
            if not waiting[reader]:
                release(reader)


def _needs(shapes: Shapes) -> dict[Node, list[Node]]:
    """Gives each value to keep, with those of them that its tree reads."""
    inner = [node for node in shapes.nodes if shapes.operands(node)]
    shared = {node for node in inner if shapes.uses[node] > 1 and not is_trivial(node)}
    counts, shared_counts = (Counter(shapes(node).kind for node in each) for each in (inner, shared))
    needs: dict[Node, list[Node]] = {}
    heights: dict[Node, int] = {}
    for node in inner:
        shape = shapes(node)
        height = 1 + max(heights.get(each, 0) for each in shapes.operands(node))
        is_usually_shared = 2 * shared_counts[shape.kind] >= counts[shape.kind] >= FEWEST
        is_costly = node in shared and (shape.size > _CHEAP or counts[shape.kind] < FEWEST)
        if node.op == "named" or is_usually_shared or is_costly or height > _TALLEST:
            needs[node] = _kept_below(shapes, node, needs)
        else:
            heights[node] = height
    return needs


def _kept_below(shapes: Shapes, node: Node, kept: dict[Node, list[Node]]) -> list[Node]:
    found: dict[Node, None] = {}
    pending = list(shapes.operands(node))
    while pending:
        if (each := pending.pop()) in kept:
            found[each] = None
        else:
            pending += shapes.operands(each)
    return list(found)
