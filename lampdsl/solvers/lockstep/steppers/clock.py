"""The times of steps, and the tstops that cut them."""

import math

from lampdsl.codegen.abi import LANES
from lampdsl.runtime.simd.kinds import Lanes
from lampdsl.runtime.simd.lanes import by_lane, compiled, inlined, lanes_in, larger, magnitude, smaller, where
from lampdsl.solvers.lockstep.steppers.workspace import Workspace


@inlined
def time_after(ws: Workspace, steps: int) -> float:
    return ws.start + steps * ws.dt


@inlined
def seen(ws: Workspace, t: Lanes) -> Lanes:
    """Gives the time for the rates, which is on this step's side of any jump."""
    return smaller(larger(t, ws.earliest), ws.latest)


@inlined
def margin_at(ws: Workspace, t: float) -> float:
    """Gives how near to a tstop at this time the rates are read."""
    return ws.tstop_share * abs(t) + ws.tstop_margin


@inlined
def margins_at(ws: Workspace, t: Lanes) -> Lanes:
    return ws.tstop_share * magnitude(t) + ws.tstop_margin


@inlined
def next_cut(ws: Workspace) -> Lanes:
    return smaller(ws.event_time, ws.tstop_time)


@compiled
def aim_at_tstops(ws: Workspace) -> None:
    lanes = by_lane(ws)
    for lane in range(LANES):
        lanes.tstop_time[lane] = ws.tstops[int(lanes.tstop[lane])]
    ws.latest = ws.tstop_time - margins_at(ws, ws.tstop_time)
    ws.tstop_time = where(ws.tstop_time < ws.until, ws.tstop_time, math.inf)


@compiled
def pass_tstops(ws: Workspace) -> None:
    passing = ws.tstop_time <= ws.t
    if lanes_in(passing):
        ws.tstop += where(passing, 1.0, 0.0)
        ws.earliest = where(passing, ws.t + margins_at(ws, ws.t), ws.earliest)
        aim_at_tstops(ws)
