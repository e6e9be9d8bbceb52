"""One step of the Rosenbrock method Rodas5P, with the exact sparse Jacobian."""

import math

from lampdsl.runtime.simd.kinds import Lanes, Rows
from lampdsl.runtime.simd.lanes import (
    call,
    compiled,
    every,
    inlined,
    is_finite,
    magnitude,
    root,
    smaller,
    where,
)
from lampdsl.solvers.ode import tableaus
from lampdsl.solvers.ode.native.steppers.intrinsics import summing
from lampdsl.solvers.ode.native.steppers.stages import between_stops, evaluate, set_time, tolerance
from lampdsl.solvers.ode.native.steppers.workspace import Job

# Lanes cannot each exchange rows. A pivot this far below 1/(γh) rejects the step: a shorter one restores it.
_SMALLEST_PIVOT = 1e-4
_DIFFERENCE = 2.0**-12
_SUMS = summing(tableaus.rodas5p().combinations)
_STAGES = tableaus.rodas5p().stage_count


@inlined
def _combine(job: Job, combination: int, i: int) -> Lanes:
    return _SUMS(job.stages + i, job.n, combination)


@inlined
def _slopes_in_time(job: Job, by_time: Rows) -> None:
    """Delayed values change with time too, so this is a difference, of second order."""
    evaluate(job, _DIFFERENCE, job.y, job.trial)
    evaluate(job, 2 * _DIFFERENCE, job.y, by_time)
    for i in range(job.n):
        by_time[i] = (4.0 * job.trial[i] - 3.0 * job.stages[i] - by_time[i]) / (2 * _DIFFERENCE * job.step)


@compiled
def _factor(job: Job, shift: Lanes) -> Lanes:
    """LU of shift·I − J, row by row, with the pivots stored as reciprocals. Gives the smallest pivot."""
    factors, work, columns = job.factors, job.scratch, job.columns
    for slot in range(job.row_starts[job.n]):
        factors[slot] = 0.0
    for entry in range(job.entry_count):
        # An infinite slope, as of a root at zero, holds at one point only. Error control covers its loss.
        factors[job.entry_slots[entry]] = where(is_finite(job.slopes[entry]), -job.slopes[entry], 0.0)
    smallest = every(math.inf)
    for row in range(job.n):
        diagonal = job.diagonals[row]
        factors[diagonal] += shift
        for slot in range(job.row_starts[row], job.row_starts[row + 1]):
            work[columns[slot]] = factors[slot]
        for slot in range(job.row_starts[row], diagonal):
            above = job.pivot_rows[columns[slot]]
            multiplier = work[columns[slot]] * factors[job.diagonals[above]]
            work[columns[slot]] = multiplier
            for other in range(job.diagonals[above] + 1, job.row_starts[above + 1]):
                work[columns[other]] -= multiplier * factors[other]
        for slot in range(job.row_starts[row], job.row_starts[row + 1]):
            factors[slot] = work[columns[slot]]
        smallest = smaller(smallest, magnitude(factors[diagonal]))
        factors[diagonal] = 1.0 / factors[diagonal]
    return smallest


@compiled
def _solve(job: Job, x: Rows) -> None:
    factors, columns = job.factors, job.columns
    for row in range(job.n):
        diagonal = job.diagonals[row]
        total = x[columns[diagonal]]
        for slot in range(job.row_starts[row], diagonal):
            total -= factors[slot] * x[columns[slot]]
        x[columns[diagonal]] = total
    for row in range(job.n - 1, -1, -1):
        diagonal = job.diagonals[row]
        total = x[columns[diagonal]]
        for slot in range(diagonal + 1, job.row_starts[row + 1]):
            total -= factors[slot] * x[columns[slot]]
        x[columns[diagonal]] = total * factors[diagonal]


def rosenbrock_step(job: Job) -> None:
    """Fills `y_new`, `dense`, the last stage, and `error`: over its tolerance, and NaN if not finite.

    Stage 0 is the rate at the start, the last one that at the end, and those between are the increments.
    """
    n, count, degree, h = job.n, _STAGES, job.degree, job.step
    per_step = 1.0 / h
    shift = per_step * (1.0 / job.gamma)
    set_time(job, between_stops(job, job.t), job.y, 1.0)
    call(job.jacobian, job.clock, job.y, job.p, job.slopes)
    smallest_pivot = _factor(job, shift)

    by_time = job.slopes + job.entry_count
    if job.recall:
        _slopes_in_time(job, by_time)
    for stage in range(1, count):
        increment = job.stages + stage * n
        rates = job.stages
        if stage > 1:
            for i in range(n):
                job.trial[i] = job.y[i] + _combine(job, stage, i)
            evaluate(job, job.nodes[stage], job.trial, increment)
            rates = increment
        for i in range(n):
            increment[i] = rates[i] + per_step * _combine(job, count + stage, i)
            if job.uses_time:
                increment[i] += job.time_weights[stage] * h * where(is_finite(by_time[i]), by_time[i], 0.0)
        _solve(job, increment)

    others = 2 * count
    for i in range(n):
        dense = job.dense + i * degree
        dense[0] = _combine(job, count, i)
        job.y_new[i] = job.y[i] + dense[0]
        for d in range(1, 4):
            dense[d] = _combine(job, others + d - 1, i)
        job.trial[i] = job.y[i] + _combine(job, others + 3, i)
    last = job.stages + count * n
    evaluate(job, 1.0, job.y_new, last)

    # A very stiff state ends any step on its slow path, however poor the polynomial is in between.
    # Its defect inside the step, scaled by the same matrix, estimates that error.
    defect = job.scratch
    evaluate(job, job.nodes[count + 1], job.trial, defect)
    for i in range(n):
        defect[i] -= per_step * _combine(job, others + 4, i)
    _solve(job, defect)

    squares = every(0.0)
    for i in range(n):
        weight = 1.0 / tolerance(job, i)
        at_end, inside = weight * last[i - n], weight * defect[i]
        squares += at_end * at_end + inside * inside + 0.0 * (last[i] + job.y_new[i])
    job.error = where(smallest_pivot > _SMALLEST_PIVOT * shift, root(squares), math.nan)
