"""Initial values with random draws in them, from each run's own stream. Every solver starts from these."""

from collections.abc import Mapping
from typing import Any

from lampdsl.codegen.abi import INPUTS
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.compilation import kernel
from lampdsl.runtime.evaluation import evaluate
from lampdsl.runtime.program import Program

# Python makes each call, so each takes many members.
_LANES = 1024


def drawn_initial(
    program: Program,
    params: Mapping[str, Floats],
    start: float,
    given: Mapping[str, Floats | float],
    seed: int,
    runs: Ints,
) -> Floats:
    """Gives the initial values as [state, member].

    The states that are `given` are not drawn, and the others follow them.
    """
    code = kernel(program, _describe, tuple(given))
    shape = len(program.outline.states), len(runs)
    return evaluate(
        code, "initial", [start, start, 0.0, seed, runs, *given.values()], [], params, shape, _LANES
    )


def _describe(program: Program, given: tuple[str, ...]) -> tuple[Any, None]:
    from lampdsl.codegen.llvm.module import kernel_source
    from lampdsl.codegen.passes.nan_propagation import InvalidDraws
    from lampdsl.model.system import State, in_dependency_order

    equations = program.equations
    system, graph, lower = equations.system, equations.graph, equations.lower
    inputs = {name: f"{name} as given" for name in given}
    values: dict[Any, Any] = {}
    for state in in_dependency_order([*system.states, *system.lets]):
        if state.name in inputs:
            values[lower(state.symbol)] = graph("input", data=inputs[state.name])
        elif isinstance(state, State):
            values[lower(state.symbol)] = graph.rewrite([lower(state.value, exact=True)], values)[0]
    invalid_draws = InvalidDraws(graph)
    functions = {"initial": [invalid_draws.checked(values[state]) for state in equations.states]}
    return kernel_source(equations, functions, [*INPUTS, *inputs.values()], _LANES), None
