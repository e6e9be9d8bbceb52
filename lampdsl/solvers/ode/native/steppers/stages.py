"""What the routines share: evaluating the model, and the scales of time and of error."""

from lampdsl.codegen.abi import SAME_INSTANT
from lampdsl.codegen.kernels.ode.abi import NEGATIVE_SLACK
from lampdsl.runtime.simd.kinds import Lanes, Rows
from lampdsl.runtime.simd.lanes import by_lane, call, inlined, larger, magnitude, smaller
from lampdsl.solvers.constants import RAREST
from lampdsl.solvers.ode.native.steppers.intrinsics import run
from lampdsl.solvers.ode.native.steppers.workspace import Workspace

# An estimate of error is itself rounded, by up to this share of the step's change. A logarithm has an
# absolute tolerance, so one that falls for ever would be held to short steps by that alone.
_ROUNDING_OF_ESTIMATES = 2.0**-43


@inlined
def ring_of(ws: Workspace, lane: int) -> int:
    return int(by_lane(ws).member[lane]) if ws.is_resumable else lane


@inlined
def instant_width(ws: Workspace, t: Lanes) -> Lanes:
    return SAME_INSTANT * larger(magnitude(t), abs(ws.start))


@inlined
def lag_slack(ws: Workspace, t: Lanes) -> Lanes:
    """Says how far rounding may put a delayed time on the wrong side of a jump."""
    return 2.0**-44 * (magnitude(t) + (abs(ws.start) + 1e-15 * (ws.until - ws.start)))


@inlined
def set_time(ws: Workspace, t: Lanes, y: Rows, side: float) -> None:
    """Sets the model's inputs for this moment. A delay reads after a jump if `side` is 1, before it if -1."""
    ws.inputs[0] = t
    if ws.read_history:
        ws.side_offset = side * lag_slack(ws, t)
        run(ws.read_history, ws, y)


@inlined
def between_tstops(ws: Workspace, t: Lanes) -> Lanes:
    return smaller(larger(t, ws.earliest), ws.latest)


@inlined
def evaluate(ws: Workspace, node: float, y: Rows, out: Rows) -> None:
    """Evaluates the rates at the share `node` of the step."""
    set_time(ws, between_tstops(ws, ws.t + node * ws.step), y, 1.0 if node < 0.5 else -1.0)
    call(ws.rates, ws.inputs, y, ws.p, out)


@inlined
def tolerance(ws: Workspace, i: int) -> Lanes:
    size = larger(larger(magnitude(ws.y[i]), ws.memory[i] * ws.peak[i]), magnitude(ws.y_new[i]))
    allowed = ws.atol[i] + (ws.rtol * ws.relative[i]) * size
    if ws.relative[i]:
        return allowed
    return larger(allowed, _ROUNDING_OF_ESTIMATES * magnitude(ws.y_new[i] - ws.y[i]))


@inlined
def lowest_allowed(ws: Workspace, i: int) -> Lanes:
    return -(NEGATIVE_SLACK * ws.atol[i] + ws.allowance * ws.peak[i])


@inlined
def rarest_allowed(ws: Workspace, i: int) -> Lanes:
    return larger(ws.rarity[i] * ws.peak[i], RAREST)
