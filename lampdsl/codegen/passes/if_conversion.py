"""Runs blocks on nodes: what comes out is each variable's value afterwards, with no branches left."""

from sympy import Expr

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.ir.lowering import Lowering
from lampdsl.model.canonical import symbols_in
from lampdsl.model.statements import Assign, Block, Branch, Stop
from lampdsl.model.system import symbol


class Execution:
    """Starts from the model's states. A condition of None always holds.

    `tick` tells this run of the blocks from the others in a member's life, for its random draws.
    """

    def __init__(self, equations: Equations, tick: Node) -> None:
        self.equations, self.graph, self.tick = equations, equations.graph, tick
        self.stopped: Node | None = None
        self._lets = {let.symbol: (rank, let) for rank, let in enumerate(equations.ordered_lets)}
        self.values = {name: node for name, node in equations.lower.symbols.items() if name not in self._lets}
        self._lowering: Lowering | None = None
        self._read: dict[Expr, Node] = {}  # The lets whose values are up to date.
        self._readers: dict[Expr, list[Expr]] = {}

    @property
    def states(self) -> list[Node]:
        return [self.values[state.symbol] for state in self.equations.system.states]

    def set_tick(self, tick: Node) -> None:
        self.tick, self._lowering = tick, None

    def run(self, block: Block, active: Node | None = None) -> None:
        for statement in block:
            if isinstance(statement, Assign):
                self.assign(statement.name, self.value(statement.value), self.unless_stopped(active))
            elif isinstance(statement, Branch):
                holds = self.graph.truth(self.value(statement.condition, exact=True))
                self.run(statement.then, self.both(active, holds))
                self.run(statement.otherwise, self.both(active, self.graph("not", holds)))
            elif isinstance(statement, Stop):
                here = self.graph("==", 0, 0) if active is None else active
                self.stopped = here if self.stopped is None else self.graph("or", self.stopped, here)
            else:
                self.run_other(statement, self.unless_stopped(active))

    def run_other(self, statement: object, active: Node | None) -> None:
        raise TypeError(f"only an individual can run {statement}")

    def assign(self, name: str, value: Node, active: Node | None) -> None:
        before = self.values.get(symbol(name))
        value = value if active is None or before is None else self.graph("where", active, value, before)
        self.values[symbol(name)] = self.equations.named(name, value)
        self._lowering = None
        outdated = [symbol(name)]
        for each in outdated:
            self._read.pop(each, None)
            outdated += self._readers.pop(each, ())

    def value(self, expr: Expr, exact: bool = True) -> Node:
        """Gives the value with the variables as they are now, and the model's lets read afresh."""
        lower = self._lowering = self._lowering or self.equations.lowering({}, self.tick)
        for _, let in sorted(self._lets[name] for name in self._unread_lets(expr, lower)):
            value = self.equations.named(let.name, self.equations.let_value(let, lower))
            lower.symbols[let.symbol] = self._read[let.symbol] = value
        return lower(expr, exact)

    def _unread_lets(self, expr: Expr, lower: Lowering) -> set[Expr]:
        """Gives the lets that must be worked out first, and hands all else that it needs to `lower`."""
        found, pending = set(), list(symbols_in([expr]))
        for name in pending:
            if name not in self._lets:
                lower.symbols[name] = self.values[name]
            elif name in self._read:
                lower.symbols[name] = self._read[name]
            elif name not in found:
                found.add(name)
                for used in symbols_in([self._lets[name][1].value]):
                    self._readers.setdefault(used, []).append(name)
                    pending.append(used)
        return found

    def both(self, active: Node | None, holds: Node) -> Node:
        return holds if active is None else self.graph("and", active, holds)

    def unless_stopped(self, active: Node | None) -> Node | None:
        return active if self.stopped is None else self.both(active, self.graph("not", self.stopped))
