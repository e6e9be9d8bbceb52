"""Adds up, along a trial path, what `codegen/kernels/sde/noise_measures.py` measures."""

from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import call, compiled, is_finite, larger, where
from lampdsl.solvers.lockstep.steppers.workspace import Workspace

# An event that leaves less than this share of a species founds it anew.
_BOTTLENECK = 0.01


@compiled
def note_founders(ws: Workspace) -> None:
    """Keeps each species' longest `time_to_zero`: its largest founding matters most."""
    call(ws.time_to_zero, ws.inputs, ws.y, ws.p, ws.results)
    for i in range(ws.n):
        is_new = (ws.y[i] > 0.0) & ((ws.before[i] == 0.0) | (ws.y[i] < _BOTTLENECK * ws.before[i]))
        time = where(is_new & is_finite(ws.results[i]), ws.results[i], 0.0)
        ws.founder_times[i] = larger(time, ws.founder_times[i])


@compiled
def note_variances(ws: Workspace, moving: Mask) -> None:
    call(ws.variances, ws.inputs, ws.y, ws.p, ws.step_variances)
    for row in range(2 * ws.n):
        ws.total_variances[row] += where(moving, ws.step_variances[row], 0.0)
