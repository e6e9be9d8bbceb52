"""NumPy code that only the engines use. It runs within a model's module, and each function returns a list."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.kernels.ode.dynamics import Dynamics
from lampdsl.codegen.numpy.function_printer import Output
from lampdsl.codegen.numpy.printers import Printers
from lampdsl.codegen.passes.enclosure import Bounds, Enclosure
from lampdsl.codegen.passes.if_conversion import Execution
from lampdsl.codegen.passes.switches import of_time_alone, time_landmarks, time_switches
from lampdsl.codegen.rendering import render
from lampdsl.model.statements import When

_LONGEST_SCALAR = 200  # operations


def support_text(
    equations: Equations,
    functions: Mapping[str, Sequence[Node]],
    inputs: Sequence[str] = (),
    bounds: Sequence[str] = (),
) -> str:
    """The keys are signatures, of `t`, `y`, `p`, `given` and the window of time `_from`, `_to`.

    `given` holds the `inputs`, and for a window then the `bounds`. An array is sliced from its end too, so
    its length must be exact.
    """
    printers, printed = Printers(equations, runs_events=True), {}
    for signature, nodes in functions.items():
        outputs = [Output(str(i), node) for i, node in enumerate(nodes)]
        takes_states, given = " y," in signature, [*inputs, *bounds] if "_from" in signature else inputs
        is_long = printers.has_many_events and len(schedule(nodes)) > _LONGEST_SCALAR
        if takes_states and (equations.is_large or is_long):
            printed[signature] = printers.stacked(outputs, given), len(nodes)
        else:
            printed[signature] = printers.scalars.function(outputs, takes_states, given), len(nodes)
    needs_special = any(function.needs_special for function, _ in printed.values())
    return render("support.py.jinja", functions=printed, needs_special=needs_special, arrays=printers.arrays)


def _window(equations: Equations) -> Bounds:
    return Bounds(equations.graph("input", data="_from"), equations.graph("input", data="_to"))


def _conditions(equations: Equations) -> list[Node]:
    triggers = (event.trigger for event in equations.system.events)
    return [equations.lower(trigger.condition, True) for trigger in triggers if isinstance(trigger, When)]


def tstop_finder(
    equations: Equations, with_landmarks: bool
) -> tuple[str, tuple[tuple[str, ...], NDArray[np.float64]]] | None:
    """Finds where the rates switch in time: `may_switch` by bounds, `differs` by a window's ends.

    Also gives the params that they read, and the times of the rows of the tables that are read at the
    present time, which need no search. None if nothing switches.
    """
    graph = equations.graph
    lags = [equations.lower(delay.lag) for delay in equations.system.delays if not delay.lag.is_number]
    nodes = [*equations.rates, *equations.diffusion, *equations.histories_with_switches, *lags]
    if equations.system.noises:  # Steps with noise have no polynomial on which to locate `when t > 5`.
        nodes += _conditions(equations)
    cuts = {equations.lower(let.symbol) for let in equations.system.lets if let.is_cut}
    switches, low_bells = time_switches(graph, nodes, cuts), not equations.system.noises
    switches += time_landmarks(graph, nodes, cuts, low_bells) if with_landmarks else []
    if not switches:
        return None
    series = equations.system.series
    tables = [each for each in switches if each.op == "segment"]
    grids = {(series[int(each.number)].times, each.args[0]): each for each in tables}
    rows = np.unique([t for times, time in grids if time is equations.time for t in times]).astype(float)
    switches = [each for each in switches if each.op != "segment"]
    switches += [each for (_, time), each in grids.items() if time is not equations.time]
    switches = switches or [graph.const(0)]
    window = _window(equations)
    before, after = (graph.rewrite(switches, {equations.time: end}) for end in window)
    may_switch = Enclosure(graph, {equations.time: window}).may_jump(switches)
    differs = graph.fold("or", (graph("!=", *pair) for pair in zip(before, after, strict=True)))
    text = support_text(
        equations, {"may_switch(_from, _to, p)": [may_switch], "differs(_from, _to, p)": [differs]}
    )
    used = set(schedule(switches))
    params = zip(equations.system.params, equations.params, strict=True)
    return text, (tuple(param.name for param, node in params if node in used), rows)


def event_code(equations: Equations) -> tuple[str, tuple[object, ...]] | None:
    """Gives the text of `rates`, `event_round` and `watch`, and the other fields of `EventCode`.

    `given` holds the start, the span, the discrete state, the tolerances, and for `watch` the bounds. The
    result is None if the model has neither events nor switches.
    """
    dynamics = Dynamics(equations)
    if not dynamics.has_events:
        return None
    functions = {
        "rates(t, y, p, given)": dynamics.rates,
        "event_round(t, y, p, given)": dynamics.events.round,
        "watch(_from, t, y, p, given)": dynamics.watch,
    }
    events = dynamics.events
    given = ["t.start", "t.span", *events.discrete, *events.tolerances.values()]
    watched = dynamics.watched if events.watched else None
    details = len(events.discrete), events.memory, list(events.tolerances), watched
    return support_text(equations, functions, given, dynamics.bounds), details


def steep_terms(equations: Equations) -> tuple[str, list[int]] | None:
    """Gives the text of `is_too_long`, and the states whose bounds over a step it needs.

    `given` is as for `event_code`, with those bounds. The result is None if no term is steep.
    """
    dynamics = Dynamics(equations)
    if not dynamics.steep:
        return None
    events = dynamics.events
    given = ["t.start", "t.span", *events.discrete, *events.tolerances.values(), *dynamics.steep_bounds]
    text = support_text(equations, {"is_too_long(_from, t, y, p, given)": [dynamics.is_too_long]}, given)
    return text, dynamics.steep_values


def series_reach(equations: Equations) -> tuple[str, list[Any]] | None:
    """`reach` bounds the time of each reading of a series that is made whatever the conditions."""
    system, lower = equations.system, equations.lower
    if all(series.holds_ends for series in system.series):
        return None
    columns = [lower(let.symbol) for let in system.lets if not (let.private or let.is_input)]
    steps = Execution(equations, equations.graph.const(0))
    steps.run(tuple(statement for step in system.steps for statement in step.block))
    enclosure = Enclosure(equations.graph, {equations.time: _window(equations)})
    ends: list[Node] = []
    readings = []
    for is_in_step, outputs in enumerate(
        ([*equations.rates, *equations.diffusion, *columns, *_conditions(equations)], steps.states)
    ):
        timed = of_time_alone(schedule(outputs))
        for node in _always_computed(outputs):
            series = system.series[int(node.data or 0)] if node.op == "lookup" else None
            if series and not series.holds_ends and (node in timed or node.is_constant):
                ends += enclosure(node.args[0])
                readings.append((series.name, series.times[0], series.times[-1], series.span, is_in_step))
    return support_text(equations, {"reach(_from, _to, p)": ends}), readings


def _always_computed(outputs: Sequence[Node]) -> list[Node]:
    needed = set(outputs)
    for node in reversed(nodes := schedule(outputs)):
        if node in needed:
            guards_table = node.op == "where" and node.args[1].op == "lookup" and node.args[2].op == "const"
            needed.update(
                node.args[:1] if node.op in ("where", "and", "or") and not guards_table else node.args
            )
    return [node for node in nodes if node in needed]
