"""The rules for events, as pure functions that every solver calls in the same way.

A solver keeps the `discrete` state, zero at first, and passes it as inputs. At the start, at each next time,
and where `has_changed` turns true, it calls `round` again and again. It takes over the new states and
discrete state each time, until nothing fires or the round gives a status.
"""

import math
from collections.abc import Mapping

from lampdsl.codegen.abi import SAME_INSTANT, Status
from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import TRUTH_VALUED, Node
from lampdsl.codegen.passes.enclosure import Enclosure
from lampdsl.codegen.passes.equality_crossings import sides
from lampdsl.codegen.passes.event_effects import Effects
from lampdsl.model.statements import At, Every, When

# Something that recurs this many times in a row, each within this fraction of the time so far, chatters.
_CHATTER_COUNT = 6
_CHATTER_GAP = 1e-8
# Within one instant a chain of events may be long, and still end.
_WEIGHT_WITHIN_AN_INSTANT = 0.05
_WEIGHT_OF_A_SWITCH = 0.2
# A switch that is only held for accuracy is released once it keeps changing within this fraction of the run.
_RELEASE_GAP = 1e-4
# In discrete time, an `every` may be due this many times in one step.
_MAX_OVERDUE = 1000


class Events:
    """`round` gives the states, the discrete state, and the flags that `abi` lists.

    The flags are: 1 if anything fired; the status that ends the run, or 0; its culprit, an index among the
    events and then the states; and the time of the next `at` or `every`.

    Only an ODE solver gives `switches`: nodes of the rates whose values are held between instants. Each comes
    with the state to blame if it chatters, or with None if it is then released. Such a solver also gives its
    `tolerances` of the species that events change. With a `fixed_clock`, time moves in steps of one size, so
    only what recurs within one instant can chatter.

    `memory` names the leading part of the discrete state, which a resumed run needs. The rest is that of the
    switches, which the first round finds again.
    """

    def __init__(
        self,
        equations: Equations,
        switches: Mapping[Node, int | None] | None = None,
        fixed_clock: bool = False,
    ) -> None:
        self.graph = g = equations.graph
        self._equations, self._t, self._fixed_clock = equations, equations.time, fixed_clock
        self._start, self._span = g("input", data="t.start"), g("input", data="t.span")
        self._margin = g("*", SAME_INSTANT, g("maximum", g("abs", self._t), g("abs", self._start)))
        self._is_ode = switches is not None
        self._updates: dict[Node, Node] = {}
        self._watched: dict[Node, Node] = {}
        self._released: dict[Node, Node] = {}
        self._chatter, self._next_time = g.const(0), g.const(math.inf)
        events, effects = equations.system.events, Effects(equations, has_error_control=self._is_ode)

        # Who fires is decided before any block runs, so no event of an instant can prevent another.
        fires = [self._trigger(index, event.trigger) for index, event in enumerate(events)]
        for index, (event, fired) in enumerate(zip(events, fires, strict=True)):
            count = self._discrete(f"event {index} count")
            self._updates[count] = g("+", count, g("number", fired))
            effects.run(event.block, fired, tick=count, index=index)
        self.tolerances = {i: str(given.data) for i, given in effects.snapped.items() if self._is_ode}
        for i, peak in effects.snapped.items() if not self._is_ode else ():
            self._updates[peak] = g.fold("maximum", [peak, equations.states[i], effects.states[i]])
        if effects.trace:
            self._updates = effects.trace.updates() | self._updates
        self.memory = tuple(str(node.data) for node in self._updates)

        self._values = {
            switch: self._hold(f"switch {k}", switch, owner if owner is None else len(events) + owner)
            for k, (switch, owner) in enumerate((switches or {}).items())
        }
        self.discrete = tuple(str(node.data) for node in self._updates)
        fired = g("number", g.fold("or", fires or [g("!=", 0, 0)]))
        self.round = [*effects.states, *self._updates.values(), fired, *self._end(effects), self._next_time]

    def _end(self, effects: Effects) -> tuple[Node, Node]:
        """Gives the status and its culprit. A fault comes before a stop, and a stop before chatter."""
        g, (is_faulty, culprit) = self.graph, effects.fault()
        status = g("where", g("<", 0, self._chatter), int(Status.CHATTER), 0)
        status = g(
            "where", is_faulty, int(Status.BAD_EVENT), g("where", effects.stops, int(Status.STOPPED), status)
        )
        return status, g("where", is_faulty, culprit, g("maximum", g("-", self._chatter, 1), 0))

    def held_value(self, switch: Node) -> Node:
        return self._values[switch]

    @property
    def watched(self) -> list[Node]:
        """Gives the conditions and switches whose changes must be located."""
        return list(self._watched)

    def changes(self) -> Node:
        """Counts how many of the watched nodes differ from their held values."""
        return self.graph.fold(
            "+", [self._any_differs([(node, node)]) for node in self._watched] or [self.graph.const(0)]
        )

    def has_changed(self) -> Node:
        return self._any_differs([(node, node) for node in self._watched])

    def may_change(self, enclosure: Enclosure) -> Node:
        return self._any_differs([(node, end) for node in self._watched for end in enclosure(node)])

    def _any_differs(self, values: list[tuple[Node, Node]]) -> Node:
        g = self.graph
        changes = []
        for node, value in values:
            differs = self._differs(self._number(value), self._watched[node])
            released = self._released.get(node)
            changes.append(differs if released is None else g("and", differs, g("not", released)))
        return g("number", g.fold("or", changes or [g("!=", 0, 0)]))

    def _differs(self, value: Node, held: Node) -> Node:
        """A NaN is no change: it has no place to find."""
        return self.graph("or", self.graph("<", value, held), self.graph("<", held, value))

    def _number(self, node: Node) -> Node:
        return self.graph("number", node) if node.op in TRUTH_VALUED else node

    def _discrete(self, name: str) -> Node:
        return self.graph("input", data=f"t.{name}")  # No quantity has such a name.

    def _trigger(self, index: int, trigger: At | Every | When) -> Node:
        g, lower, own = self.graph, self._equations.lower, f"event {index}"
        if isinstance(trigger, When):
            holds, held = g.truth(lower(trigger.condition, exact=True)), self._discrete(f"{own} held")
            # Events may share a condition; they then hold the same value.
            self._watched[holds] = held
            holds = self._with_crossings(own, holds) if self._is_ode else holds
            self._updates[held] = g("number", holds)
            fires = g("and", holds, g("==", held, 0))
            self._report(self._count_recurrence(own, fires, 1.0, self._chatter_gap), index)
            return fires

        last, has_fired = self._discrete(f"{own} last"), g.truth(self._discrete(f"{own} count"))
        after = g(
            "where", has_fired, g("+", last, self._margin), g("-", self._start, g("+", self._margin, 1e-300))
        )
        if isinstance(trigger, At):
            times = [lower(time, exact=True) for time in trigger.times]
            due = g.fold("minimum", (g("where", g("<", after, time), time, math.inf) for time in times))
            is_possible = []
        else:
            period = lower(trigger.period, exact=True)
            first = g("+", self._start, period) if trigger.first is None else lower(trigger.first, exact=True)
            passed = g("maximum", g("+", g("floor", g("/", g("-", after, first), period)), 1), 0)
            due = g("where", g("<", after, first), first, g("+", first, g("*", passed, period)))
            due = g("where", g("<", after, due), due, g("+", due, period))  # The quotient may round down.
            is_overdue = g("<=", g("*", _MAX_OVERDUE, period), g("-", self._t, due))
            times, is_possible = [first], [g("<", g("*", 4, self._margin), period), g("not", is_overdue)]
        is_possible += [g("==", time, time) for time in times]
        self._chatter = g("where", g.fold("and", is_possible), self._chatter, index + 1)
        fires = g("<=", due, g("+", self._t, self._margin))
        self._updates[last] = g("where", fires, due, last)
        self._next_time = g("minimum", self._next_time, due)
        return fires

    def _with_crossings(self, own: str, holds: Node) -> Node:
        """An equality is not crossed by an event's jump, nor by turning back where it has just fired."""
        g, crossed, last_round = self.graph, {}, self._discrete("last round")
        for k, (equality, side) in enumerate(sides(self._equations, holds).items()):
            before = self._watched[side] = self._discrete(f"{own} side {k}")
            self._updates |= {before: side, last_round: self._t}
            is_clear = g("<", self._chatter_gap, g("-", self._t, self._discrete(f"{own} last")))
            is_clear = g("or", is_clear, g("==", self._discrete(f"{own} count"), 0))
            has_moved = g("and", g("!=", self._t, last_round), is_clear)
            crossed[equality] = g("or", equality, g("and", has_moved, g("<", g("*", before, side), 0)))
        return g.rewrite([holds], crossed)[0]

    def _hold(self, own: str, switch: Node, culprit: int | None) -> Node:
        g, held = self.graph, self._discrete(f"{own} held")
        happens = self._differs(self._number(switch), held)
        value = g.truth(held) if switch.op in TRUTH_VALUED else held
        is_also_an_event = switch in self._watched
        self._watched[switch] = held
        self._updates[held] = self._number(switch)
        if culprit is not None:
            self._report(
                self._count_recurrence(own, happens, _WEIGHT_OF_A_SWITCH, self._chatter_gap), culprit
            )
        if culprit is not None or is_also_an_event:
            return value
        released = self._released[switch] = g("<=", _CHATTER_COUNT, self._discrete(f"{own} recurrences"))
        happens = g("and", happens, g("not", released))
        self._count_recurrence(own, happens, _WEIGHT_OF_A_SWITCH, g("*", _RELEASE_GAP, self._span))
        chosen = g("where", released, self._number(switch), held)
        return g.truth(chosen) if switch.op in TRUTH_VALUED else chosen

    @property
    def _chatter_gap(self) -> Node:
        g = self.graph
        if self._fixed_clock:
            return g.const(0)
        elapsed = g("+", g("-", self._t, self._start), g("*", 1e-6, self._span))
        return g("+", g("*", _CHATTER_GAP, elapsed), g("*", 100, self._margin))

    def _count_recurrence(self, own: str, happens: Node, weight: float, max_gap: Node) -> Node:
        """Gives a weighted count of the times in a row that it has happened within `max_gap` of the last."""
        g, last, before = self.graph, self._discrete(f"{own} last"), self._discrete(f"{own} recurrences")
        gap = g("abs", g("-", self._t, last))
        # Gaps that shrink fast would reach the resolution of time before the count is full.
        weighed = g("where", g("<", g("*", 1000, gap), max_gap), 3 * weight, weight)
        more = g("+", before, g("where", g("==", gap, 0), _WEIGHT_WITHIN_AN_INSTANT, weighed))
        count = self._updates[before] = g(
            "where", happens, g("where", g("<=", gap, max_gap), more, 0), before
        )
        self._updates[last] = g("where", happens, self._t, last)
        return count

    def _report(self, recurrences: Node, culprit: int) -> None:
        g = self.graph
        self._chatter = g("where", g("<=", _CHATTER_COUNT, recurrences), culprit + 1, self._chatter)
