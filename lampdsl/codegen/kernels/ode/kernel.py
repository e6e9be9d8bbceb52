"""A model's functions for the native ODE solver."""

import numpy as np

from lampdsl.codegen.abi import LANES, Target
from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.kernels.ode.abi import INPUTS, Delays, Details, StiffWork, Structure
from lampdsl.codegen.kernels.ode.dynamics import Dynamics
from lampdsl.codegen.kernels.ode.sparse_lu import SparsePlan, plan_factors
from lampdsl.codegen.kernels.ode.taylor.kernel import taylor_functions
from lampdsl.codegen.llvm.module import KernelSource, kernel_source, looped_source, needs_loops
from lampdsl.codegen.loops.rerolling import Sums
from lampdsl.codegen.outline import Outline

# With up to the first number of lags, breakpoints below the second order are tracked. They multiply fast.
_BREAKPOINT_ORDERS = ((1, 8), (2, 6), (4, 4), (16, 2))
_WIDTH = 8


def ode_kernel(
    equations: Equations,
    outline: Outline,
    declared_delays: int,
    target: Target,
    lanes: int = LANES,
    with_jacobian: bool = True,
) -> tuple[KernelSource, Details]:
    """The delays after the `declared_delays` are those of a quadrature."""
    dynamics, n, delays = Dynamics(equations), len(equations.states), equations.system.delays
    events, functions = dynamics.events, {"rates": dynamics.rates}
    derivatives = {} if delays or not equations.uses_time else equations.time_derivatives
    plan = plan_factors(n, tuple(equations.jacobian)) if with_jacobian else plan_factors(0, ())
    if with_jacobian:
        by_time = [derivatives.get(row, equations.graph.const(0)) for row in range(n) if derivatives]
        functions["jacobian"] = [*equations.jacobian.values(), *by_time]
    if dynamics.has_events:
        functions |= {"round": events.round, "watch": dynamics.watch}
    if dynamics.steep:
        functions["is_too_long"] = [dynamics.is_too_long]
    if delays:
        functions |= {"lags": dynamics.lags, "histories": dynamics.histories}
    overlaps = {} if equations.is_large else taylor_functions(dynamics, outline, target, lanes)
    inputs = [
        *INPUTS,
        *events.discrete,
        *events.tolerances.values(),
        *(d.name for d in delays),
        *dynamics.bounds,
        *dynamics.steep_bounds,
    ]
    details = Details(
        Structure(
            uses_time=bool(derivatives or delays),
            can_overlap="taylor_overlap" in overlaps,
            watched_count=len(dynamics.watched),
            watched=tuple(dynamics.watched),
            watches_delays=any(index >= n for index in dynamics.watched),
            steep_count=len(dynamics.steep_values),
            steep=tuple(dynamics.steep_values),
            event_species_count=len(events.tolerances),
            event_species=tuple(events.tolerances),
        ),
        _delays(dynamics, outline, declared_delays),
        plan,
        _stiff_work(equations, plan if with_jacobian else None),
        bool(events.watched),
        len(events.discrete),
        events.memory,
    )
    if equations.is_large and needs_loops(dynamics.rates, 0):
        width = target.register_width if lanes == 1 else min(lanes, _WIDTH)
        source = looped_source(
            equations, functions, inputs, lanes, width, None, Sums.ALL, target.register_width
        )
        return source, details
    return kernel_source(equations, functions, inputs, lanes, min(lanes, _WIDTH), overlaps=overlaps), details


def _stiff_work(equations: Equations, plan: SparsePlan | None) -> StiffWork | None:
    """With no plan, the entries are taken to lie in a band."""
    if plan:
        return StiffWork(len(plan.entry_slots), len(plan.columns), plan.operations)
    entries, n = equations.entry_estimate, len(equations.states)
    return StiffWork(entries, entries, entries**2 // (3 * n)) if equations.has_jacobian else None


def _delays(dynamics: Dynamics, outline: Outline, declared: int) -> Delays:
    lag_of = np.array(dynamics.lag_of, np.int64)
    # Each delay of a quadrature carries too little weight for its breakpoints to be worth a step.
    tracked = len(set(lag_of[:declared]))
    kept_states, kept_of = np.unique(np.array(outline.delayed_states, np.int64), return_inverse=True)
    order = next((order for most, order in _BREAKPOINT_ORDERS if tracked <= most), 1)
    return Delays(
        delay_count=len(lag_of),
        lag_count=len(dynamics.lags),
        tracked_count=tracked,
        lag_starts=tuple(np.cumsum([0, *np.bincount(lag_of)]).tolist()),
        lag_delays=tuple(np.argsort(lag_of, kind="stable").tolist()),
        is_varying=tuple(not lag.is_constant for lag in dynamics.lags),
        is_nested=tuple(dynamics.is_nested),
        has_history=tuple(history is not None for history in dynamics.equations.histories),
        kept_count=len(kept_states),
        kept_states=tuple(kept_states.tolist()),
        kept_of=tuple(kept_of.tolist()),
        extra_count=len(outline.extras),
        extra_delays=outline.extra_delays,
        max_breakpoint_order=order if tracked else 0,
    )
