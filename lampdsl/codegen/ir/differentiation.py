"""Sparse derivatives of nodes, in forward mode. For a large model this is far quicker than SymPy."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from functools import cache

import sympy

from lampdsl.codegen.ir.graph import TRUTH_VALUED, Graph, Node, schedule
from lampdsl.codegen.ir.lowering import Lowering
from lampdsl.model import functions as fn
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.primitives import BY_OP

Gradient = dict[int, Node]
_FLAT = frozenset({"number", "slope", "segment", *TRUTH_VALUED})
_ASSOCIATIVE, _LONGEST_CHAIN = ("*", "minimum", "maximum"), 16


def entry_estimate(outputs: Sequence[Node], variables: Sequence[Node]) -> int:
    """Counts the variables that each output reads, without making the derivatives. A few may be zero."""
    nodes, wanted, count = schedule(outputs), Counter(outputs), 0
    left = Counter(arg for node in nodes for arg in node.args)
    numbers = {variable: number for number, variable in enumerate(variables)}
    reads: dict[Node, int] = {}  # A bit for each variable, kept until the node's last use.
    for node in nodes:
        bits = 0
        for arg in node.args:
            left[arg] -= 1
            bits |= 1 << numbers[arg] if arg in numbers else reads[arg] if left[arg] else reads.pop(arg)
        bits = 0 if node.op in _FLAT else bits
        if node in wanted:
            count += wanted[node] * (1 if node in numbers else bits.bit_count())
        if left[node]:
            reads[node] = bits
    return count


def gradients(graph: Graph, outputs: Sequence[Node], variables: Sequence[Node]) -> list[Gradient]:
    """Gives for each output its derivatives that are not always zero, by the variable's index.

    A variable may be an operation, which then counts as free of the others.
    """
    rules = _Rules(graph)
    known = {variable: {index: rules.one} for index, variable in enumerate(variables)}
    outputs = _balanced(graph, outputs, known.keys())
    nodes = [node for node in schedule(outputs, known.__contains__) if node not in known]
    left = Counter(arg for node in nodes for arg in node.args)
    left.update(outputs)
    for node in nodes:
        if node.op in _FLAT or known.keys().isdisjoint(node.args):
            continue
        inner = []
        for arg in node.args:
            left[arg] -= 1
            # The last reader takes a gradient over, so that a long sum does not copy it for each term.
            inner.append(dict(known.get(arg, {})) if left[arg] else known.pop(arg, {}))
        if gradient := rules.gradient(node, inner):
            known[node] = gradient
    return [known.get(node, {}) for node in outputs]


def _balanced(graph: Graph, outputs: Sequence[Node], variables: Container[Node]) -> Sequence[Node]:
    """Makes a tree of each long product, minimum or maximum. As a chain, its gradient takes n² operations."""
    nodes = schedule(outputs, variables.__contains__)
    uses = Counter([*outputs, *(arg for node in nodes for arg in node.args)])
    chains: dict[Node, list[Node]] = {}
    for node in nodes:
        if node.op in _ASSOCIATIVE and node not in variables:
            first, second = node.args
            goes_on = first.op == node.op and first in chains and uses[first] == 1
            chains[node] = chains.pop(first) if goes_on else [first]
            chains[node].append(second)
    if all(len(operands) <= _LONGEST_CHAIN for operands in chains.values()):
        return outputs
    done: dict[Node, Node] = {}
    for node in nodes:
        if node in variables:
            done[node] = node
        elif len(chains.get(node, ())) > _LONGEST_CHAIN:
            level = [done[operand] for operand in chains[node]]
            while len(level) > 1:
                level = [graph.fold(node.op, level[k : k + 2]) for k in range(0, len(level), 2)]
            done[node] = level[0]
        else:
            done[node] = graph.with_args(node, tuple(done[arg] for arg in node.args))
    return [done[node] for node in outputs]


class _Rules:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.one, self.zero = graph, graph.const(1), graph.const(0)

    def gradient(self, node: Node, inner: Sequence[Gradient]) -> Gradient:
        g, op, args = self.graph, node.op, node.args
        if op in ("where", "minimum", "maximum"):
            condition = args[0] if op == "where" else g("<=", *args[:: 1 if op == "minimum" else -1])
            chosen, otherwise = inner[-2:]
            return {
                k: g("where", condition, chosen.get(k, self.zero), otherwise.get(k, self.zero))
                for k in chosen | otherwise
            }
        if op == "/":
            top = self._added(inner[0], self._scaled(node, inner[1]), "-")
            return {k: g("/", slope, args[1]) for k, slope in top.items()}
        if op in ("named", "+", "-", "negative"):
            first, second = ({}, inner[0]) if op == "negative" else (*inner, {})[:2]
            return self._added(first, second, "+" if op == "+" else "-")
        total: Gradient = {}
        for position, own in enumerate(inner):
            if own and (outer := self._partial(node, position)) is not self.zero:
                total = (
                    self._added(total, self._scaled(outer, own), "+") if total else self._scaled(outer, own)
                )
        return total

    def _partial(self, node: Node, position: int) -> Node:
        g, args = self.graph, node.args
        if node.op == "*":
            return args[1 - position]
        if node.op == "lookup":
            return g("slope", *args, data=node.data)
        if node.op == "**" and args[1].op == "const":
            lower = args[1].number - 1
            return g("*", args[1], args[0] if lower == 1 else g("**", args[0], lower))
        slope, symbols = _partial_of(node.op, position, len(args))
        return Lowering(g, dict(zip(symbols, args, strict=True)), (), self.zero)(slope)

    def _scaled(self, factor: Node, gradient: Mapping[int, Node]) -> Gradient:
        return {k: self._times(factor, slope) for k, slope in gradient.items()}

    def _times(self, factor: Node, slope: Node) -> Node:
        if slope.op == "const" and abs(slope.number) == 1:
            return factor if slope.number > 0 else self._negative(factor)
        return self.graph("*", factor, slope)

    def _negative(self, node: Node) -> Node:
        if node.op == "const":
            return self.graph.const(-node.number)
        return node.args[0] if node.op == "negative" else self.graph("negative", node)

    def _added(self, total: Gradient, other: Mapping[int, Node], op: str) -> Gradient:
        for k, slope in other.items():
            if k not in total:
                total[k] = slope if op == "+" else self._negative(slope)
            elif slope.op == "negative":
                total[k] = self.graph("-" if op == "+" else "+", total[k], *slope.args)
            else:
                total[k] = self.graph(op, total[k], slope)
        return total


@cache
def _partial_of(op: str, position: int, count: int) -> tuple[sympy.Expr, tuple[sympy.Symbol, ...]]:
    """Asks SymPy once for each function, so that both ways to differentiate have the same rules."""
    symbols = sympy.symbols(f"x:{count}", real=True)
    if op in ("**", "sqrt"):
        value = symbols[0] ** (symbols[1] if op == "**" else sympy.S.Half)
    else:
        name = BY_OP[op].sympy
        value = getattr(sympy if name.islower() else fn, name)(*symbols)
    variable = symbols[position]
    return Differentiator({variable: {variable: sympy.S.One}})(value).get(variable, sympy.S.Zero), symbols
