"""Confirms that stability limits the steps of the Taylor method.

Its sign of that is in the last two terms. At a loose tolerance, those of an oscillator look the same.
"""

from lampdsl.codegen.kernels.ode.abi import STIFF_EVIDENCE
from lampdsl.codegen.kernels.ode.taylor.abi import VERDICT_ROWS
from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import call, every, inlined, lanes_in, larger, magnitude, where
from lampdsl.solvers.ode.native.steppers.stages import between_tstops, tolerance
from lampdsl.solvers.ode.native.steppers.workspace import Workspace

# Half of the step times the dominant eigenvalue at which the method turns unstable.
_STIFF_FROM = 3.1


@inlined
def confirm_stiffness(ws: Workspace, accepted: Mask) -> None:
    """Drops the evidence where the rates change little along the step's correction.

    In a stiff member, that correction points along the dominant eigenvector.
    """
    suspects = accepted & (ws.stiff_steps >= STIFF_EVIDENCE)
    if not lanes_in(suspects):
        return
    corrections, moved = ws.verdict + VERDICT_ROWS, ws.dense
    rates, moved_rates = moved + ws.n, moved + 2 * ws.n
    size = change = every(0.0)
    for i in range(ws.n):
        size = larger(magnitude(corrections[i]) / tolerance(ws, i), size)
    for i in range(ws.n):
        moved[i] = ws.y[i] + corrections[i] / size
    ws.inputs[0] = between_tstops(ws, ws.t)
    call(ws.rates, ws.inputs, ws.y, ws.p, rates)
    call(ws.rates, ws.inputs, moved, ws.p, moved_rates)
    for i in range(ws.n):
        own = magnitude(moved_rates[i] - rates[i]) / tolerance(ws, i)
        change = larger(own, change) + 0.0 * own  # A NaN refutes nothing.
    ws.stiff_steps = where(suspects & (change * ws.step < _STIFF_FROM), 0.0, ws.stiff_steps)
