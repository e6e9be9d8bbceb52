"""The Taylor series of a model's solution, by the recurrences of automatic differentiation.

Term 0 of each node is the node itself. Its other terms are a `Form`: a weighted sum of a few stored series.
So sums, and products with constants, cost almost nothing, and equal products are convolved once.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import TypeAlias

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.passes.switches import STEPWISE
from lampdsl.model.primitives import PRIMITIVES

# Gives term k, from 1 on. None is zero.
Series: TypeAlias = Callable[[int], Node | None]
Form: TypeAlias = dict[Series, Node]

_LONGEST_FORM = 4
_HIGHEST_UNROLLED_POWER = 16
_FLAT = STEPWISE | {"number", "segment", "slope"}
_STRUCTURAL = {
    "named",
    "negative",
    "+",
    "-",
    "*",
    "/",
    "**",
    "where",
    "abs",
    "minimum",
    "maximum",
    "mod",
    "lookup",
}
_DERIVATIVES = {each.op: each.derivative for each in PRIMITIVES if each.has_series and each.derivative}


def has_recurrence(node: Node) -> bool:
    return node.is_constant or not node.args or node.op in _DERIVATIVES or node.op in _FLAT | _STRUCTURAL


class Expansion:
    """Every condition and corner stays on the side where it is now. Time moves at the rate `clock_rate`."""

    def __init__(self, equations: Equations, rates: Sequence[Node], clock_rate: Node) -> None:
        self.graph = equations.graph
        self._one = self.graph.const(1)
        self._depths: dict[Node, int] = {}
        self._convolutions: dict[frozenset[Series], Series] = {}
        self._forms: dict[Node, Form] = {
            equations.time: {(lambda k: clock_rate if k == 1 else None): self._one}
        }
        for state, rate in zip(equations.states, rates, strict=True):
            self._forms[state] = {} if rate is self.graph.const(0) else self._stored(self._integral(rate))
        for node in schedule(rates):
            self._form(node)

    def term(self, node: Node, k: int) -> Node | None:
        return (
            node if k == 0 else self._sum((weight, series(k)) for series, weight in self._form(node).items())
        )

    def _integral(self, rate: Node) -> Series:
        return lambda k: self._sum([(self.graph.const(1 / k), self.term(rate, k - 1))])

    def _stored(self, series: Series) -> Form:
        return {cache(series): self._one}

    def _times(self, a: Node, b: Node) -> Node:
        return b if a is self._one else a if b is self._one else self.graph("*", a, b)

    def _sum(self, products: Iterable[tuple[Node | None, Node | None]]) -> Node | None:
        """What is ready last is added last, since the processor waits on the longest chain."""
        total = None
        pairs = sorted(((a, b) for a, b in products if a and b), key=lambda pair: max(map(self._depth, pair)))
        if len(pairs) > 1 and pairs[1][0].op == "const" and abs(pairs[1][0].number) == 1:
            pairs[:2] = pairs[1::-1]  # To start with what needs no multiplication saves one.
        for a, b in pairs:
            total = self._times(a, b) if total is None else self.graph("fmuladd", a, b, total)
        return total

    def _depth(self, node: Node) -> int:
        pending = [node]
        while node not in self._depths:
            if missing := [arg for arg in pending[-1].args if arg not in self._depths]:
                pending += missing
            else:
                done = pending.pop()
                self._depths[done] = 1 + max((self._depths[arg] for arg in done.args), default=0)
        return self._depths[node]

    def _combined(self, *parts: tuple[Node, Form]) -> Form:
        form: Form = {}
        for factor, part in parts:
            for series, weight in part.items():
                weight = self._times(factor, weight)
                form[series] = self.graph("+", form[series], weight) if series in form else weight
        return form

    def _single(self, node: Node) -> tuple[Series, Node]:
        """Gives the node's terms as one series and its weight."""
        if len(form := self._form(node)) != 1:
            self._forms[node] = self._collected(form)
        return next(iter(self._forms[node].items()))

    def _collected(self, form: Form) -> Form:
        return self._stored(lambda k: self._sum((weight, series(k)) for series, weight in form.items()))

    def _convolution(self, a: Series, b: Series) -> Series:
        """Gives the convolution of the terms from 1 on, so that its term k needs none of order k."""

        def term(k: int) -> Node | None:
            if a is not b:
                return self._sum((a(j), b(k - j)) for j in range(1, k))
            half = self._sum((a(j), a(k - j)) for j in range(k // 2 + 1, k))
            middle = None if k % 2 else a(k // 2)
            return self._sum([(middle, middle), (self.graph.const(2), half)])

        return self._convolutions.setdefault(frozenset((a, b)), cache(term))

    def _form(self, node: Node) -> Form:
        if node not in self._forms:
            is_flat = node.is_constant or node.op in _FLAT or not any(map(self._form, node.args))
            if node not in self._forms:
                form = {} if is_flat else self._derive(node, *node.args)
                self._forms[node] = self._collected(form) if len(form) > _LONGEST_FORM else form
        return self._forms[node]

    def _derive(self, node: Node, a: Node, b: Node | None = None, c: Node | None = None) -> Form:
        g, op, form = self.graph, node.op, self._form
        if op in _DERIVATIVES:
            return self._chain(a, _DERIVATIVES[op](g, a, node))
        if b is None:
            factors = {"named": self._one, "negative": g.const(-1), "abs": g("where", g("<", a, 0), -1, 1)}
            return self._combined((factors.get(op) or g("slope", a, data=node.data), form(a)))
        if c is not None:
            return self._stored(lambda k: self._choice(a, self.term(b, k), self.term(c, k)))
        if op in ("minimum", "maximum"):
            return form(g("where", g("<", a, b), *((a, b) if op == "minimum" else (b, a))))
        if op == "mod":
            return form(g("-", a, g("*", b, g("floor", g("/", a, b)))))
        if op in ("+", "-"):
            return self._combined((self._one, form(a)), (g.const(1 if op == "+" else -1), form(b)))
        return {"*": self._product, "/": self._quotient, "**": self._power}[op](node, a, b)

    def _choice(self, holds: Node, a: Node | None, b: Node | None) -> Node | None:
        return (a or b) and self.graph("where", holds, a or 0, b or 0)

    def _product(self, _: Node, a: Node, b: Node) -> Form:
        cross: Form = {}
        if self._form(a) and self._form(b):
            (first, left), (second, right) = self._single(a), self._single(b)
            cross = {self._convolution(first, second): self._times(left, right)}
        return self._combined((self._one, cross), (b, self._form(a)), (a, self._form(b)))

    def _quotient(self, node: Node, a: Node, b: Node) -> Form:
        """Derives it from a = node · b."""
        g, inverse = self.graph, self.graph("/", 1, b)
        if not self._form(b):
            return self._combined((inverse, self._form(a)))
        below, weight = self._single(b)
        scale = g("negative", self._times(inverse, weight))
        known = self._combined((inverse, self._form(a)), (g("*", scale, node), {below: self._one}))

        # In x·y/(1 + x), both convolutions are with x. So one will do, with the sum of the other operands.
        partners: Form = {}
        for operands, series in self._convolutions.items():
            if below in operands and series in known and len(operands) == 2:
                (other,) = operands - {below}
                partners[other] = known.pop(series)

        @cache
        def quotient(k: int) -> Node | None:
            return self._sum(
                [(factor, convolved(k)), *((weight, series(k)) for series, weight in known.items())]
            )

        ((operand, factor),) = (
            self._collected({quotient: scale, **partners}) if partners else {quotient: scale}
        ).items()
        convolved = self._convolution(operand, below)
        return {quotient: self._one}

    def _power(self, node: Node, a: Node, b: Node) -> Form:
        g = self.graph
        if b.op == "const" and b.data in range(1, _HIGHEST_UNROLLED_POWER + 1):
            result = a
            for bit in f"{int(b.number):b}"[1:]:
                result = g("*", g("*", result, result), a) if bit == "1" else g("*", result, result)
            return self._form(result)
        if self._form(b):
            return self._chain(g("*", b, g("log", a)), node)
        return self._chain(a, g("*", b, g("/", node, a)))

    def _chain(self, inner: Node, derivative: Node) -> Form:
        """Derives it from v′ = derivative · inner′.

        The derivative may use v, whose term k needs only the derivative's earlier terms.
        """
        g = self.graph

        def term(k: int) -> Node | None:
            rises = (self._sum([(g.const(j), self.term(inner, j))]) for j in range(1, k + 1))
            total = self._sum(
                (rise, rise and self.term(derivative, k - j)) for j, rise in enumerate(rises, 1)
            )
            return self._sum([(g.const(1 / k), total)])

        return self._stored(term)
