"""One step of the Taylor method, which may be shorter than was asked for."""

from lampdsl.codegen.abi import GROUP
from lampdsl.codegen.kernels.ode.taylor import abi
from lampdsl.runtime.simd.groups import call_on_group, lanes_of
from lampdsl.runtime.simd.kinds import Kernel
from lampdsl.runtime.simd.lanes import all_lanes, inlined, lane_count, lanes_in, where
from lampdsl.solvers.ode.native.steppers.step_control import next_goal
from lampdsl.solvers.ode.native.steppers.workspace import Workspace


def taylor_step(ws: Workspace) -> None:
    ws.control[abi.NOW], ws.control[abi.AIM] = ws.t, ws.t_new
    ws.control[abi.BOUND], ws.control[abi.EVIDENCE] = ws.h, ws.stiff_steps
    ws.frame[abi.GOAL] = where(ws.t_new > ws.t, next_goal(ws), ws.t)  # An idle lane stays where it is.
    ws.frame[abi.EARLIEST], ws.frame[abi.LATEST] = ws.earliest, ws.latest
    for i in range(ws.n):
        ws.limits[abi.ABSOLUTE * ws.n + i] = ws.atol[i]
    busy = lanes_in(ws.member >= 0.0)
    on_groups(ws, ws.taylor_series, busy)
    on_groups(ws, ws.taylor_conclusion, busy)
    report(ws)


@inlined
def on_groups(ws: Workspace, function: Kernel, chosen: int) -> None:
    """Calls it on each group that has one of these lanes."""
    for group in range(0, lane_count(all_lanes()), GROUP):
        if chosen & lanes_of(group):
            call_on_group(function, ws.inputs, ws.y, ws.p, group)


@inlined
def report(ws: Workspace) -> None:
    ws.t_new = ws.span[abi.END]
    ws.step, ws.error = ws.span[abi.LENGTH], where(ws.verdict[abi.EXCESS] < 0.0, 0.0, 2.0)
    ws.is_stiff = ws.span[abi.IS_STIFF]
