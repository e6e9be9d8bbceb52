"""Rejects a step that may have leapt over a bell or a sigmoid of a state."""

import math

from lampdsl.codegen.kernels.ode.abi import WINDOW_START
from lampdsl.runtime.simd.kinds import Lanes
from lampdsl.runtime.simd.lanes import call, every, inlined, larger, magnitude, smaller, where
from lampdsl.solvers.constants import SHORTEST_STEEP_STEP, TSTOP_MARGIN
from lampdsl.solvers.ode.native.steppers.dense_output import curvature_bound, interpolate
from lampdsl.solvers.ode.native.steppers.stages import between_tstops, set_time
from lampdsl.solvers.ode.native.steppers.workspace import Workspace

# A delayed value is bounded by samples alone.
_SAMPLES = 8


@inlined
def _widen(ws: Workspace, k: int, low: Lanes, high: Lanes) -> None:
    ws.steep_bounds[2 * k] = smaller(low, ws.steep_bounds[2 * k])
    ws.steep_bounds[2 * k + 1] = larger(high, ws.steep_bounds[2 * k + 1])


@inlined
def _sample_delays(ws: Workspace) -> None:
    for sample in range(_SAMPLES + 1):
        share = sample / _SAMPLES
        for i in range(ws.n):
            ws.trial[i] = interpolate(ws, i, every(share))
        set_time(ws, between_tstops(ws, ws.t + share * ws.step), ws.trial, 1.0 if share < 0.5 else -1.0)
        for k in range(ws.steep_count):
            if ws.steep[k] >= ws.n:
                _widen(ws, k, ws.delayed[ws.steep[k] - ws.n], ws.delayed[ws.steep[k] - ws.n])


def check_steep_terms(ws: Workspace) -> None:
    for k in range(ws.steep_count):
        i = ws.steep[k]
        ws.steep_bounds[2 * k], ws.steep_bounds[2 * k + 1] = math.inf, -math.inf
        if i < ws.n:
            first, last, slack = ws.y[i], ws.y_new[i], curvature_bound(ws, i)
            slack = where(magnitude(last - first) >= 4.0 * slack, 0.0, 0.5 * slack)  # It is then monotone.
            _widen(ws, k, smaller(first, last) - slack, larger(first, last) + slack)
    if ws.steep[ws.steep_count - 1] >= ws.n:
        _sample_delays(ws)
    ws.inputs[WINDOW_START], ws.inputs[0] = between_tstops(ws, ws.t), between_tstops(ws, ws.t_new)
    call(ws.is_too_long, ws.inputs, ws.y, ws.p, ws.results)
    shortest = SHORTEST_STEEP_STEP * (ws.until - ws.start) + 64.0 * TSTOP_MARGIN * magnitude(ws.t)
    ws.error = where((ws.results[0] > 0.0) & (ws.step > shortest) & (ws.error <= 1.0), 1e30, ws.error)
