"""What the events of one round do to the states, and which event is at fault if a state ends up invalid."""

import math

from lampdsl.codegen.abi import OWN_ROUNDING, SHARED_ROUNDING
from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.passes.event_trace import EventTrace
from lampdsl.codegen.passes.nan_propagation import CheckedExecution
from lampdsl.model.numerics import EVENT_SLACK
from lampdsl.model.statements import Block


class Effects:
    """Runs blocks one after another. A species that rounding alone takes below zero becomes exactly zero.

    `snapped` gives, for each species that an event changes, the input from which its slack follows. Under
    error control, that is the solver's tolerance. Otherwise it is the largest size that an event has met.
    """

    def __init__(self, equations: Equations, has_error_control: bool) -> None:
        self._graph, self._equations, self._has_error_control = equations.graph, equations, has_error_control
        self._execution = CheckedExecution(equations, equations.graph.const(0))
        self._species = [i for i, state in enumerate(equations.system.states) if state.is_species]
        self._changes: list[dict[int, Node]] = []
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

    def run(self, block: Block, fires: Node, tick: Node, index: Node | int) -> None:
        g, execution, before = self._graph, self._execution, self.states
        execution.set_tick(tick)
        execution.run(block, fires)
        self._stops += [execution.stopped] if execution.stopped else []
        execution.stopped = None
        changes = {}
        for i, (old, new) in enumerate(zip(before, self.states, strict=True)):
            if new is not old:
                changes[i] = g("and", g("!=", old, new), g("==", old, old))
                if self._equations.system.states[i].is_species:
                    self._snap(i, old, new, changes[i])
        self._changes.append(changes)
        if self.trace:
            self.trace.add(index, fires, before, self.states)

    def fault(self) -> tuple[Node, Node]:
        """Gives whether the round leaves a state invalid, and the last event that changed such a state."""
        g, is_invalid = self._graph, {}
        for i, (old, new) in enumerate(zip(self._equations.states, self.states, strict=True)):
            if new is not old:
                is_invalid[i] = g("not", g("<", g("abs", new), math.inf))
                if self._equations.system.states[i].is_species:
                    # An adaptive step may have left it just below zero, which is no fault of an event.
                    is_invalid[i] = g("or", is_invalid[i], g("and", g("<", new, 0), g("!=", old, new)))
        culprit = g.const(0)
        for index, changes in enumerate(self._changes):
            is_at_fault = self._any([g("and", is_invalid[i], changed) for i, changed in changes.items()])
            culprit = g("where", is_at_fault, index, culprit)
        return self._any(list(is_invalid.values())), culprit

    def _snap(self, i: int, old: Node, new: Node, is_changed: Node) -> None:
        g = self._graph
        name = f"t.tolerance {i}" if self._has_error_control else f"t.peak {i}"
        given = self.snapped[i] = g("input", data=name)
        size = g("maximum", g("abs", self._equations.states[i]), g("abs", old))
        slack = g("+", g("*", EVENT_SLACK, size), g("*", SHARED_ROUNDING, self._largest))
        slack = g("+", slack, given if self._has_error_control else g("*", OWN_ROUNDING, given))
        is_rounding = g("and", g("<", new, 0), g("<", g("negative", slack), new))
        name = self._equations.system.states[i].name
        self._execution.assign(name, g("where", g("and", is_changed, is_rounding), 0, new), None)

    def _any(self, conditions: list[Node]) -> Node:
        return self._graph.fold("or", conditions or [self._graph("!=", 0, 0)])
