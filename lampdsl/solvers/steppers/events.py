"""One round of the events of an instant. The rules are all in the round; see `codegen/passes/events.py`."""

from lampdsl.codegen.abi import CULPRIT, FIRED, NEXT_TIME, STATUS
from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import call, inlined, where
from lampdsl.solvers.steppers.lifecycle import fail_with
from lampdsl.solvers.steppers.workspace import InLanes


@inlined
def compute_round(ws: InLanes) -> None:
    call(ws.round, ws.inputs, ws.y, ws.p, ws.results)


@inlined
def take_round(ws: InLanes, chosen: Mask) -> Mask:
    """Takes over the round's results in these lanes, and gives those in which something fired."""
    for i in range(ws.n):
        ws.y[i] = where(chosen, ws.results[i], ws.y[i])
    for k in range(ws.discrete_count):
        ws.discrete[k] = where(chosen, ws.results[ws.n + k], ws.discrete[k])
    flags = ws.results + (ws.n + ws.discrete_count)
    ws.event_time = where(chosen, flags[NEXT_TIME], ws.event_time)
    fail_with(ws, chosen & (flags[STATUS] > 0.0), flags[STATUS], flags[CULPRIT])
    return chosen & (flags[FIRED] > 0.0)
