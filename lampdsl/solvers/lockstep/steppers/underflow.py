"""Notices a species that sinks below the smallest number, and then returns or should.

Its true size is lost there, so it comes back too soon or never. A rough logarithm of it is kept meanwhile.
"""

import math

from lampdsl.runtime.simd.kinds import Rows
from lampdsl.runtime.simd.lanes import call, compiled, inlined, is_finite, lanes_in, where
from lampdsl.solvers.lockstep.steppers.workspace import RETURNED, Workspace

_SUNK = 1e-305
_LOG_OF_SUNK, _LOG_OF_RETURNED = math.log(_SUNK), math.log(RETURNED)
# An event that multiplies a species by more than this has brought new individuals.
_RESTOCKED = 1e20


@inlined
def watch_for_underflow(ws: Workspace, y: Rows, elapsed: float) -> None:
    """A logarithm of 0 stands for a species that has not sunk, and 1 for one that has returned."""
    sunk = 0
    for i in range(ws.n):
        sunk |= lanes_in(((y[i] < _SUNK) & (y[i] > 0.0)) | (ws.sunk_logs[i] < 0.0))
    if sunk:
        _follow(ws, y, elapsed)


@compiled
def _follow(ws: Workspace, y: Rows, elapsed: float) -> None:
    call(ws.growth_when_rare, ws.inputs, y, ws.p, ws.scratch)
    for i in range(ws.n):
        rate, was_sunk = ws.scratch[i], ws.sunk_logs[i] < 0.0
        sinks = (y[i] < _SUNK) & (y[i] > 0.0) & is_finite(rate)
        log = where(was_sunk, ws.sunk_logs[i] + rate * elapsed, where(sinks, _LOG_OF_SUNK, 0.0))
        returns = was_sunk & ((log > _LOG_OF_RETURNED) | (y[i] > RETURNED))
        ws.sunk_logs[i] = where(returns | (ws.sunk_logs[i] > 0.0), 1.0, log)


@inlined
def forget_replaced(ws: Workspace) -> None:
    """Comes after a round of events, which may have ended or restocked a species that had sunk."""
    for i in range(ws.n):
        is_replaced = (ws.y[i] > _RESTOCKED * ws.before[i]) | ((ws.y[i] == 0.0) & (ws.before[i] > 0.0))
        ws.sunk_logs[i] = where(is_replaced & (ws.sunk_logs[i] < 0.0), 0.0, ws.sunk_logs[i])
