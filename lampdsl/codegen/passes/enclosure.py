"""Interval arithmetic as generated code: bounds on a node while its inputs range over intervals.

Rounding is monotone, so the bounds hold for the values that the same code computes at any point inside.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from lampdsl.codegen.ir.graph import TABLE_OPS, TRUTH_VALUED, Graph, Node, schedule
from lampdsl.model.primitives import BY_OP, Primitive

# Stands for infinity, but gives no NaN when it is multiplied by zero.
_HUGE = 1e300


class Bounds(NamedTuple):
    """For a truth value, `low` says that it certainly holds, and `high` that it may."""

    low: Node
    high: Node

    @property
    def is_point(self) -> bool:
        return self.low is self.high


class Enclosure:
    """`ranges` bounds the inputs and states that vary; all others are exact."""

    def __init__(self, graph: Graph, ranges: Mapping[Node, Bounds], reflects: bool = True) -> None:
        self.graph, self._reflects = graph, reflects
        self._bounds = dict(ranges)
        self._undefined: dict[Node, Bounds] = {}  # The truth of "it is NaN", where that can be.

    def __call__(self, output: Node) -> Bounds:
        for node in schedule([output]):
            if node not in self._bounds:
                args = [self._bounds[arg] for arg in node.args]
                if all(arg.is_point for arg in args):
                    point = self.graph.with_args(node, tuple(arg.low for arg in args))
                    self._bounds[node] = Bounds(point, point)
                else:
                    self._bounds[node] = self._allow_for_nan(node, self._enclose(node, *args))
        return self._bounds[output]

    def _allow_for_nan(self, node: Node, bounds: Bounds) -> Bounds:
        """Bounds cover the values that are numbers. A comparison with any other is false."""
        g = self.graph
        causes = [self._undefined[arg] for arg in node.args if arg in self._undefined]
        causes += self._outside_domain(node)
        if not causes:
            return bounds
        must, may = (g.fold("or", ends) for ends in zip(*causes, strict=True))
        if node.op == "!=":
            return Bounds(g("or", bounds.low, must), g("or", bounds.high, may))
        if node.op in TRUTH_VALUED:
            return Bounds(g("and", bounds.low, g("not", may)), g("and", bounds.high, g("not", must)))
        if node.op == "where":
            condition, never = self._bounds[node.args[0]], Bounds(g("!=", 0, 0), g("!=", 0, 0))
            first, second = (self._undefined.get(arg, never) for arg in node.args[1:])
            must = g("or", g("and", condition.low, first.low), g("and", g("not", condition.high), second.low))
            may = g(
                "or", g("and", condition.high, first.high), g("and", g("not", condition.low), second.high)
            )
        self._undefined[node] = Bounds(must, may)
        return bounds

    def _outside_domain(self, node: Node) -> list[Bounds]:
        g, a = self.graph, self._bounds[node.args[0]]
        if node.op == "**":
            exponent = self._bounds[node.args[1]]
            if exponent.low.op == "const" and float(exponent.low.data or 0).is_integer():
                return []
            fractional = g("not", self._is_whole(exponent))
            return [Bounds(*(g("and", fractional, g("<", end, 0)) for end in reversed(a)))]
        lowest, highest = BY_OP[node.op].domain if node.op in BY_OP else (-math.inf, math.inf)
        below = [] if math.isinf(lowest) else [Bounds(g("<", a.high, lowest), g("<", a.low, lowest))]
        return below + (
            [] if math.isinf(highest) else [Bounds(g("<", highest, a.low), g("<", highest, a.high))]
        )

    def _is_whole(self, a: Bounds) -> Node:
        g = self.graph
        return g("and", g("==", a.low, a.high), g("==", g("floor", a.low), a.low))

    def may_jump(self, switches: Iterable[Node]) -> Node:
        """Tells whether any of the switches may take more than one value."""
        g = self.graph
        verdicts = []
        for switch in switches:
            low, high = self(switch)
            verdicts.append(g("and", high, g("not", low)) if switch.op in TRUTH_VALUED else g("<", low, high))
        return g.fold("or", verdicts)

    def _enclose(self, node: Node, *args: Bounds) -> Bounds:
        g, op, a, b = self.graph, node.op, args[0], args[-1]
        if op == "named":
            return a
        if op in TABLE_OPS:
            return self._table(node, a)
        if op in BY_OP and BY_OP[op].shape:
            return self._function(BY_OP[op], [arg.low for arg in args[:-1]], b)
        if op in ("number", "negative", "not"):
            return Bounds(*(g(op, end) for end in (a if op == "number" else reversed(a))))
        if op in ("+", "minimum", "maximum", "and", "or"):
            return Bounds(g(op, a.low, b.low), g(op, a.high, b.high))
        if op == "-":
            return Bounds(g(op, a.low, b.high), g(op, a.high, b.low))
        if op in ("<", "<="):
            return Bounds(g(op, a.high, b.low), g(op, a.low, b.high))
        if op in ("==", "!="):
            may = g("and", g("<=", a.low, b.high), g("<=", b.low, a.high))
            must = g("and", g("<=", a.high, b.low), g("<=", b.high, a.low))
            return Bounds(must, may) if op == "==" else Bounds(g("not", may), g("not", must))
        if op == "where":
            either = self._hull([*args[1], *b])
            return Bounds(*(g(op, a.low, args[1][end], g(op, a.high, either[end], b[end])) for end in (0, 1)))
        if op == "*":
            return self._corners(op, a, b)
        if op == "/":
            return self._unless(self._spans_zero(b), _HUGE, self._corners(op, a, b))
        if op == "abs":
            return self._magnitude(a)
        if op == "**":
            return self._power(a, b)
        if op == "mod":
            turns = Bounds(*(g("floor", end) for end in self._enclose(g("/", *node.args), a, b)))
            ends = self._enclose(g("-", *node.args), a, self._corners("*", b, turns))
            lowest, highest = g("minimum", b.low, 0), g("maximum", b.high, 0)
            return Bounds(*(g("minimum", g("maximum", end, lowest), highest) for end in ends))
        if op == "arctan2":
            crosses_cut = g("and", self._spans_zero(a), g("<=", b.low, 0))
            return self._unless(crosses_cut, math.pi, self._corners(op, a, b))
        return self._trigonometric(op, a)

    def _table(self, node: Node, time: Bounds) -> Bounds:
        g = self.graph
        segments = Bounds(*(g("segment", end, data=node.data) for end in time))
        if node.op == "segment":
            return segments
        ends = self._hull(g(node.op, end, data=node.data) for end in time)
        anywhere = g.table_ranges[int(node.data or 0)] if node.op == "lookup" else (-_HUGE, _HUGE)
        return Bounds(*(g("where", g("==", *segments), *pair) for pair in zip(ends, anywhere, strict=True)))

    def _function(self, primitive: Primitive, constants: list[Node], a: Bounds) -> Bounds:
        g, edge = self.graph, primitive.shape_from
        if math.isinf(edge) or not self._reflects:
            return self._by_shape(primitive, constants, a)
        after = self._by_shape(
            primitive, constants, Bounds(*(g("+", g("maximum", end, edge), 0) for end in a))
        )
        before = Bounds(g.const(-_HUGE), g.const(_HUGE))
        if primitive.reflection:
            x = g("input", data="t.reflected")
            mirror = Enclosure(g, {x: Bounds(*(g("minimum", end, edge) for end in a))}, reflects=False)
            before = mirror(primitive.reflection(g, x))
        both = self._hull([*before, *after])
        is_before, is_after = g("<", a.high, edge), g("<=", edge, a.low)
        return Bounds(
            *(g("where", is_after, after[k], g("where", is_before, before[k], both[k])) for k in (0, 1))
        )

    def _by_shape(self, primitive: Primitive, constants: list[Node], a: Bounds) -> Bounds:
        g = self.graph

        def at(x: Node) -> Node:
            return g(primitive.op, *constants, self._clip(x, *primitive.domain))

        if primitive.shape == "valley":
            nearest = g("minimum", g("maximum", a.low, primitive.trough), a.high)
            return Bounds(at(nearest), g("maximum", at(a.low), at(a.high)))
        return Bounds(*map(at, a if primitive.shape == "rising" else reversed(a)))

    def _clip(self, node: Node, lowest: float, highest: float) -> Node:
        node = node if math.isinf(lowest) else self.graph("maximum", node, lowest)
        return node if math.isinf(highest) else self.graph("minimum", node, highest)

    def _hull(self, values: Iterable[Node]) -> Bounds:
        distinct = list(dict.fromkeys(values))
        return Bounds(self.graph.fold("minimum", distinct), self.graph.fold("maximum", distinct))

    def _corners(self, op: str, a: Bounds, b: Bounds) -> Bounds:
        return self._hull(self.graph(op, left, right) for left in a for right in b)

    def _spans_zero(self, a: Bounds) -> Node:
        return self.graph("and", self.graph("<=", a.low, 0), self.graph("<=", 0, a.high))

    def _unless(self, condition: Node, limit: float, usual: Bounds) -> Bounds:
        g = self.graph
        return Bounds(g("where", condition, -limit, usual.low), g("where", condition, limit, usual.high))

    def _magnitude(self, a: Bounds) -> Bounds:
        g = self.graph
        nearest = g("maximum", g("maximum", a.low, g("negative", a.high)), 0)
        return Bounds(nearest, g("maximum", g("abs", a.low), g("abs", a.high)))

    def _power(self, base: Bounds, exponent: Bounds) -> Bounds:
        g = self.graph
        # Only a whole power is defined below zero. A power is monotone on either side of zero.
        whole = self._is_whole(exponent)
        low, high = (g("where", whole, end, g("maximum", end, 0)) for end in base)
        nearest = g("minimum", g("maximum", low, 0), high)
        usual = self._hull(g("**", value, power) for value in (low, high, nearest) for power in exponent)
        has_pole = g("and", g("<", exponent.low, 0), g("and", g("<", low, 0), g("<=", 0, high)))
        return self._unless(has_pole, _HUGE, usual)

    def _trigonometric(self, op: str, a: Bounds) -> Bounds:
        g = self.graph

        def passes(phase: float, period: float) -> Node:
            low, high = (g("floor", g("/", g("-", end, phase), period)) for end in a)
            return g("<", low, high)

        ends = self._hull(g(op, end) for end in a)
        if op == "tan":
            return self._unless(passes(math.pi / 2, math.pi), _HUGE, ends)
        peak = {"sin": math.pi / 2, "cos": 0.0}[op]
        low = g("where", passes(peak + math.pi, math.tau), -1, ends.low)
        return Bounds(low, g("where", passes(peak, math.tau), 1, ends.high))
