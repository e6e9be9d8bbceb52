"""A model's functions for Gillespie's method and tau-leaping; `abi` gives their rows."""

from lampdsl.codegen.abi import LANES, Target
from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.kernels.jumps.abi import INPUTS, Details, FlowDetails
from lampdsl.codegen.kernels.jumps.attempts import attempt
from lampdsl.codegen.kernels.jumps.flows import Flows
from lampdsl.codegen.llvm.module import KernelSource, kernel_source
from lampdsl.codegen.passes.events import Events

# Such a model waits mostly for its random numbers, so it gains by working on many lanes at once.
_MAX_FLOWS_OF_A_SMALL_MODEL = 12
# The choice of a flow is one long chain, so loops gain little here, and run at half the speed.
_MOST_UNROLLED = 40_000


def jump_kernel(equations: Equations, method: str, used: int, target: Target) -> tuple[KernelSource, Details]:
    """The functions compute only the first `used` lanes."""
    flows, events = Flows(equations), Events(equations)
    functions = {
        "attempt": attempt(flows, events, leaps=method == "tau-leap"),
        "round": events.round,
        "round_counts": flows.rounded_counts(),
    }
    width = min(target.roomy_width, used) if len(flows.jumps) <= _MAX_FLOWS_OF_A_SMALL_MODEL else 8
    inputs = [*INPUTS, *events.discrete]
    source = kernel_source(equations, functions, inputs, LANES, width, used, most_unrolled=_MOST_UNROLLED)
    described = (
        FlowDetails(flow.name, flow.span, flows.states_read(jump))
        for flow, jump in zip(equations.system.flows, flows.jumps, strict=True)
    )
    return source, Details(events.discrete, tuple(flows.counted), tuple(described))
