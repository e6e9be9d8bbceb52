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
from lampdsl.solvers.ode.native.steppers.stages import between_tstops, evaluate, set_time, tolerance
from lampdsl.solvers.ode.native.steppers.workspace import Workspace

# Lanes cannot each exchange rows. A pivot this far below 1/(γh) rejects the step: a shorter one restores it.
_SMALLEST_PIVOT = 1e-4
_DIFFERENCE = 2.0**-12
_SUMS = summing(tableaus.rodas5p().combinations)
_STAGES = tableaus.rodas5p().stage_count


@inlined
def _combine(ws: Workspace, combination: int, i: int) -> Lanes:
    return _SUMS(ws.stages + i, ws.n, combination)


@inlined
def _derivatives_in_time(ws: Workspace, by_time: Rows) -> None:
    """Delayed values change with time too, so this is a difference, of second order."""
    evaluate(ws, _DIFFERENCE, ws.y, ws.trial)
    evaluate(ws, 2 * _DIFFERENCE, ws.y, by_time)
    for i in range(ws.n):
        by_time[i] = (4.0 * ws.trial[i] - 3.0 * ws.stages[i] - by_time[i]) / (2 * _DIFFERENCE * ws.step)


@compiled
def _factor(ws: Workspace, shift: Lanes) -> Lanes:
    """Computes the LU of shift·I − J, row by row, with the pivots stored as reciprocals.

    Gives the smallest pivot.
    """
    factors, work, columns = ws.factors, ws.scratch, ws.columns
    for slot in range(ws.row_starts[ws.n]):
        factors[slot] = 0.0
    for entry in range(ws.entry_count):
        # An infinite slope, as of a root at zero, holds at one point only. Error control covers its loss.
        factors[ws.entry_slots[entry]] = where(is_finite(ws.derivatives[entry]), -ws.derivatives[entry], 0.0)
    smallest = every(math.inf)
    for row in range(ws.n):
        diagonal = ws.diagonals[row]
        factors[diagonal] += shift
        for slot in range(ws.row_starts[row], ws.row_starts[row + 1]):
            work[columns[slot]] = factors[slot]
        for slot in range(ws.row_starts[row], diagonal):
            above = ws.pivot_rows[columns[slot]]
            multiplier = work[columns[slot]] * factors[ws.diagonals[above]]
            work[columns[slot]] = multiplier
            for other in range(ws.diagonals[above] + 1, ws.row_starts[above + 1]):
                work[columns[other]] -= multiplier * factors[other]
        for slot in range(ws.row_starts[row], ws.row_starts[row + 1]):
            factors[slot] = work[columns[slot]]
        smallest = smaller(smallest, magnitude(factors[diagonal]))
        factors[diagonal] = 1.0 / factors[diagonal]
    return smallest


@compiled
def _solve(ws: Workspace, x: Rows) -> None:
    factors, columns = ws.factors, ws.columns
    for row in range(ws.n):
        diagonal = ws.diagonals[row]
        total = x[columns[diagonal]]
        for slot in range(ws.row_starts[row], diagonal):
            total -= factors[slot] * x[columns[slot]]
        x[columns[diagonal]] = total
    for row in range(ws.n - 1, -1, -1):
        diagonal = ws.diagonals[row]
        total = x[columns[diagonal]]
        for slot in range(diagonal + 1, ws.row_starts[row + 1]):
            total -= factors[slot] * x[columns[slot]]
        x[columns[diagonal]] = total * factors[diagonal]


def rosenbrock_step(ws: Workspace) -> None:
    """Fills `y_new`, `dense`, the last stage, and `error`: over its tolerance, and NaN if not finite.

    Stage 0 is the rate at the start, the last one that at the end, and those between are the increments.
    """
    n, count, degree, h = ws.n, _STAGES, ws.degree, ws.step
    per_step = 1.0 / h
    shift = per_step * (1.0 / ws.gamma)
    set_time(ws, between_tstops(ws, ws.t), ws.y, 1.0)
    call(ws.jacobian, ws.inputs, ws.y, ws.p, ws.derivatives)
    smallest_pivot = _factor(ws, shift)

    by_time = ws.derivatives + ws.entry_count
    if ws.read_history:
        _derivatives_in_time(ws, by_time)
    for stage in range(1, count):
        increment = ws.stages + stage * n
        rates = ws.stages
        if stage > 1:
            for i in range(n):
                ws.trial[i] = ws.y[i] + _combine(ws, stage, i)
            evaluate(ws, ws.nodes[stage], ws.trial, increment)
            rates = increment
        for i in range(n):
            increment[i] = rates[i] + per_step * _combine(ws, count + stage, i)
            if ws.uses_time:
                increment[i] += ws.time_weights[stage] * h * where(is_finite(by_time[i]), by_time[i], 0.0)
        _solve(ws, increment)

    others = 2 * count
    for i in range(n):
        dense = ws.dense + i * degree
        dense[0] = _combine(ws, count, i)
        ws.y_new[i] = ws.y[i] + dense[0]
        for d in range(1, 4):
            dense[d] = _combine(ws, others + d - 1, i)
        ws.trial[i] = ws.y[i] + _combine(ws, others + 3, i)
    last = ws.stages + count * n
    evaluate(ws, 1.0, ws.y_new, last)

    # A very stiff state ends any step on its slow path, however poor the polynomial is in between.
    # Its defect inside the step, scaled by the same matrix, estimates that error.
    defect = ws.scratch
    evaluate(ws, ws.nodes[count + 1], ws.trial, defect)
    for i in range(n):
        defect[i] -= per_step * _combine(ws, others + 4, i)
    _solve(ws, defect)

    squares = every(0.0)
    for i in range(n):
        weight = 1.0 / tolerance(ws, i)
        at_end, inside = weight * last[i - n], weight * defect[i]
        squares += at_end * at_end + inside * inside + 0.0 * (last[i] + ws.y_new[i])
    ws.error = where(smallest_pivot > _SMALLEST_PIVOT * shift, root(squares), math.nan)
