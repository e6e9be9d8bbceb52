"""Measures an SDE's rates now and then, to tell later whether its step was stable."""

from lampdsl.runtime.simd.kinds import Rows
from lampdsl.runtime.simd.lanes import call, compiled, inlined, larger
from lampdsl.solvers.lockstep.steppers.underflow import watch_for_underflow
from lampdsl.solvers.lockstep.steppers.workspace import Workspace

_STEPS_BETWEEN_CHECKS = 32


@inlined
def is_time_to_measure(steps: int) -> bool:
    return steps & (_STEPS_BETWEEN_CHECKS - 1) == 0


@compiled
def measure_rates(ws: Workspace, y: Rows) -> None:
    """The inputs must be those of a step's start."""
    call(ws.fastest_rate, ws.inputs, y, ws.p, ws.scratch)
    ws.fastest = larger(ws.scratch[0], ws.fastest)
    ws.fastest_noisy = larger(ws.scratch[1], ws.fastest_noisy)
    if ws.may_underflow:
        watch_for_underflow(ws, y, _STEPS_BETWEEN_CHECKS * ws.dt)
