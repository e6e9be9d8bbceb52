"""The code with which an engine finds the times that no step may cross."""

from lampdsl.codegen.enclosure import Bounds, Enclosure
from lampdsl.codegen.equations import Equations
from lampdsl.codegen.graph import schedule
from lampdsl.codegen.layout import render
from lampdsl.codegen.numpy_module import FunctionPrinter, Output
from lampdsl.codegen.switches import time_landmarks, time_switches


def stop_finder(equations: Equations, with_landmarks: bool) -> tuple[str, tuple[str, ...]] | None:
    """The text of a module for `engine.program.StopFinder`, and the params that it reads, if anything switches."""
    graph, nodes = equations.graph, schedule(equations.rates)
    switches = time_switches(graph, nodes) + (time_landmarks(graph, nodes) if with_landmarks else [])
    if not switches:
        return None
    window = Bounds(graph("input", data="_from"), graph("input", data="_to"))
    before, after = (Enclosure(graph, {equations.time: Bounds(end, end)}) for end in window)
    verdicts = {
        "may_switch": Enclosure(graph, {equations.time: window}).may_jump(switches),
        "differs": graph.fold(
            "or", (graph("!=", before(switch).low, after(switch).low) for switch in switches)
        ),
    }
    printer = FunctionPrinter(equations)
    functions = {
        name: printer.function([Output("", node)], takes_states=False) for name, node in verdicts.items()
    }
    used = set(functions["may_switch"].nodes)
    params = zip(equations.system.params, equations.params, strict=True)
    text = render("stops.py.jinja", functions=functions, needs_special=functions["may_switch"].needs_special)
    return text, tuple(param.name for param, node in params if node in used)
