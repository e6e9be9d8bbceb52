"""Runs a lone job of `march` on the calling thread, which saves starting another."""

import time
from collections.abc import Callable

from lampdsl.runtime.memory import Memory
from lampdsl.runtime.waiting import POLL_SECONDS
from lampdsl.solvers.task import Ints

# Python sees Ctrl-C only between slices. They are short, since later steps may cost far more.
_SLICE_SECONDS = 0.005
_MAX_GROWTH = 16


def run_in_slices(march: Callable[[int], None], ws: Memory, queue: Ints, report: Callable[[], None]) -> None:
    fields, steps = ws.fields, 1.0
    reported = time.perf_counter()
    while queue[0] < fields.member_count or max(fields.member) >= 0:
        fields.slice_steps, began = round(steps), time.perf_counter()
        march(ws.address)
        now = time.perf_counter()
        steps = max(steps / max((now - began) / _SLICE_SECONDS, 1 / _MAX_GROWTH), 1)
        if now - reported > POLL_SECONDS:
            report()
            reported = now
