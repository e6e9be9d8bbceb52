"""The Wiener increments of an SDE's steps, as standard normal numbers."""

from lampdsl.codegen.kernels.lockstep.abi import INCREMENTS_AT_ONCE, TICK
from lampdsl.runtime.simd.kinds import Lanes
from lampdsl.runtime.simd.lanes import call, fused, inlined
from lampdsl.solvers.lockstep.steppers.coupling import draw_coupled_increments
from lampdsl.solvers.lockstep.steppers.workspace import Workspace


@inlined
def draw_increments(ws: Workspace, steps: int) -> None:
    """Draws for the block of steps that starts here."""
    if ws.fine_steps:
        draw_coupled_increments(ws, steps)
    else:
        ws.inputs[TICK] = steps
        call(ws.draw_increments, ws.inputs, ws.y, ws.p, ws.drawn)


@inlined
def draw(ws: Workspace, steps: int) -> None:
    turn = steps & (INCREMENTS_AT_ONCE - 1)
    if turn == 0:
        draw_increments(ws, steps)
    for noise in range(ws.noise_count):
        ws.increments[noise] = ws.drawn[noise * INCREMENTS_AT_ONCE + turn]


@inlined
def bridged(rest: Lanes, new: Lanes, taken: Lanes, left: Lanes) -> tuple[Lanes, Lanes]:
    """Gives the increments of a substep and of the rest of its step. Their shares are the squares given."""
    return fused(taken, rest, left * new), fused(left, rest, -(taken * new))
