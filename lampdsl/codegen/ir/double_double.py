"""Arithmetic on pairs of doubles, whose sum has about 32 digits (Dekker 1971).

Only sums, products and quotients are carried so. Any other function gives the same double wherever it
stands, so it cannot upset the balance between two rates.
"""

from collections.abc import Sequence
from typing import NamedTuple

from lampdsl.codegen.ir.graph import CONTINUOUS, Graph, Node, schedule

_SPLITTER = 2.0**27 + 1
_CARRIED = ("+", "-", "*", "/", "negative", "named", "where")


class _Pair(NamedTuple):
    high: Node
    low: Node


def compensated(g: Graph, outputs: Sequence[Node]) -> list[Node]:
    """Gives the same values, rounded once."""
    zero, pairs = g.const(0), dict[Node, _Pair]()
    for node in schedule(outputs, is_given=lambda node: node.op not in _CARRIED):
        args = [pairs[arg] for arg in node.args] if node.op in _CARRIED else []
        match node.op, args:
            case "named", [a]:
                pairs[node] = a
            case "negative", [a]:
                pairs[node] = _negative(g, a)
            case "where", [_, a, b]:
                pairs[node] = _Pair(*(g("where", node.args[0], *ends) for ends in zip(a, b, strict=True)))
            case "+" | "-", [a, b]:
                pairs[node] = _sum(g, a, b if node.op == "+" else _negative(g, b))
            case "*", [a, b]:
                pairs[node] = _product(g, a, b)
            case "/", [a, b]:
                first = _Pair(g("/", a.high, b.high), zero)
                left = _sum(g, a, _negative(g, _product(g, first, b)))
                pairs[node] = _Pair(first.high, g("/", g("+", *left), b.high))
            case _:
                pairs[node] = _Pair(node, zero)
    # Beside an infinity, a pair is NaN where one double has a value.
    values = [g("+", *pairs[node]) for node in outputs]
    return [
        g("where", g("==", v, v, data=CONTINUOUS), v, node) for v, node in zip(values, outputs, strict=True)
    ]


def _negative(g: Graph, a: _Pair) -> _Pair:
    return _Pair(g("negative", a.high), a.low if a.low is g.const(0) else g("negative", a.low))


def _with_lows(g: Graph, high: Node, error: Node, lows: Sequence[Node]) -> _Pair:
    if not lows:
        return _Pair(high, error)
    return _two_sum(g, high, g.fold("+", [error, *lows]))


def _two_sum(g: Graph, a: Node, b: Node) -> _Pair:
    total = g("+", a, b)
    share = g("-", total, a)
    return _Pair(total, g("+", g("-", a, g("-", total, share)), g("-", b, share)))


def _sum(g: Graph, a: _Pair, b: _Pair) -> _Pair:
    return _with_lows(g, *_two_sum(g, a.high, b.high), [x for x in (a.low, b.low) if x is not g.const(0)])


def _halves(g: Graph, a: Node) -> _Pair:
    scaled = g("*", _SPLITTER, a)
    high = g("-", scaled, g("-", scaled, a))
    return _Pair(high, g("-", a, high))


def _product(g: Graph, a: _Pair, b: _Pair) -> _Pair:
    rounded = g("*", a.high, b.high)
    first, *others = (g("*", x, y) for x in _halves(g, a.high) for y in _halves(g, b.high))
    error = g.fold("+", [g("-", first, rounded), *others])
    lows = [g("*", x.high, y.low) for x, y in ((a, b), (b, a)) if y.low is not g.const(0)]
    return _with_lows(g, rounded, error, lows)
