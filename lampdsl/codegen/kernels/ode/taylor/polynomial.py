"""The series of all states, once it is stored: its sums, its other form, and a bound on its shape."""

from collections.abc import Sequence
from itertools import accumulate

from lampdsl.codegen.ir.graph import Graph, Node


class Polynomial:
    """`terms[k]` has each state's factor of hᵏ. A state's correction is its factor of θ to the next power."""

    def __init__(self, graph: Graph, terms: Sequence[Sequence[Node]]) -> None:
        self.graph, self.terms = graph, terms

    def _horner(self, sums: Sequence[Node], h: Node, terms: Sequence[Node]) -> list[Node]:
        return [self.graph("fmuladd", each, h, term) for each, term in zip(sums, terms, strict=True)]

    def values_and_slopes(self, h: Node) -> tuple[Sequence[Node], Sequence[Node]]:
        values, slopes = self._horner(self.terms[-1], h, self.terms[-2]), self.terms[-1]
        for terms in self.terms[-3::-1]:
            values, slopes = self._horner(values, h, terms), self._horner(slopes, h, values)
        return values, slopes

    def corrected_values(self, h: Node, length: Node, corrections: Sequence[Node]) -> list[Node]:
        g = self.graph
        power = g("**", g("/", h, length), len(self.terms))
        return self._horner(corrections, power, self.values_and_slopes(h)[0])

    def sag(self, i: int, length: Node, correction: Node) -> Node:
        """Gives a bound on how far state i lies below its chord, as θ − θᵏ is at most (k − 1) / (k + 2)."""
        g, orders = self.graph, range(len(self.terms) - 1, 1, -1)
        total, *rises = (g("*", (k - 1) / (k + 2), g("larger", self.terms[k][i], 0)) for k in orders)
        for rise in rises:
            total = g("fmuladd", total, length, rise)
        return g("fmuladd", total, g("*", length, length), g("abs", correction))

    def nested(self, length: Node, corrections: Sequence[Node], ends: Sequence[Node]) -> list[Node]:
        """Gives the coefficients that the steppers call `dense`."""
        g, powers, rows = self.graph, [length], []
        for k in range(2, len(self.terms)):
            powers.append(g("*", powers[k // 2 - 1], powers[k - k // 2 - 1]))
        for start, *terms, correction, end in zip(*self.terms, corrections, ends, strict=True):
            scaled = [g("*", *pair) for pair in zip(terms, powers, strict=True)]
            rows += [g("-", end, start), *_nested(g, [*scaled, correction])[1:]]
        return rows


def _nested(g: Graph, terms: list[Node]) -> list[Node]:
    """Turns the factors of θ, θ², … into the F of θ(F₀ + (1 − θ)(F₁ + θ(F₂ + …))).

    It does so by synthetic division.
    """
    found, is_negated = [], False
    while terms:
        sums = list(accumulate(reversed(terms), lambda a, b: g("+", a, b)))[::-1]
        found += [g("negative", each) if is_negated != bool(k) else each for k, each in enumerate(sums[:2])]
        terms, is_negated = sums[2:], not is_negated
    return found
