"""Floating-point operations in the order in which they run.

Both printers work from these nodes, so the two engines do the same arithmetic. Equal operations are one
node, which is how common subexpressions are found.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from lampdsl.model.distributions import DISTRIBUTIONS

TRUTH_VALUED = frozenset({"<", "<=", "==", "!=", "and", "or", "not"})
# The `data` of a comparison that only chooses between two forms of one value.
CONTINUOUS = "continuous"
# Of the series with the index `data`, at a time: its value, its slope, and how many of its times have passed.
TABLE_OPS = frozenset({"lookup", "slope", "segment"})
# The arguments are the tick and then the distribution's own; `data` is the site. See `lowering`.
DRAW_OPS = frozenset(DISTRIBUTIONS)
RANDOM_OPS = DRAW_OPS | {"increment"}


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """`op` is an operator, a NumPy function's name, or one of the following.

    const: the number `data`. input: the argument called `data`, such as `t`. state, param: the one at index
    `data`. named: its argument, which the model calls `data`. number: a truth value as 1 or 0.

    `is_row_constant` says that it would be constant if the numbers of a timetable's row were written out.
    """

    op: str
    args: tuple["Node", ...]
    data: float | str | None
    is_constant: bool
    is_row_constant: bool

    @property
    def number(self) -> float:
        assert isinstance(self.data, float | int)
        return self.data

    def __repr__(self) -> str:
        return f"Node({self.op}, {self.data})"


class Graph:
    """`table_ranges` holds the lowest and highest value of each series. `timetables` are some of them."""

    def __init__(
        self, table_ranges: Sequence[tuple[float, float]] = (), timetables: range = range(0)
    ) -> None:
        self.table_ranges, self._timetables = table_ranges, timetables
        self._nodes: dict[tuple[object, ...], Node] = {}

    def __call__(self, op: str, *args: Node | float, data: float | str | None = None) -> Node:
        operands = tuple(arg if isinstance(arg, Node) else self.const(arg) for arg in args)
        key = (op, repr(data), *operands)
        if key not in self._nodes:
            is_constant = all(arg.is_constant for arg in operands) if operands else op in ("const", "param")
            in_row = is_constant or (bool(operands) and all(arg.is_row_constant for arg in operands))
            if op in DRAW_OPS:
                is_constant = in_row = False
            self._nodes[key] = Node(op, operands, data, is_constant, in_row or self.reads_timetable(op, data))
        return self._nodes[key]

    def reads_timetable(self, op: str, data: float | str | None) -> bool:
        return op == "lookup" and data in self._timetables

    def const(self, value: float) -> Node:
        return self("const", data=float(value))

    def truth(self, node: Node) -> Node:
        if node.op in TRUTH_VALUED:
            return node
        return node.args[0] if node.op == "number" else self("!=", node, 0)

    def with_args(self, node: Node, args: tuple[Node, ...]) -> Node:
        """Gives the same operation on other values. A name does not carry over to them."""
        if args == node.args:
            return node
        return args[0] if node.op == "named" else self(node.op, *args, data=node.data)

    def rewrite(self, outputs: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
        done = dict(replacements)
        for node in schedule(outputs):
            if node not in done:
                done[node] = self.with_args(node, tuple(done[arg] for arg in node.args))
        return [done[node] for node in outputs]

    def fold(self, op: str, nodes: Iterable[Node]) -> Node:
        result, *rest = nodes
        for node in rest:
            result = self(op, result, node)
        return result


def schedule(outputs: Iterable[Node], is_given: Callable[[Node], bool] | None = None) -> list[Node]:
    """Gives every node that the outputs need, each soon before its first use.

    A given node needs no others.
    """
    done: dict[Node, None] = {}
    pending = list(outputs)[::-1]
    while pending:
        for arg in () if is_given and is_given(pending[-1]) else pending[-1].args:
            if arg not in done:
                pending.append(arg)
                break
        else:
            done[pending.pop()] = None
    return list(done)


def is_trivial(node: Node) -> bool:
    """Tells whether it reads better repeated than named: `1 - S`, `r * N`."""
    if not node.args or node.op == "named":
        return True
    return node.op in ("+", "-", "*", "negative") and all(not a.args or a.op == "named" for a in node.args)
