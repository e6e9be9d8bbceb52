"""What the events of one round do to the states, and which event is at fault if a state ends up invalid."""

import math

from lampdsl.codegen.abi import OWN_ROUNDING, SHARED_ROUNDING
from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.passes.event_trace import EventTrace
from lampdsl.codegen.passes.nan_propagation import CheckedExecution
from lampdsl.model.numerics import EVENT_SLACK
from lampdsl.model.statements import Assign, Block, lines_of
from lampdsl.model.transforms.timetables import ROW


class Effects:
    """Runs blocks one after another. A species that rounding alone takes below zero becomes exactly zero.

    `snapped` gives, for each species that an event changes, the input from which its slack follows. Under
    error control, that is the solver's tolerance. Otherwise it is the largest size that an event has met.
    """

    def __init__(self, equations: Equations, has_error_control: bool) -> None:
        self._graph, self._equations, self._has_error_control = equations.graph, equations, has_error_control
        self._execution = CheckedExecution(equations, equations.graph.const(0))
        self._species = [i for i, state in enumerate(equations.system.states) if state.is_species]
        self._rows = {state.name: i for i, state in enumerate(equations.system.states)}
        self._changes: list[tuple[Node, dict[int, Node]]] = []
        self._stops: list[Node] = []
        self.snapped: dict[int, Node] = {}
        self.trace = EventTrace(self._graph) if equations.system.logs_events else None
        sizes = (equations.states[i] for i in self._species)
        self._largest = self._graph.fold("maximum", [self._graph.const(0), *sizes])

    @property
    def states(self) -> list[Node]:
        return self._execution.states

    @property
    def stops(self) -> Node:
        return self._any(self._stops)

    def run(self, block: Block, fires: Node, tick: Node, index: Node, row: Node | None = None) -> None:
        """`index` is the event's place among the model's, and `row` its place in a timetable."""
        g, execution, states = self._graph, self._execution, self._equations.system.states
        names = {line.name for line in lines_of(block) if isinstance(line, Assign)}
        assigned = sorted(self._rows[name] for name in names if name in self._rows)
        before = {i: execution.values[states[i].symbol] for i in assigned}
        if row is not None:
            execution.values[ROW] = row
        execution.set_tick(tick)
        execution.run(block, fires)
        self._stops += [execution.stopped] if execution.stopped else []
        execution.stopped = None
        changes = {}
        for i, old in before.items():
            if (new := execution.values[states[i].symbol]) is not old:
                changes[i] = g("and", g("!=", old, new), g("==", old, old))
                if states[i].is_species:
                    self._snap(i, old, new, changes[i])
        self._changes.append((index, changes))
        if self.trace:
            self.trace.add(index, fires, {i: before[i] for i in changes})

    def fault(self) -> tuple[Node, Node]:
        """Gives whether the round leaves a state invalid, and the last event that changed such a state."""
        g, is_invalid = self._graph, {}
        for i, (old, new) in enumerate(zip(self._equations.states, self.states, strict=True)):
            if new is not old:
                is_invalid[i] = g("not", g("<", g("abs", new), math.inf))
                if self._equations.system.states[i].is_species:
                    # An adaptive step may have left it just below zero, which is no fault of an event.
                    is_invalid[i] = g("or", is_invalid[i], g("and", g("<", new, 0), g("!=", old, new)))
        culprits = [g.const(0)]
        for index, changes in self._changes:
            is_at_fault = self._any([g("and", is_invalid[i], changed) for i, changed in changes.items()])
            culprits.append(g("where", is_at_fault, index, 0))
        return self._any(list(is_invalid.values())), g.fold("maximum", culprits)

    def _snap(self, i: int, old: Node, new: Node, is_changed: Node) -> None:
        g = self._graph
        name = f"t.tolerance[{i}]" if self._has_error_control else f"t.peak[{i}]"
        given = self.snapped[i] = g("input", data=name)
        size = g("maximum", g("abs", self._equations.states[i]), g("abs", old))
        slack = g("+", g("*", EVENT_SLACK, size), g("*", SHARED_ROUNDING, self._largest))
        slack = g("+", slack, given if self._has_error_control else g("*", OWN_ROUNDING, given))
        is_rounding = g("and", g("<", new, 0), g("<", g("negative", slack), new))
        name = self._equations.system.states[i].name
        self._execution.assign(name, g("where", g("and", is_changed, is_rounding), 0, new), None)

    def _any(self, conditions: list[Node]) -> Node:
        return self._graph.fold("or", conditions or [self._graph("!=", 0, 0)])
