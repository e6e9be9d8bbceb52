"""A model's functions for the adaptive steppers, and what those must know of its structure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lampdsl.codegen.kernels.ode.sparse_lu import SparsePlan, plan_factors
from lampdsl.runtime.compilation import Kernel, kernel
from lampdsl.runtime.program import Program
from lampdsl.solvers.ode.native.steppers.workspace import CLOCK

if TYPE_CHECKING:
    from lampdsl.codegen.kernels.ode.dynamics import Dynamics

# Marks of the orders below the second number are tracked, with up to the first number of lags. Marks
# multiply.
_BREAKPOINT_ORDERS = ((1, 8), (2, 6), (4, 4), (16, 2))


@dataclass(frozen=True)
class Details:
    """`fields` are those of `Job` that follow from the model alone."""

    functions: tuple[str, ...]
    plan: SparsePlan
    has_watch: bool
    fields: dict[str, Any]


def model_kernel(program: Program) -> Kernel:
    return kernel(program, describe)


def describe(program: Program, lanes: int) -> tuple[Any, Details]:
    from lampdsl.codegen.kernels.ode.dynamics import Dynamics
    from lampdsl.codegen.kernels.ode.taylor.kernel import taylor_functions
    from lampdsl.codegen.llvm.module import kernel_source

    equations = program.equations
    dynamics, n, delays = Dynamics(equations), len(equations.states), equations.system.delays
    slopes = {} if delays else equations.time_derivatives
    by_time = [slopes.get(row, equations.graph.const(0)) for row in range(n) if slopes]
    functions = {"rates": dynamics.rates, "jacobian": [*equations.jacobian.values(), *by_time]}
    if dynamics.has_events:
        functions |= {"round": dynamics.round, "watch": dynamics.watch}
    if delays:
        functions |= {"lags": dynamics.lags, "histories": dynamics.histories}
    overlaps = taylor_functions(dynamics, program.plain.outline)
    held = dynamics.events.held
    inputs = [*CLOCK, *held, *(delay.name for delay in delays), *dynamics.bounds]
    fields = {
        "n": n,
        "uses_time": bool(slopes or delays),
        "can_overlap": "taylor_overlap" in overlaps,
        "discrete_count": len(held),
        "watched_count": len(dynamics.watched),
        "watched": dynamics.watched,
        "watches_delays": any(index >= n for index in dynamics.watched),
        **_delay_fields(program, dynamics),
    }
    plan = plan_factors(n, tuple(equations.jacobian))
    details = Details((*functions, *overlaps), plan, bool(dynamics.events.watched), fields)
    return kernel_source(equations, functions, inputs, lanes, overlaps=overlaps), details


def _delay_fields(program: Program, dynamics: Dynamics) -> dict[str, Any]:
    """The delays of a quadrature come last.

    Each carries too little weight for its marks to be worth a step.
    """
    outline, lag_of = program.plain.outline, np.array(dynamics.lag_of, np.int64)
    tracked = len(set(lag_of[: len(program.system.delays)]))
    kept_states, kept_of = np.unique(np.array(outline.delayed_states, np.int64), return_inverse=True)
    return {
        "delay_count": len(lag_of),
        "lag_count": len(dynamics.lags),
        "tracked_count": tracked,
        "lag_starts": np.cumsum([0, *np.bincount(lag_of)]),
        "lag_delays": np.argsort(lag_of, kind="stable"),
        "is_varying": [not lag.is_constant for lag in dynamics.lags],
        "is_nested": dynamics.is_nested,
        "has_history": [history_values is not None for history_values in dynamics.equations.histories],
        "kept_count": len(kept_states),
        "kept_states": kept_states,
        "kept_of": kept_of,
        "extra_count": len(outline.extras),
        "extra_delays": outline.extra_delays,
        "max_breakpoint_order": next((order for most, order in _BREAKPOINT_ORDERS if tracked <= most), 1)
        * (tracked > 0),
    }
