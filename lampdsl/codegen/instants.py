"""What happens at an instant, as pure functions that every engine calls in the same way.

An engine keeps the values named in `held`, zero at first, and passes them as inputs, with `t.start` and
`t.span`. At the start, at each `next_time`, and where `has_changed` turns true, it calls `round` again and
again, taking over the new states and held values, until nothing fires.
"""

from collections.abc import Sequence

from lampdsl.codegen.blocks import Execution
from lampdsl.codegen.enclosure import Enclosure
from lampdsl.codegen.equations import Equations
from lampdsl.codegen.graph import TRUTH_VALUED, Node
from lampdsl.codegen.outline import SAME_INSTANT
from lampdsl.model.blocks import At, Every, When

# Something that recurs this many times in a row, each within this share of the run, will never end.
_CHATTER_COUNT = 6
_CHATTER_GAP = 1e-8
# Within one instant a chain of events may be long, and still end.
_WEIGHT_WITHIN_AN_INSTANT = 0.05
_WEIGHT_OF_A_SWITCH = 0.2


class Instants:
    """`switches` are nodes of the rates whose values are to be held between instants; see `held_value`.

    `round` gives the states, the held values, and then: 1 if anything fired; 1 if the run stops; and, if
    something chatters, 1 + its index among the events and then the switches.
    """

    def __init__(self, equations: Equations, switches: Sequence[Node] = ()) -> None:
        self.graph = g = equations.graph
        self._equations, self._t = equations, equations.time
        self._start, self._span = g("input", data="t.start"), g("input", data="t.span")
        self._margin = g("*", SAME_INSTANT, g("maximum", g("abs", self._t), g("abs", self._start)))
        self._updates: dict[str, Node] = {}
        self._watched: dict[Node, Node] = {}
        self._chatter = g.const(0)
        self.next_time = g.const(float("inf"))

        events = equations.system.events
        # Who fires is settled before any block runs, so no event of an instant can prevent another.
        fires = [self._trigger(index, event.trigger) for index, event in enumerate(events)]
        execution = Execution(equations, g.const(0))
        for index, (event, fired) in enumerate(zip(events, fires, strict=True)):
            count = self._held(f"count {index}")
            self._updates[f"count {index}"] = g("+", count, g("number", fired))
            execution.set_tick(count)
            execution.run(event.block, fired)
        self._values = {switch: self._hold(len(events) + k, switch) for k, switch in enumerate(switches)}

        never = g("!=", 0, 0)
        flags = (g.fold("or", fires or [never]), execution.stopped or never)
        self.held = list(self._updates)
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

    def has_changed(self) -> Node:
        g = self.graph
        changes = [self._differs(self._number(node), held) for node, held in self._watched.items()]
        return g("number", g.fold("or", changes or [g("!=", 0, 0)]))

    def may_change(self, enclosure: Enclosure) -> Node:
        g = self.graph
        changes = [
            self._differs(self._number(end), held)
            for node, held in self._watched.items()
            for end in enclosure(node)
        ]
        return g("number", g.fold("or", changes or [g("!=", 0, 0)]))

    def _differs(self, value: Node, held: Node) -> Node:
        """A NaN is no change: it has no place to find."""
        return self.graph("or", self.graph("<", value, held), self.graph("<", held, value))

    def _number(self, node: Node) -> Node:
        return self.graph("number", node) if node.op in TRUTH_VALUED else node

    def _held(self, name: str) -> Node:
        return self.graph("input", data=name)

    def _trigger(self, index: int, trigger: At | Every | When) -> Node:
        g, lower = self.graph, self._equations.lower
        if isinstance(trigger, When):
            holds, held = g.truth(lower(trigger.condition, exact=True)), self._held(f"held {index}")
            self._watched[holds] = held
            self._updates[f"held {index}"] = g("number", holds)
            fires = g("and", holds, g("==", held, 0))
            self._count_chatter(index, fires, 1.0)
            return fires

        last, has_fired = self._held(f"last {index}"), g.truth(self._held(f"count {index}"))
        after = g(
            "where", has_fired, g("+", last, self._margin), g("-", self._start, g("+", self._margin, 1e-300))
        )
        if isinstance(trigger, At):
            times = (lower(time, exact=True) for time in trigger.times)
            due = g.fold("minimum", (g("where", g("<", after, time), time, float("inf")) for time in times))
        else:
            period = lower(trigger.period, exact=True)
            first = g("+", self._start, period) if trigger.first is None else lower(trigger.first, exact=True)
            passed = g("maximum", g("+", g("floor", g("/", g("-", after, first), period)), 1), 0)
            due = g("where", g("<", after, first), first, g("+", first, g("*", passed, period)))
            due = g("where", g("<", after, due), due, g("+", due, period))  # The quotient may round down.
            self._chatter = g("where", g("<", g("*", 4, self._margin), period), self._chatter, index + 1)
        fires = g("<=", due, g("+", self._t, self._margin))
        self._updates[f"last {index}"] = g("where", fires, due, last)
        self.next_time = g("minimum", self.next_time, due)
        return fires

    def _hold(self, index: int, switch: Node) -> Node:
        g, held = self.graph, self._held(f"held {index}")
        self._watched[switch] = held
        self._updates[f"held {index}"] = self._number(switch)
        self._count_chatter(index, self._differs(self._number(switch), held), _WEIGHT_OF_A_SWITCH)
        return g.truth(held) if switch.op in TRUTH_VALUED else held

    def _count_chatter(self, index: int, happens: Node, weight: float) -> None:
        g, last, count = self.graph, self._held(f"last {index}"), self._held(f"haste {index}")
        gap = g("abs", g("-", self._t, last))
        more = g("+", count, g("where", g("==", gap, 0), _WEIGHT_WITHIN_AN_INSTANT, weight))
        is_hasty = g("<=", gap, g("+", g("*", _CHATTER_GAP, self._span), g("*", 100, self._margin)))
        self._updates[f"haste {index}"] = count = g("where", happens, g("where", is_hasty, more, 0), count)
        self._updates[f"last {index}"] = g("where", happens, self._t, last)
        self._chatter = g("where", g("<=", _CHATTER_COUNT, count), index + 1, self._chatter)
