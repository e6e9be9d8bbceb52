"""Writes the members' values at the output times."""

import numpy as np

from lampdsl.runtime.simd.groups import at_most_in, call_on_group, count_up, gather, scatter
from lampdsl.runtime.simd.kinds import AHEAD, GROUP, LANES, Lanes, Rows
from lampdsl.runtime.simd.lanes import compiled, first_lane, inlined, lanes_in, larger, other_lanes, prefetch
from lampdsl.solvers.ode.native.steppers.dense_output import interpolate
from lampdsl.solvers.ode.native.steppers.stages import set_time
from lampdsl.solvers.ode.native.steppers.workspace import Workspace


@inlined
def _due(ws: Workspace, until: Lanes, chosen: int) -> int:
    return lanes_in(ws.output_time[0] <= until) & chosen


@compiled
def _store(ws: Workspace, due: int) -> None:
    """From `trial`."""
    rows = ws.n + ws.extra_count
    while due:
        lane = first_lane(due)
        due = other_lanes(due)
        output, place = ws.outputs[lane] + 1, ws.places[lane]
        ws.outputs[lane], ws.places[lane], ws.output_time[0, lane] = output, place + 1, ws.times[output]
        for i in range(rows):
            ws.out[place + i * ws.out_stride] = ws.trial[i, lane]
            prefetch(ws.out, place + i * ws.out_stride + AHEAD)


@inlined
def write_series(ws: Workspace, until: Rows, chosen: int, group: int) -> None:
    """Writes a group's outputs up to the time `until`, within a step of the Taylor method."""
    due = at_most_in(ws.output_time, until, group) & chosen
    while due:
        call_on_group(ws.taylor_values, ws.clock, ws.y, ws.p, group)
        _store(ws, due)
        due = at_most_in(ws.output_time, until, group) & chosen


@inlined
def write_group(ws: Workspace, until: Rows, group: int) -> None:
    """As `write_series`, where each lane has an output to come. One that is not due yet is written again."""
    due = at_most_in(ws.output_time, until, group)
    while due:
        call_on_group(ws.taylor_values, ws.clock, ws.y, ws.p, group)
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
        ws.until[0] = until
        for group in range(0, LANES, GROUP):
            write_series(ws, ws.until, chosen, group)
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
        _store(ws, due)
        due = _due(ws, until, chosen)
