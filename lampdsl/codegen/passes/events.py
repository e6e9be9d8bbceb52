"""What happens at an instant, as pure functions that every engine calls in the same way.

An engine keeps the values named in `held`, zero at first, and passes them as inputs, with `t.start` and
`t.span`. At the start, at each `next_time`, and where `has_changed` turns true, it calls `round` again and
again, taking over the new states and held values, until nothing fires.
"""

from collections.abc import Mapping

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import TRUTH_VALUED, Node
from lampdsl.codegen.outline import SAME_INSTANT
from lampdsl.codegen.passes.enclosure import Enclosure
from lampdsl.codegen.passes.equality_crossings import sides
from lampdsl.codegen.passes.nan_propagation import CheckedExecution
from lampdsl.model.statements import At, Every, When

# Something that recurs this many times in a row, each within this share of the time so far, will never end.
_CHATTER_COUNT = 6
_CHATTER_GAP = 1e-8
# Within one instant a chain of events may be long, and still end.
_WEIGHT_WITHIN_AN_INSTANT = 0.05
_WEIGHT_OF_A_SWITCH = 0.2
# A switch that is only held for accuracy is let go once it keeps changing within this share of the run.
_RELEASE_GAP = 1e-4


class Events:
    """`switches` are nodes of the rates whose values are to be held between instants; see `held_value`.

    Each comes with the state to blame if it chatters, or with None if it is then simply let go. Only a solver
    of smooth rates gives `switches`.

    `round` gives the states, the held values, and then: 1 if anything fired; 1 if the run stops; and, if
    something chatters, 1 + its index among the events and then the states. `blamed` is the last event of the
    round to leave a species below zero or a state not finite.
    """

    def __init__(self, equations: Equations, switches: Mapping[Node, int | None] | None = None) -> None:
        self.graph = g = equations.graph
        self._equations, self._t = equations, equations.time
        self._start, self._span = g("input", data="t.start"), g("input", data="t.span")
        self._margin = g("*", SAME_INSTANT, g("maximum", g("abs", self._t), g("abs", self._start)))
        self._is_smooth = switches is not None
        self._updates: dict[str, Node] = {}
        self._watched: dict[Node, Node] = {}
        self._released: dict[Node, Node] = {}
        self._chatter = self.blamed = g.const(0)
        self.next_time = g.const(float("inf"))

        events = equations.system.events
        # Who fires is settled before any block runs, so no event of an instant can prevent another.
        fires = [self._trigger(index, event.trigger) for index, event in enumerate(events)]
        execution, stops = CheckedExecution(equations, g.const(0)), list[Node]()
        for index, (event, fired) in enumerate(zip(events, fires, strict=True)):
            count = self._held(f"count {index}")
            self._updates[f"count {index}"] = g("+", count, g("number", fired))
            execution.set_tick(count)
            before = execution.states
            execution.run(event.block, fired)
            stops += [execution.stopped] if execution.stopped else []
            execution.stopped = None
            self._blame(index, before, execution.states)
        self._values = {
            switch: self._hold(len(events) + k, switch, owner if owner is None else len(events) + owner)
            for k, (switch, owner) in enumerate((switches or {}).items())
        }

        never = g("!=", 0, 0)
        flags = (g.fold("or", fires or [never]), g.fold("or", stops or [never]))
        self.held = [str(self._held(name).data) for name in self._updates]
        self.round = [
            *execution.states,
            *self._updates.values(),
            *(g("number", f) for f in flags),
            self._chatter,
        ]

    def held_value(self, switch: Node) -> Node:
        return self._values[switch]

    @property
    def watched(self) -> list[Node]:
        """The conditions and switches whose changes must be located."""
        return list(self._watched)

    def changes(self) -> Node:
        """How many of the watched nodes differ from their held values."""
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

    def _blame(self, index: int, before: list[Node], after: list[Node]) -> None:
        g = self.graph
        for state, old, new in zip(self._equations.system.states, before, after, strict=True):
            if new is not old:
                is_faulty = g("not", g("<", g("abs", new), float("inf")))
                is_faulty = g("or", is_faulty, g("<", new, 0)) if state.is_species else is_faulty
                is_changed = g("and", g("!=", old, new), g("==", old, old))
                self.blamed = g("where", g("and", is_faulty, is_changed), index, self.blamed)

    def _differs(self, value: Node, held: Node) -> Node:
        """A NaN is no change: it has no place to find."""
        return self.graph("or", self.graph("<", value, held), self.graph("<", held, value))

    def _number(self, node: Node) -> Node:
        return self.graph("number", node) if node.op in TRUTH_VALUED else node

    def _held(self, name: str) -> Node:
        return self.graph("input", data=f"t.{name}")  # No quantity has such a name.

    def _trigger(self, index: int, trigger: At | Every | When) -> Node:
        g, lower = self.graph, self._equations.lower
        if isinstance(trigger, When):
            holds, held = g.truth(lower(trigger.condition, exact=True)), self._held(f"held {index}")
            # Events may share a condition; they then hold the same value.
            self._watched[holds] = held
            holds = self._with_passings(index, holds) if self._is_smooth else holds
            self._updates[f"held {index}"] = g("number", holds)
            fires = g("and", holds, g("==", held, 0))
            self._report(self._count_haste(index, fires, 1.0, self._hasty_gap), index)
            return fires

        last, has_fired = self._held(f"last {index}"), g.truth(self._held(f"count {index}"))
        after = g(
            "where", has_fired, g("+", last, self._margin), g("-", self._start, g("+", self._margin, 1e-300))
        )
        if isinstance(trigger, At):
            times = [lower(time, exact=True) for time in trigger.times]
            due = g.fold("minimum", (g("where", g("<", after, time), time, float("inf")) for time in times))
        else:
            period = lower(trigger.period, exact=True)
            first = g("+", self._start, period) if trigger.first is None else lower(trigger.first, exact=True)
            passed = g("maximum", g("+", g("floor", g("/", g("-", after, first), period)), 1), 0)
            due = g("where", g("<", after, first), first, g("+", first, g("*", passed, period)))
            due = g("where", g("<", after, due), due, g("+", due, period))  # The quotient may round down.
            self._chatter = g("where", g("<", g("*", 4, self._margin), period), self._chatter, index + 1)
            times = [first]
        self._chatter = g(
            "where", g.fold("and", (g("==", each, each) for each in times)), self._chatter, index + 1
        )
        fires = g("<=", due, g("+", self._t, self._margin))
        self._updates[f"last {index}"] = g("where", fires, due, last)
        self.next_time = g("minimum", self.next_time, due)
        return fires

    def _with_passings(self, index: int, holds: Node) -> Node:
        """An equality is not passed by an event's jump, nor by turning back where it has just fired."""
        g, passed = self.graph, {}
        for k, (equality, side) in enumerate(sides(self._equations, holds).items()):
            before = self._watched[side] = self._held(f"side {index} {k}")
            self._updates |= {f"side {index} {k}": side, "last round": self._t}
            is_clear = g("<", self._hasty_gap, g("-", self._t, self._held(f"last {index}")))
            is_clear = g("or", is_clear, g("==", self._held(f"count {index}"), 0))
            has_moved = g("and", g("!=", self._t, self._held("last round")), is_clear)
            passed[equality] = g("or", equality, g("and", has_moved, g("<", g("*", before, side), 0)))
        return g.rewrite([holds], passed)[0]

    def _hold(self, index: int, switch: Node, culprit: int | None) -> Node:
        g, held = self.graph, self._held(f"held {index}")
        happens = self._differs(self._number(switch), held)
        value = g.truth(held) if switch.op in TRUTH_VALUED else held
        is_also_an_event = switch in self._watched
        self._watched[switch] = held
        self._updates[f"held {index}"] = self._number(switch)
        if culprit is not None:
            self._report(self._count_haste(index, happens, _WEIGHT_OF_A_SWITCH, self._hasty_gap), culprit)
        if culprit is not None or is_also_an_event:
            return value
        released = self._released[switch] = g("<=", _CHATTER_COUNT, self._held(f"haste {index}"))
        happens = g("and", happens, g("not", released))
        self._count_haste(index, happens, _WEIGHT_OF_A_SWITCH, g("*", _RELEASE_GAP, self._span))
        chosen = g("where", released, self._number(switch), held)
        return g.truth(chosen) if switch.op in TRUTH_VALUED else chosen

    @property
    def _hasty_gap(self) -> Node:
        g = self.graph
        elapsed = g("+", g("-", self._t, self._start), g("*", 1e-6, self._span))
        return g("+", g("*", _CHATTER_GAP, elapsed), g("*", 100, self._margin))

    def _count_haste(self, index: int, happens: Node, weight: float, hasty_gap: Node) -> Node:
        g, last, count = self.graph, self._held(f"last {index}"), self._held(f"haste {index}")
        gap = g("abs", g("-", self._t, last))
        # Gaps that shrink fast would reach the resolution of time before the count is full.
        weighed = g("where", g("<", g("*", 1000, gap), hasty_gap), 3 * weight, weight)
        more = g("+", count, g("where", g("==", gap, 0), _WEIGHT_WITHIN_AN_INSTANT, weighed))
        count = g("where", happens, g("where", g("<=", gap, hasty_gap), more, 0), count)
        self._updates[f"haste {index}"] = count
        self._updates[f"last {index}"] = g("where", happens, self._t, last)
        return count

    def _report(self, haste: Node, culprit: int) -> None:
        self._chatter = self.graph(
            "where", self.graph("<=", _CHATTER_COUNT, haste), culprit + 1, self._chatter
        )
