"""Writes the members' values at the output times."""

import numpy as np

from lampdsl.runtime.simd.groups import at_most_in, call_on_group, count_up, gather, scatter
from lampdsl.runtime.simd.kinds import AHEAD, GROUP, LANES, Lanes, Rows
from lampdsl.runtime.simd.lanes import compiled, first_lane, inlined, lanes_in, larger, other_lanes, prefetch
from lampdsl.solvers.ode.native.steppers.dense_output import interpolate
from lampdsl.solvers.ode.native.steppers.stages import set_time
from lampdsl.solvers.ode.native.steppers.workspace import Job


@inlined
def _due(job: Job, until: Lanes, chosen: int) -> int:
    return lanes_in(job.output_time[0] <= until) & chosen


@compiled
def _store(job: Job, due: int) -> None:
    """From `trial`."""
    rows = job.n + job.extra_count
    while due:
        lane = first_lane(due)
        due = other_lanes(due)
        output, place = job.outputs[lane] + 1, job.places[lane]
        job.outputs[lane], job.places[lane], job.output_time[0, lane] = output, place + 1, job.times[output]
        for i in range(rows):
            job.out[place + i * job.out_stride] = job.trial[i, lane]
            prefetch(job.out, place + i * job.out_stride + AHEAD)


@inlined
def write_series(job: Job, until: Rows, chosen: int, group: int) -> None:
    """Writes a group's outputs up to the time `until`, within a step of the Taylor method."""
    due = at_most_in(job.output_time, until, group) & chosen
    while due:
        call_on_group(job.taylor_values, job.clock, job.y, job.p, group)
        _store(job, due)
        due = at_most_in(job.output_time, until, group) & chosen


@inlined
def write_group(job: Job, until: Rows, group: int) -> None:
    """As `write_series`, where each lane has an output to come. One that is not due yet is written again."""
    due = at_most_in(job.output_time, until, group)
    while due:
        call_on_group(job.taylor_values, job.clock, job.y, job.p, group)
        for i in range(job.n):
            scatter(job.out, i * job.out_stride, job.places, job.trial + i, group)
        count_up(job.places, due, group)
        count_up(job.outputs, due, group)
        gather(job.output_time, job.times, job.outputs, group)
        due = at_most_in(job.output_time, until, group)


@compiled
def write_outputs(job: Job, until: Lanes, chosen: int, is_within_step: np.bool_) -> None:
    """Writes the outputs up to the time `until`, from the step's polynomial or else from the states."""
    if job.is_series and is_within_step:
        job.until[0] = until
        for group in range(0, LANES, GROUP):
            write_series(job, job.until, chosen, group)
        return
    due = _due(job, until, chosen)
    if not due:
        return
    per_step = 1.0 / job.step
    while due:
        theta = (job.output_time[0] - job.t) * per_step
        for i in range(job.n):
            value = interpolate(job, i, theta) if is_within_step else job.y[i]
            job.trial[i] = larger(value, 0.0) if job.is_species[i] else value
        if job.extra_count:
            set_time(job, job.output_time[0], job.trial, 1.0)
            for k in range(job.extra_count):
                job.trial[job.n + k] = job.delayed[job.extra_delays[k]]
        _store(job, due)
        due = _due(job, until, chosen)
