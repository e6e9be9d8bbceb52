"""Finds where in a step a species goes below zero, also if it is back above by the step's end."""

from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import compiled, every, lanes_in, larger, smaller, where
from lampdsl.solvers.ode.native.steppers.dense_output import curvature_bound, interpolate
from lampdsl.solvers.ode.native.steppers.stages import lowest_allowed
from lampdsl.solvers.ode.native.steppers.workspace import Workspace

NEVER = 2.0
_PIECES, _SAMPLES = 8, 12


@compiled
def _may_go_negative(ws: Workspace, i: int, moving: int) -> bool:
    """Tells whether bounds leave room for species i to pass its allowance, in any of these lanes."""
    floor, lowest = lowest_allowed(ws, i), smaller(ws.y[i], ws.y_new[i])
    if ws.fixed_step > 0:
        return lanes_in(lowest < floor) & moving != 0
    slack = curvature_bound(ws, i)
    if not lanes_in(lowest - 0.5 * slack < floor) & moving:
        return False
    for piece in range(1, _PIECES):
        lowest = smaller(interpolate(ws, i, every(piece / _PIECES)), lowest)
    return lanes_in(lowest - slack * (1 / (_PIECES * _PIECES)) < floor) & moving != 0


@compiled
def _lowest_point(ws: Workspace, i: int) -> Lanes:
    best, lowest = every(1.0), ws.y_new[i]
    centre, width = every(0.5), 1.0
    for _ in range(4):
        for sample in range(_SAMPLES + 1):
            theta = smaller(larger(centre + width * (sample / _SAMPLES - 0.5), 0.0), 1.0)
            value = interpolate(ws, i, theta)
            best = where(value < lowest, theta, best)
            lowest = smaller(value, lowest)
        centre, width = best, width * 2 / _SAMPLES
    return best


@compiled
def first_negative(ws: Workspace, moving: Mask) -> Lanes:
    """Gives the share of the step at which a species passes its allowance below zero; NEVER if none does."""
    first = every(NEVER)
    adaptive = ws.fixed_step == 0
    for i in range(ws.n):
        # Under error control, a proportional species cannot change its sign.
        if not ws.is_species[i] or (adaptive and ws.rarity[i] > 0):
            continue
        if not _may_go_negative(ws, i, lanes_in(moving)):
            continue
        floor = lowest_allowed(ws, i)
        below = _lowest_point(ws, i) if adaptive else every(1.0)
        goes_negative = moving & (interpolate(ws, i, below) < floor)
        if not lanes_in(goes_negative):
            continue
        above = every(0.0)
        for _ in range(50):
            middle = 0.5 * (above + below)
            is_below = interpolate(ws, i, middle) < floor
            above, below = where(is_below, above, middle), where(is_below, middle, below)
        first = where(goes_negative, smaller(below, first), first)
    return first
