"""A System's rates, derivatives and lets as nodes of one graph."""

from collections.abc import Mapping
from functools import cached_property

import sympy
from sympy import Expr

from lampdsl.codegen.abi import LARGE_MODEL, MAX_JACOBIAN_ENTRIES
from lampdsl.codegen.ir.differentiation import entry_estimate, gradients
from lampdsl.codegen.ir.double_double import compensated
from lampdsl.codegen.ir.graph import Graph, Node, schedule
from lampdsl.codegen.ir.lowering import JUMPING, Lowering
from lampdsl.model.canonical import symbols_in
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.system import TIME, Let, System, in_dependency_order, symbol
from lampdsl.model.transforms.timetables import timetabled

_MAX_TRACKED_DELAYS = 16


class Equations:
    """If `is_compensated`, the rates are computed in double-double arithmetic.

    `events` has the timetables and the indices of the other events, in the order in which they run. The
    timetables' own series follow the `declared_series` in `system`.
    """

    def __init__(self, system: System, is_compensated: bool = False) -> None:
        self.declared_series = system.series
        system, self.events = timetabled(system)
        self.system, self.is_compensated = system, is_compensated
        ranges = [(min(series.values), max(series.values)) for series in system.series]
        self.graph = graph = Graph(ranges, range(len(self.declared_series), len(ranges)))
        self.time = graph("input", data="t")
        self.states = [graph("state", data=index) for index in range(len(system.states))]
        self.params = [graph("param", data=index) for index in range(len(system.params))]
        symbols = {
            TIME: self.time,
            **{symbol(name): graph("input", data=name) for name in system.supplied},
            **{
                q.symbol: node
                for q, node in zip((*system.states, *system.params), self.states + self.params, strict=True)
            },
        }
        self.lower = self.lowering(symbols, graph.const(-1))
        self._versions: dict[str, dict[Node, str]] = {
            state.name: {node: state.name} for state, node in zip(system.states, self.states, strict=True)
        }
        self.ordered_lets = in_dependency_order(system.lets)
        for let in self.ordered_lets:
            self.lower.symbols[let.symbol] = self.named(let.name, self.let_value(let, self.lower))

    def lowering(self, symbols: Mapping[Expr, Node], tick: Node) -> Lowering:
        return Lowering(self.graph, symbols, self.system.series, tick, self.is_compensated)

    def let_value(self, let: Let, lower: Lowering) -> Node:
        return lower(let.value, exact=let.symbol in self._feed_jumps)

    def named(self, name: str, value: Node) -> Node:
        """A block gives a name several values in turn; each after the first is numbered."""
        versions = self._versions.setdefault(name, {})
        if value.op == "state" and value in versions:
            return value
        label = versions.setdefault(value, f"{name} {len(versions) + 1}" if versions else name)
        return self.graph("named", value, data=label)

    @cached_property
    def rates(self) -> list[Node]:
        return compensated(self.graph, self._plain_rates) if self.is_compensated else self._plain_rates

    @cached_property
    def _plain_rates(self) -> list[Node]:
        return [self.lower(state.rate) for state in self.system.states]

    @cached_property
    def diffusion(self) -> list[Node]:
        """Gives the factors of the noises, state by state."""
        return [self.lower(factor) for state in self.system.states for _, factor in state.diffusion]

    @cached_property
    def histories(self) -> list[Node | None]:
        """Gives each delay's history for the times before the start, or None if it has none."""
        graph, histories = self.graph, {state.name: state.history for state in self.system.states}
        found: list[Node | None] = []
        for delay in self.system.delays:
            then = graph("-", self.time, self.lower(delay.lag))
            history = histories[delay.state]
            found += [None] if history is None else graph.rewrite([self.lower(history)], {self.time: then})
        return found

    @property
    def histories_with_switches(self) -> list[Node]:
        """Gives the histories whose own jumps are worth stopping for.

        The many nodes of a quadrature are not.
        """
        return [past for past in self.histories if past] if len(self.histories) <= _MAX_TRACKED_DELAYS else []

    @cached_property
    def lets_in_rates(self) -> list[Let]:
        """Gives the lets that the rates use, each after those that it uses."""
        used = set().union(*(state.rate.free_symbols for state in self.system.states))
        for let in reversed(self.ordered_lets):
            if let.symbol in used:
                used |= let.value.free_symbols
        return [let for let in self.ordered_lets if let.symbol in used]

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], Node]:
        """Gives the entries that are not always zero, by row and column."""
        if self.is_large:
            return self._of_nodes(self.states)
        return self._derivatives([state.symbol for state in self.system.states])

    @cached_property
    def time_derivatives(self) -> dict[int, Node]:
        found = self._of_nodes([self.time]) if self.is_large else self._derivatives([TIME])
        return {row: node for (row, _), node in found.items()}

    @cached_property
    def positions(self) -> dict[str, int]:
        """Gives the place of each name in the model, where the members of a family lie side by side."""
        return {name: position for position, name in enumerate(self.system.quantities)}

    @property
    def uses_time(self) -> bool:
        return self.time in schedule(self._plain_rates)

    @property
    def is_large(self) -> bool:
        return len(self.states) >= LARGE_MODEL

    @cached_property
    def entry_estimate(self) -> int:
        """Bounds the count of the Jacobian's entries from above."""
        return entry_estimate(self._plain_rates, self.states)

    @property
    def has_jacobian(self) -> bool:
        return not self.is_large or self.entry_estimate <= MAX_JACOBIAN_ENTRIES

    def _of_nodes(self, variables: list[Node]) -> dict[tuple[int, int], Node]:
        rows = enumerate(gradients(self.graph, self._plain_rates, variables))
        return {(row, column): slopes[column] for row, slopes in rows for column in sorted(slopes)}

    def _derivatives(self, variables: list[Expr]) -> dict[tuple[int, int], Node]:
        column = {variable: index for index, variable in enumerate(variables)}
        gradient = Differentiator({variable: {variable: sympy.S.One} for variable in variables})
        # The chain rule goes through named derivatives of the lets: written out, they can grow exponentially.
        for let in self.lets_in_rates:
            gradient.known[let.symbol] = {
                variable: slope if slope.is_Atom else self._define(f"∂{let.name}/∂{variable.name}", slope)
                for variable, slope in gradient(let.value).items()
            }
        return {
            (row, column[variable]): self.lower(slope)
            for row, state in enumerate(self.system.states)
            for variable, slope in sorted(gradient(state.rate).items(), key=lambda item: column[item[0]])
        }

    def _define(self, name: str, value: Expr) -> Expr:
        self.lower.symbols[symbol(name)] = self.named(name, self.lower(value))
        return symbol(name)

    @cached_property
    def _feed_jumps(self) -> set[Expr]:
        """Gives the symbols on which a condition or a rounding depends."""
        if self.system.events or self.system.is_discrete:
            return {let.symbol for let in self.system.lets}
        values = [q.value for q in self.system.quantities.values()] + [s.rate for s in self.system.states]
        found = symbols_in(jump for value in values if value.args for jump in value.atoms(*JUMPING))
        for let in reversed(self.ordered_lets):
            if let.symbol in found:
                found |= let.value.free_symbols
        return found
