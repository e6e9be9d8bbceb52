"""Wiener increments by which two trial runs with different steps follow one Brownian path."""

from lampdsl.codegen.kernels.lockstep.abi import INCREMENTS_AT_ONCE, TICK
from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import call, compiled, every, inlined, root, where
from lampdsl.solvers.lockstep.steppers.workspace import Workspace

# A cut step is split into so many parts. They are uneven, so that they are in time with no season.
PARTS, _UNEVEN = 4.0, 0.9


@inlined
def _add(ws: Workspace, number: int, turn: int) -> None:
    for own in range(INCREMENTS_AT_ONCE):
        weight = ws.fine_weights[number * INCREMENTS_AT_ONCE + own]
        for noise in range(ws.noise_count if weight != 0.0 else 0):
            first = noise * INCREMENTS_AT_ONCE
            ws.drawn[first + own] += weight * ws.scratch[first + turn]


@compiled
def draw_coupled_increments(ws: Workspace, steps: int) -> None:
    """Draws for the block of steps that starts here, which spans `fine_steps` of the other run."""
    for row in range(ws.noise_count * INCREMENTS_AT_ONCE):
        ws.drawn[row] = every(0.0)
    first = steps // INCREMENTS_AT_ONCE * ws.fine_steps
    for number in range(ws.fine_steps):
        turn = (first + number) & (INCREMENTS_AT_ONCE - 1)
        if number == 0 or turn == 0:
            ws.inputs[TICK] = first + number - turn
            call(ws.draw_increments, ws.inputs, ws.y, ws.p, ws.scratch)
        _add(ws, number, turn)
    ws.inputs[TICK] = steps + 0.5  # No step has this tick.
    call(ws.draw_increments, ws.inputs, ws.y, ws.p, ws.scratch)
    for turn in range(INCREMENTS_AT_ONCE - 1):
        _add(ws, ws.fine_steps + turn, turn)


@inlined
def split_cut_step(ws: Workspace, is_new: Mask, parts_left: Lanes) -> Lanes:
    """Gives the share of what is left of a cut step that its next part takes, and sets its increments.

    The Brownian bridge takes the numbers that the cut drew and did not use.
    """
    parts = where(is_new, PARTS, parts_left)
    share = where(parts > 1.0, _UNEVEN / parts, 1.0)
    taken, left = root(share), root(1.0 - share)
    for noise in range(ws.noise_count):
        drawn = ws.scratch + noise * INCREMENTS_AT_ONCE
        new = where(parts == 4.0, drawn[3], where(parts == 3.0, drawn[2], drawn[1]))
        rest = where(parts_left > 0.0, ws.rest_of_cut[noise], ws.increments[noise])
        ws.increments[noise], ws.rest_of_cut[noise] = taken * rest + left * new, left * rest - taken * new
    return share
