"""Finds the paths that cross an absorbing threshold within a step and come back.

A Brownian bridge between two points, at distances a and b on one side of a level, meets it with the
probability exp(−2ab / variance). The end of a path that does is mirrored in the level, as by the reflection
principle. The event's condition then holds, and it fires as after any other step.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import CONTINUOUS, Node, schedule
from lampdsl.codegen.kernels.sde.ito import ItoForm
from lampdsl.codegen.kernels.sde.zero_boundary import BRIDGE_SITES
from lampdsl.model.functions import Draw
from lampdsl.model.statements import Assign, Block, Branch, Stop, When, lines_of, zeroed_by

# The share of a step's noise over which the slope of a distance is taken.
_PROBE = 1 / 64
# A condition's nodes, times its comparisons and its noises. One beyond this is tested at the ends of steps.
_MAX_WORK = 100_000


def with_crossings(form: ItoForm, moved: Sequence[Node], later: Mapping[Node, Node]) -> list[Node]:
    """Gives the states after a step, which a scheme has `moved` there. `later` is as in `Scheme`."""
    equations, states, g = form.equations, list(moved), form.equations.graph

    def at_the_end(node: Node, values: Sequence[Node]) -> Node:
        return g.rewrite([node], {**later, **dict(zip(equations.states, values, strict=True))})[0]

    for event in equations.system.events:
        if not isinstance(event.trigger, When):
            continue
        holds = g.truth(equations.lower(event.trigger.condition, exact=True))
        noisy = {equations.system.states[i].name for i in _noisy_states(form, holds)}
        # A mirrored path must not go on: the event has to stop it, or to set what was mirrored to 0.
        absorbs = g("==", 0, 0) if noisy <= zeroed_by(event.block) else _stops(equations, event.block)
        if absorbs is None:
            continue
        is_missed = g("not", g("or", holds, at_the_end(holds, states)))
        for has_crossed, mirrored in _crossings(form, holds, moved, later):
            counts = g.fold("and", [is_missed, has_crossed, at_the_end(g("and", holds, absorbs), mirrored)])
            states = [
                old if new is end else g("where", counts, new, old)
                for old, new, end in zip(states, mirrored, moved, strict=True)
            ]
            is_missed = g("and", is_missed, g("not", counts))
    return states


def _stops(equations: Equations, block: Block) -> Node | None:
    """Gives a condition under which the block is sure to stop the run, if one can be told before it runs."""
    g, found = equations.graph, []
    if any(isinstance(line, Stop) for line in block):
        return g("==", 0, 0)
    for line in block:
        if isinstance(line, Branch) and not line.condition.has(Draw):
            is_taken = g.truth(equations.lower(line.condition, exact=True))
            for side, lines in ((is_taken, line.then), (g("not", is_taken), line.otherwise)):
                if (stops := _stops(equations, lines)) is not None:
                    found.append(g("and", side, stops))
        if any(isinstance(each, Assign) for each in lines_of((line,))):
            break
    return g.fold("or", found) if found else None


def _crossings(
    form: ItoForm, condition: Node, moved: Sequence[Node], later: Mapping[Node, Node]
) -> Iterator[tuple[Node, list[Node]]]:
    """Yields, for each comparison that noise moves, whether its sides have met, and the mirrored states."""
    g, nodes = form.equations.graph, schedule([condition])
    distances = [g("-", *node.args) for node in nodes if node.op in ("<", "<=") and node.data != CONTINUOUS]
    noises = {j for i in _noisy_states(form, condition) for j in form.states[i].factors}
    if len(nodes) * (len(distances) + len(noises)) > _MAX_WORK:
        return
    for distance in distances:
        if _noisy_states(form, distance):
            yield _crossing(form, distance, moved, later)


def _noisy_states(form: ItoForm, node: Node) -> list[int]:
    used = sorted(int(each.number) for each in schedule([node]) if each.op == "state")
    return [i for i in used if form.states[i].factors]


def _crossing(
    form: ItoForm, distance: Node, moved: Sequence[Node], later: Mapping[Node, Node]
) -> tuple[Node, list[Node]]:
    g, y = form.equations.graph, form.equations.states
    left = g.rewrite([distance], {**later, **dict(zip(y, moved, strict=True))})[0]

    def shifted(direction: Mapping[int, Node], amount: Node) -> list[Node]:
        return [g("fmuladd", amount, direction[i], x) if i in direction else x for i, x in enumerate(moved)]

    # Noise that varies with the states is read halfway to the level, which leaves an error of higher order.
    variance, direction = _spread(form, distance, moved, later)
    halfway = shifted(direction, g("/", g("*", -0.5, left), variance))
    variance, direction = _spread(form, distance, halfway, later)
    amount = g("/", g("*", -2, left), variance)
    # All thresholds of a state, and zero among them, judge one and the same bridge.
    uniform = g("uniform", form.equations.time, 0, 1, data=BRIDGE_SITES + _noisy_states(form, distance)[0])
    exponent = g("*", distance, amount)
    has_crossed = g("and", g("<=", exponent, 0), g("<", uniform, g("growth", exponent)))
    mirrored = shifted(direction, amount)
    for i in (i for i in direction if form.states[i].is_species):
        mirrored[i] = g("where", g("<", mirrored[i], 0), 0, mirrored[i])
    return has_crossed, mirrored


def _spread(
    form: ItoForm, distance: Node, states: Sequence[Node], later: Mapping[Node, Node]
) -> tuple[Node, dict[int, Node]]:
    """Gives the variance that a step's noise adds to the distance, and its covariance with each state."""
    g, y, used = form.equations.graph, form.equations.states, _noisy_states(form, distance)
    point, root = {**later, **dict(zip(y, states, strict=True))}, g("input", data="t.root")
    here, squares, products = g.rewrite([distance], point)[0], [], defaultdict(list)
    for noise in sorted({noise for i in used for noise in form.states[i].factors}):
        factors = {
            i: g("*", g("*", terms.factors[noise], root), y[i] if terms.is_logged else 1)
            for i, terms in enumerate(form.states)
            if noise in terms.factors
        }
        swings = dict(zip(factors, g.rewrite([*factors.values()], point), strict=True))
        probed = {y[i]: g("fmuladd", _PROBE, swings[i], states[i]) for i in used if i in swings}
        slope = g("*", 1 / _PROBE, g("-", g.rewrite([distance], point | probed)[0], here))
        squares.append(g("*", slope, slope))
        for i, swing in swings.items():
            products[i].append(g("*", slope, swing))
    return g.fold("+", squares), {i: g.fold("+", terms) for i, terms in products.items()}
