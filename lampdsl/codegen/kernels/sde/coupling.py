"""The Jacobian as far as Gershgorin's sums need it, in linear time where states meet only through totals."""

from collections import Counter
from itertools import product
from typing import NamedTuple

from lampdsl.codegen.ir.differentiation import Gradient, entry_estimate, gradients
from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Graph, Node, schedule

_MOST_ENTRIES = 20_000
# A total reads so many states at least, and is read as often.
_WIDE = 32
_MOST_TOTALS = 8


class Coupling(NamedTuple):
    """`others[i]` has terms whose sum bounds that of sqrt|J[i, j] · J[j, i]| over the j not in `entries`."""

    entries: dict[tuple[int, int], Node]
    others: list[list[Node]]


def coupling_of(equations: Equations) -> Coupling:
    """With totals, J[i, j] is a sparse part plus Σ effects[k][i] · weights[k][j]."""
    graph, states, rates, n = equations.graph, equations.states, equations.rates, len(equations.states)
    totals = _totals(equations) if equations.entry_estimate > _MOST_ENTRIES else []
    if not 0 < len(totals) <= _MOST_TOTALS:
        return Coupling(equations.jacobian, [[] for _ in states])
    rows, weights = gradients(graph, rates, [*states, *totals]), gradients(graph, totals, states)
    effects = [{i: row[n + k] for i, row in enumerate(rows) if n + k in row} for k in range(len(totals))]
    direct = {(i, j) for i, row in enumerate(rows) for j in (i, *row) if j < n}
    entries = {}
    for i, j in sorted(direct | {(j, i) for i, j in direct}):
        through = (graph("*", u[i], v[j]) for u, v in zip(effects, weights, strict=True) if i in u and j in v)
        if terms := [*filter(None, [rows[i].get(j)]), *through]:
            entries[i, j] = graph.fold("+", terms)
    return Coupling(entries, _through_totals(graph, effects, weights, n))


def _totals(equations: Equations) -> list[Node]:
    uses = Counter(arg for node in schedule(equations.rates) for arg in node.args)
    common = (node for node, count in uses.items() if count >= _WIDE and node.args and not node.is_constant)
    return [node for node in common if entry_estimate([node], equations.states) >= _WIDE]


def _through_totals(
    graph: Graph, effects: list[Gradient], weights: list[Gradient], n: int
) -> list[list[Node]]:
    """The root of a sum is at most the sum of the roots, each of which is a factor in i times one in j."""
    roots = {
        (k, m): {i: graph("sqrt", graph("abs", graph("*", u[i], v[i]))) for i in u if i in v}
        for (k, u), (m, v) in product(enumerate(effects), enumerate(weights))
    }
    found: list[list[Node]] = [[] for _ in range(n)]
    for (k, m), own in roots.items():
        if mirror := roots[m, k]:
            total = graph.fold("+", mirror.values())
            for i, root in own.items():
                found[i].append(graph("*", root, graph("-", total, mirror[i]) if i in mirror else total))
    return found
