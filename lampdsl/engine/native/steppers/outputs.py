"""Writes the members' values at the output times."""

import numpy as np

from lampdsl.engine.native.simd.kinds import Lanes
from lampdsl.engine.native.simd.lanes import (
    by_lane,
    call,
    compiled,
    first_lane,
    inlined,
    lanes_in,
    larger,
    other_lanes,
    prefetch,
)
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.native.steppers.polynomials import interpolate
from lampdsl.engine.native.steppers.stages import set_time
from lampdsl.engine.native.taylor.rows import OUTPUT_TIME

_CACHE_LINE = 8  # In doubles.


@inlined
def _due(job: Job, until: Lanes, chosen: int) -> int:
    return lanes_in(job.output_time <= until) & chosen


@compiled
def _store(job: Job, due: int) -> None:
    """From `trial`."""
    lanes, rows = by_lane(job), job.n + job.extra_count
    while due:
        lane = first_lane(due)
        due = other_lanes(due)
        output = job.outputs[lane]
        job.outputs[lane], lanes.output_time[lane] = output + 1, job.times[output + 1]
        place = job.first_places[lane] + output
        for i in range(rows):
            job.out[place + i * job.out_stride] = job.trial[i, lane]
            prefetch(job.out, place + i * job.out_stride + _CACHE_LINE)


@inlined
def write_series(job: Job, until: Lanes, chosen: int) -> None:
    """Writes the outputs up to the time `until`, within a step of the Taylor method."""
    due = _due(job, until, chosen)
    while due:
        job.frame[OUTPUT_TIME] = job.output_time
        call(job.taylor_values, job.clock, job.y, job.p, job.trial)
        _store(job, due)
        due = _due(job, until, chosen)


@compiled
def write_outputs(job: Job, until: Lanes, chosen: int, is_within_step: np.bool_) -> None:
    """Writes the outputs up to the time `until`, from the step's polynomial or else from the states."""
    if job.is_series and is_within_step:
        write_series(job, until, chosen)
        return
    due = _due(job, until, chosen)
    if not due:
        return
    per_step = 1.0 / job.step
    while due:
        theta = (job.output_time - job.t) * per_step
        for i in range(job.n):
            value = interpolate(job, i, theta) if is_within_step else job.y[i]
            job.trial[i] = larger(value, 0.0) if job.is_species[i] else value
        if job.extra_count:
            set_time(job, job.output_time, job.trial, 1.0)
            for k in range(job.extra_count):
                job.trial[job.n + k] = job.delayed[job.extra_delays[k]]
        _store(job, due)
        due = _due(job, until, chosen)
