"""The functions of a model that the stepper calls; `stepper.layout` gives their rows."""

import math

from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.kernels.jumps.abi import Details, FlowDetails
from lampdsl.codegen.kernels.jumps.attempts import attempt
from lampdsl.codegen.kernels.jumps.flows import Flows
from lampdsl.codegen.kernels.jumps.suitability import check_made_of_flows
from lampdsl.codegen.llvm.module import KernelSource, kernel_source
from lampdsl.codegen.passes.events import Events
from lampdsl.runtime.machine_code import roomy_width
from lampdsl.runtime.program import Program
from lampdsl.solvers.constants import NEGATIVE_AT_EVENTS
from lampdsl.solvers.jumps.steppers.workspace import INPUTS

# Such a model waits mostly for its random numbers, so it gains by working on many lanes at once.
_MAX_FLOWS_OF_A_SMALL_MODEL = 12


def jump_functions(program: Program, lanes: int, method: str, used: int) -> tuple[KernelSource, Details]:
    check_made_of_flows(program.system, method)
    equations = program.equations
    flows, events = Flows(equations), Events(equations)
    functions = {
        "attempt": attempt(flows, events, leaps=method == "tau-leap"),
        "round": _round(flows, events),
        "round_counts": flows.rounded_counts(),
    }
    width = min(roomy_width(), used) if len(flows.jumps) <= _MAX_FLOWS_OF_A_SMALL_MODEL else 8
    source = kernel_source(equations, functions, [*INPUTS, *events.held], lanes, width, used)
    described = (
        FlowDetails(flow.name, flow.span, flows.states_read(jump))
        for flow, jump in zip(equations.system.flows, flows.jumps, strict=True)
    )
    return source, Details(len(events.held), tuple(flows.counted), tuple(described))


def _round(flows: Flows, events: Events) -> list[Node]:
    g, states = flows.graph, flows.equations.system.states
    *values, fired, stops, chatters = events.round
    is_valid = [g("==", 0, 0)]
    for state, old, new in zip(states, flows.y, values, strict=False):
        if new is not old:
            lowest = g("*", -NEGATIVE_AT_EVENTS, old) if state.is_species else -math.inf
            is_valid += [g("<=", lowest, new), g("<", g("abs", new), math.inf)]
    spoils = g("where", g.fold("and", is_valid), 0, g("+", events.blamed, 1))
    return [*values, fired, stops, events.next_time, chatters, spoils]
