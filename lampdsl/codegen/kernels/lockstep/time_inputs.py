"""Turns the terms in time of a map or an SDE into inputs, which the stepper gives to all lanes alike."""

from collections.abc import Collection, Mapping, Sequence

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.kernels.lockstep.abi import INCREMENTS_AT_ONCE
from lampdsl.codegen.passes.time_terms import time_terms

# The stepper sets the terms before it calls these. Any other function computes its own.
_AT_A_STEP = ("step", "predict", "variances", "fastest_rate", "growth_when_rare")
_AT_AN_INSTANT = ("watch", "round")


class TimeInputs:
    """`of_step` and `of_events` are the terms. The `varied` params are in none of them.

    `of_turns` maps the time and a step's terms to their inputs, for each of the unrolled steps. The terms at
    a step's end, if it `reads_next`, share the inputs of the second turn.
    """

    def __init__(
        self, equations: Equations, functions: Mapping[str, Sequence[Node]], varied: Collection[str]
    ) -> None:
        self._graph = graph = equations.graph
        self._functions = functions
        self._names = dict(
            zip(equations.params, (each.name for each in equations.system.params), strict=True)
        )
        own = {node for node, name in self._names.items() if name in varied}
        time, later = equations.time, graph("input", data="t.next")
        at_start, at_end = (time_terms(functions["step"], each, own) for each in (time, later))
        events = [node for name in _AT_AN_INSTANT for node in functions.get(name, ())]
        self.of_events, self.reads_next = time_terms(events, time, own), bool(at_end)

        # Rewriting drops the names within a term, so it is the same node from either end of the step.
        moved = graph.rewrite(at_start, {time: later})
        columns = {term: k for k, term in enumerate(dict.fromkeys([*moved, *at_end]))}
        self.of_step = graph.rewrite([*columns], {later: time})
        turns = range(INCREMENTS_AT_ONCE)
        times = [time, *(graph("input", data=f"t.time {turn}") for turn in turns[1:])]
        rows = [[graph("input", data=f"t.term {turn} {k}") for k in columns.values()] for turn in turns]
        event_rows = [graph("input", data=f"t.event term {k}") for k in range(len(self.of_events))]
        self.inputs = [*times[1:], *(node for row in rows for node in row), *event_rows]
        self.of_turns = [
            {time: t} | {term: row[columns[key]] for term, key in zip(at_start, moved, strict=True)}
            for t, row in zip(times, rows, strict=True)
        ]
        self._at_step = self.of_turns[0] | {term: rows[1][columns[term]] for term in at_end}
        self._at_instant = dict(zip(self.of_events, event_rows, strict=True))

    @property
    def params(self) -> tuple[str, ...]:
        """Gives the params within the terms."""
        nodes = schedule([*self.of_step, *self.of_events])
        return tuple(self._names[node] for node in nodes if node.op == "param")

    def functions(self) -> dict[str, Sequence[Node]]:
        """Gives the functions with the inputs in place of the terms, and `time_terms` if there are any."""
        found = dict(self._functions)
        if terms := [*self.of_step, *self.of_events]:
            for names, inputs in ((_AT_A_STEP, self._at_step), (_AT_AN_INSTANT, self._at_instant)):
                found |= {name: self._graph.rewrite(found[name], inputs) for name in names if name in found}
            found["time_terms"] = terms
        return found
