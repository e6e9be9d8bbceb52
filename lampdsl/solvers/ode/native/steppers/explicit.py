"""One step of an explicit Runge–Kutta method: DOP853, or a classical one without an error estimate."""

from lampdsl.runtime.simd.kinds import Lanes
from lampdsl.runtime.simd.lanes import every, inlined, root, where
from lampdsl.solvers.ode import tableaus
from lampdsl.solvers.ode.native.steppers.intrinsics import summing
from lampdsl.solvers.ode.native.steppers.stages import evaluate, tolerance
from lampdsl.solvers.ode.native.steppers.workspace import Workspace

# DOP853 is stable while the step times the dominant eigenvalue is below 6.1, but on a stiff problem at a
# tight tolerance it stays well below that.
_STIFF_FROM = 1.5
_SUMS = summing([row for method in tableaus.EXPLICIT for row in tableaus.named(method).combinations])
# DOP853 comes first. After its stages come its two error estimates, and then its dense output.
_ERRORS = tableaus.dop853().stage_count + tableaus.dop853().extra_stage_count + 1


@inlined
def _combine(ws: Workspace, combination: int, i: int) -> Lanes:
    return _SUMS(ws.stages + i, ws.n, ws.first_combination + combination)


@inlined
def _stages(ws: Workspace, first: int, end: int) -> None:
    for stage in range(first, end):
        for i in range(ws.n):
            ws.trial[i] = ws.y[i] + ws.step * _combine(ws, stage, i)
        evaluate(ws, ws.nodes[stage], ws.trial, ws.stages + stage * ws.n)


@inlined
def _estimate(ws: Workspace, first_combination: int) -> Lanes:
    """Gives Hairer's error estimate for DOP853, and his measure of stiffness from the last two stages."""
    last = ws.stages + ws.stage_count * ws.n
    fifth = third = rate_change = state_change = every(0.0)
    for i in range(ws.n):
        weight = 1.0 / tolerance(ws, i)
        error = weight * _SUMS(ws.stages + i, ws.n, first_combination)
        fifth += error * error
        error = weight * _SUMS(ws.stages + i, ws.n, first_combination + 1)
        third += error * error
        change = weight * (last[i] - last[i - ws.n])
        rate_change += change * change
        change = weight * (ws.y_new[i] - ws.trial[i])
        state_change += change * change
    ws.is_stiff = where(ws.step * ws.step * rate_change > _STIFF_FROM**2 * state_change, 1.0, 0.0)
    return ws.step * fifth / root(fifth + 0.01 * third + 1e-300)


def explicit_step(ws: Workspace) -> None:
    """Fills `y_new`, `dense`, the last stage, and `error`: over its tolerance, and NaN if not finite."""
    n, count, degree = ws.n, ws.stage_count, ws.degree
    last = ws.stages + count * n
    _stages(ws, 1, count)
    for i in range(n):
        change = ws.step * _combine(ws, count, i)
        ws.dense[i * degree] = change
        ws.y_new[i] = ws.y[i] + change
    evaluate(ws, 1.0, ws.y_new, last)

    error = every(0.0) if ws.fixed_step > 0 else _estimate(ws, _ERRORS)
    _stages(ws, count + 1, count + ws.extra_stage_count + 1)
    for i in range(n):
        dense, h = ws.dense + i * degree, ws.step
        if degree > 1:  # Hermite's cubic, which the higher terms correct.
            dense[1] = h * ws.stages[i] - dense[0]
            dense[2] = dense[0] - h * last[i] - dense[1]
        if degree > 3:
            dense[3] = h * _SUMS(ws.stages + i, n, _ERRORS + 2)
            dense[4] = h * _SUMS(ws.stages + i, n, _ERRORS + 3)
            dense[5] = h * _SUMS(ws.stages + i, n, _ERRORS + 4)
            dense[6] = h * _SUMS(ws.stages + i, n, _ERRORS + 5)
        error += 0.0 * (ws.y_new[i] + dense[degree - 1])
    ws.error = error
