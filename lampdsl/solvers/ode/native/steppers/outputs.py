"""Writes the members' values at the output times."""

import numpy as np

from lampdsl.codegen.abi import GROUP
from lampdsl.runtime.simd.groups import at_most_in, call_on_group, count_up, gather, scatter
from lampdsl.runtime.simd.kinds import Lanes, Rows
from lampdsl.runtime.simd.lanes import all_lanes, compiled, inlined, lane_count, lanes_in, larger
from lampdsl.solvers.ode.native.steppers.dense_output import interpolate
from lampdsl.solvers.ode.native.steppers.stages import set_time
from lampdsl.solvers.ode.native.steppers.workspace import Workspace
from lampdsl.solvers.steppers.lifecycle import write_output


@inlined
def _due(ws: Workspace, until: Lanes, chosen: int) -> int:
    return lanes_in(ws.output_time[0] <= until) & chosen


@inlined
def write_series(ws: Workspace, until: Rows, chosen: int, group: int) -> None:
    """Writes a group's outputs up to the time `until`, within a step of the Taylor method."""
    due = at_most_in(ws.output_time, until, group) & chosen
    while due:
        call_on_group(ws.taylor_values, ws.inputs, ws.y, ws.p, group)
        write_output(ws, ws.trial, due)
        due = at_most_in(ws.output_time, until, group) & chosen


@inlined
def write_group(ws: Workspace, until: Rows, group: int) -> None:
    """Works as `write_series`, where each lane has an output to come.

    One that is not due yet is written again.
    """
    due = at_most_in(ws.output_time, until, group)
    while due:
        call_on_group(ws.taylor_values, ws.inputs, ws.y, ws.p, group)
        for i in range(ws.n):
            scatter(ws.out, i * ws.out_stride, ws.places, ws.trial + i, group)
        count_up(ws.places, due, group)
        count_up(ws.outputs, due, group)
        gather(ws.output_time, ws.times, ws.outputs, group)
        due = at_most_in(ws.output_time, until, group)


@compiled
def write_outputs(ws: Workspace, until: Lanes, chosen: int, is_within_step: np.bool_) -> None:
    """Writes the outputs up to the time `until`, from the step's polynomial or else from the states."""
    if ws.is_series and is_within_step:
        ws.write_until[0] = until
        for group in range(0, lane_count(all_lanes()), GROUP):
            write_series(ws, ws.write_until, chosen, group)
        return
    due = _due(ws, until, chosen)
    if not due:
        return
    per_step = 1.0 / ws.step
    while due:
        theta = (ws.output_time[0] - ws.t) * per_step
        for i in range(ws.n):
            value = interpolate(ws, i, theta) if is_within_step else ws.y[i]
            ws.trial[i] = larger(value, 0.0) if ws.is_species[i] else value
        if ws.extra_count:
            set_time(ws, ws.output_time[0], ws.trial, 1.0)
            for k in range(ws.extra_count):
                ws.trial[ws.n + k] = ws.delayed[ws.extra_delays[k]]
        write_output(ws, ws.trial, due)
        due = _due(ws, until, chosen)
