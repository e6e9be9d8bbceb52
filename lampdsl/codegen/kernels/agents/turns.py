"""An individual's turn as nodes: its traits afterwards, whether it lives, its young, and its faults."""

from collections.abc import Mapping
from dataclasses import dataclass

from sympy import Expr

from lampdsl.codegen.ir.graph import DRAW_OPS, TRUTH_VALUED, Node, schedule
from lampdsl.codegen.kernels.agents.abi import Failure
from lampdsl.codegen.kernels.agents.counting import Counting
from lampdsl.codegen.passes.if_conversion import Execution
from lampdsl.codegen.passes.nan_propagation import any_of, inherited
from lampdsl.errors import Span
from lampdsl.model.distributions import DISTRIBUTIONS
from lampdsl.model.statements import Agents, Assign, Block, Branch, Die, Spawn
from lampdsl.model.system import symbol

# The number of the step, as the tick of a draw by the model, by an individual, and by a newborn.
STEP, TURN, BIRTH = "t.step", "t.turn", "t.birth"

# What arithmetic can add to a whole number, relatively.
_SLACK = 1e-12
_UNDEFINED = "look for 0 / 0, or the root or logarithm of a negative number; guard it with `… if … else …`"
_REMEDIES = {"bernoulli": "; `clamp(p, 0, 1)` keeps it there", "poisson": "; `max(mean, 0)` keeps it there"}


@dataclass(frozen=True)
class Check:
    """Where it `fails`, the first of its `causes` that holds is reported, with its numbers."""

    fails: Node
    causes: tuple[tuple[Node, Failure, tuple[Node, ...]], ...]


class Checked(Execution):
    """Notes where a NaN would settle a condition or be kept. `actor` is who runs the block, for messages."""

    def __init__(self, equations: Counting, tick: str, actor: str) -> None:
        super().__init__(equations, equations.input(tick))
        self.counting, self.checks, self._actor = equations, list[Check](), actor
        self._kept = {*equations.traits, *(state.name for state in equations.system.states)}
        self._valid: set[Node] = set()

    def run(self, block: Block, active: Node | None = None) -> None:
        for statement in block:
            here = self.unless_stopped(active)
            if isinstance(statement, Branch):
                holds = self.graph.truth(self.value(statement.condition))
                self._check(holds, here, f"a condition of {self._actor} has no answer", statement.span)
            if isinstance(statement, Assign) and statement.name in self._kept:
                self.keep(statement, self.value(statement.value), here)
            else:
                super().run((statement,), here)

    def both(self, active: Node | None, holds: Node) -> Node:
        """Says nothing twice."""
        rest = active
        while rest and rest is not holds and rest.op == "and" and rest.args[1] is not holds:
            rest = rest.args[0]
        return (
            active if active and rest and (rest is holds or rest.op == "and") else super().both(active, holds)
        )

    def keep(self, line: Assign, value: Node, active: Node | None) -> None:
        self._check(value, active, f"{line.name} is set to what is not a number", line.span)
        self.assign(line.name, value, active)
        self._valid.add(self.values[symbol(line.name)])

    def count(self, expr: Expr, active: Node | None, message: str, span: Span) -> Node:
        """Gives a number of individuals, which `message` shows if it cannot be one."""
        g, value = self.graph, self.value(expr)
        self._check(value, active, message.format("a count that is not a number"), span)
        whole = g("rint", value)
        is_count = g(
            "and",
            g("<=", g("abs", g("-", value, whole)), g("*", _SLACK, g("+", whole, 1))),
            g("<=", 0, whole),
        )
        hint = "a number of individuals is whole and at least 0: round it, or draw it, as in `poisson(2.5)`"
        fails = self.both(active, g("not", is_count))
        self.checks.append(Check(fails, ((fails, Failure("E561", message, span, hint), (value,)),)))
        return whole

    def _check(self, value: Node, active: Node | None, message: str, span: Span) -> None:
        def is_settled(node: Node) -> bool:
            return node in self._valid or node in self.counting.totals

        nodes = schedule([value], is_settled)
        guessed: dict[Node, Node | None] = {}
        for node in nodes:
            guessed[node] = None if is_settled(node) else self._guess(node, guessed)
        if (fails := any_of(self.graph, guessed[value], self._is_nan(value))) is None:
            return
        fails, causes = self.both(active, fails), []
        for draw in (node for node in nodes if node.op in DRAW_OPS):
            distribution = DISTRIBUTIONS[draw.op]
            call = distribution.written(*("{}" for _ in draw.args[1:]))
            hint = distribution.needs + _REMEDIES.get(draw.op, "")
            failure = Failure("E562", f"{self._actor} cannot draw {call}", span, hint)
            causes.append((self.graph("!=", draw, draw), failure, draw.args[1:]))
        self.checks.append(Check(fails, (*causes, (fails, Failure("E563", message, span, _UNDEFINED), ()))))

    def _guess(self, node: Node, guessed: Mapping[Node, Node | None]) -> Node | None:
        """Tells whether the value rests on a comparison with NaN, in a branch that is taken."""
        is_comparison = node.op in TRUTH_VALUED and node.op not in ("and", "or")
        blind = map(self._is_nan, node.args) if is_comparison else ()
        return any_of(self.graph, inherited(self.graph, node, guessed), *blind)

    def _is_nan(self, node: Node) -> Node | None:
        is_valid = node.op in ("number", "input", "state", *TRUTH_VALUED) or node in self._valid
        if is_valid or (node.op == "const" and node.data == node.data):
            return None
        return self.graph("!=", node, node)


@dataclass(frozen=True)
class Young:
    """Where `happens`, `count` newborns have these `traits`. The `checks` are each newborn's."""

    happens: Node
    count: Node
    traits: list[Node]
    checks: list[Check]


class Turn(Checked):
    def __init__(self, equations: Counting, kind: Agents) -> None:
        super().__init__(equations, TURN, f"one of the {kind.name}")
        self.kind, self.litters = kind, list[Young]()
        self.run(kind.block)
        self.traits = [self.values[symbol(trait.name)] for trait in kind.traits]
        self.lives = self.unless_stopped(None)

    def run_other(self, statement: object, active: Node | None) -> None:
        g = self.graph
        if isinstance(statement, Die):
            here = active or g("==", 0, 0)
            self.stopped = g("or", self.stopped, here) if self.stopped else here
            return
        assert isinstance(statement, Spawn)
        message = f"one of the {self.kind.name} would spawn {{}}"
        count = self.count(statement.count, active, message, statement.span)
        self.set_tick(self.counting.input(BIRTH))
        given = {line.name: (line, self.value(line.value)) for line in statement.traits}
        self.set_tick(self.counting.input(TURN))
        happens = self.both(active, g("<", 0, count))
        self.litters.append(Young(happens, count, *_newborn(self.counting, self.kind, given)))


def founders(equations: Counting, kind: Agents) -> tuple[Young, list[Check]]:
    """Gives the founders with the checks of their number."""
    start = Checked(equations, STEP, "the model")
    count = start.count(kind.count, None, f"there would be {{}} {kind.name}", kind.span)
    return Young(equations.graph("<", 0, count), count, *_newborn(equations, kind, {})), start.checks


def _newborn(
    equations: Counting, kind: Agents, given: Mapping[str, tuple[Assign, Node]]
) -> tuple[list[Node], list[Check]]:
    child = Checked(equations, BIRTH, f"a new one of the {kind.name}")
    for trait in kind.traits:
        child.keep(*(given.get(trait.name) or (trait, child.value(trait.value))), None)
    return [child.values[symbol(trait.name)] for trait in kind.traits], child.checks
