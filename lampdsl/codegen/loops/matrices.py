"""Finds a matrix product among the terms of like sums."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lampdsl.codegen.ir.graph import Graph, Node
from lampdsl.codegen.loops.layers import Term
from lampdsl.codegen.loops.shapes import FEWEST, LONG_CHAIN, Shapes

# With a smaller share of its entries, a matrix costs more than its terms.
_LEAST_FILL = 0.2


@dataclass(frozen=True)
class Product:
    """Sum i is ± scales[i] · Σ entries[i, j] · vector[j], plus its terms in `rest`.

    The entries are constant, and go row by row.
    """

    entries: list[float | Node]
    vector: list[Node]
    scales: list[Node]
    rest: list[Term]
    is_subtracted: bool


class _Factors(NamedTuple):
    number: float
    above: tuple[Node, ...]
    below: tuple[Node, ...]
    variables: tuple[Node, ...]


def product_in(
    terms: Sequence[Term], rows: int, graph: Graph, shapes: Shapes, rank: Callable[[Node], int | None]
) -> Product | None:
    """`rank` gives the position of a value that is in memory, and None for any other."""
    if rows < FEWEST or len(terms) < LONG_CHAIN * rows:
        return None
    factors = [_factors(term, rank) for term in terms]
    scales = _common_factors(terms, factors, rows)
    columns = [_without(each.variables, scales[term.row]) for term, each in zip(terms, factors, strict=True)]
    counts = Counter(filter(None, columns))
    chosen = {key: graph.fold("*", key) for key, count in counts.items() if count >= _LEAST_FILL * rows}
    # A zero in the matrix would turn an infinite value into NaN, in sums that do not read it.
    chosen = {key: x for key, x in chosen.items() if counts[key] >= rows or shapes(x).stays_finite}
    kinds = Counter(shapes(x).kind for x in chosen.values()).most_common(1)
    if not kinds or kinds[0][1] < LONG_CHAIN:
        return None
    alike = (key for key, x in chosen.items() if shapes(x).kind == kinds[0][0])
    order = sorted(alike, key=lambda key: rank(chosen[key]) or shapes(chosen[key]).anchor)
    index = {key: column for column, key in enumerate(order)}
    entries: list[float | Node] = [0.0] * (rows * len(order))
    rest = []
    is_subtracted = all(each.number < 0 for each, key in zip(factors, columns, strict=True) if key in index)
    for term, each, key in zip(terms, factors, columns, strict=True):
        if key in index and not entries[at := term.row * len(order) + index[key]]:
            entries[at] = _coefficient(each._replace(number=-each.number) if is_subtracted else each, graph)
        else:
            rest.append(term)
    vector = [chosen[key] for key in order]
    return Product(entries, vector, [x or graph.const(1) for x in scales], rest, is_subtracted)


def _factors(term: Term, rank: Callable[[Node], int | None]) -> _Factors:
    number = -1.0 if term.is_subtracted else 1.0
    above, below, variables = list[Node](), list[Node](), list[Node]()
    pending = [term.node]
    while pending:
        node = pending.pop()
        op = node.op if rank(node) is None else "given"
        if op == "const":
            number *= node.number
        elif op in ("*", "negative"):
            number *= -1 if op == "negative" else 1
            pending += reversed(node.args)
        elif op == "/" and node.args[1].is_constant:
            pending.append(node.args[0])
            if node.args[1].op == "const" and node.args[1].number:
                number /= node.args[1].number
            else:
                below.append(node.args[1])
        else:
            (above if node.is_constant else variables).append(node)
    return _Factors(number, tuple(above), tuple(below), tuple(variables))


def _common_factors(terms: Sequence[Term], factors: Sequence[_Factors], rows: int) -> list[Node | None]:
    """Gives for each sum the variable that most of its terms have, as N[i] in Σ a[i, j] · N[i] · N[j]."""
    counts: dict[int, Counter[Node]] = defaultdict(Counter)
    lengths = Counter(term.row for term in terms)
    for term, each in zip(terms, factors, strict=True):
        if len(each.variables) > 1:
            counts[term.row].update(each.variables)
    found: list[Node | None] = [None] * rows
    for row, own in counts.items():
        node, count = own.most_common(1)[0]
        found[row] = node if 2 * count > lengths[row] else None
    return found


def _without(variables: tuple[Node, ...], factor: Node | None) -> tuple[Node, ...]:
    if factor is None or factor not in variables:
        return () if factor else variables
    at = variables.index(factor)
    return variables[:at] + variables[at + 1 :]


def _coefficient(factors: _Factors, graph: Graph) -> float | Node:
    number, above, below, _ = factors
    if not (above or below):
        return number
    product = graph.fold("*", above if above and number == 1 else [graph.const(number), *above])
    return graph("/", product, graph.fold("*", below)) if below else product
