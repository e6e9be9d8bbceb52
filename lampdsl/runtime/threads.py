"""Runs a stepper on the workspaces of some threads, while the calling thread reports and can be interrupted.

A stepper takes members by raising `queue[0]`, and returns soon after `queue[1]` is set.
"""

import threading
import time
from collections.abc import Callable, Sequence

from lampdsl.runtime.arrays import Ints
from lampdsl.runtime.memory import Memory
from lampdsl.runtime.reporting import POLL_SECONDS

# Python sees Ctrl-C only between slices. They are short, since later steps may cost far more.
_SLICE_SECONDS = 0.005
_MAX_GROWTH = 16
# The size of a workspace stands for the cost of a step, until that has been measured.
_DOUBLES_IN_A_FIRST_SLICE = 1_000_000


def run_on_threads(
    work: Callable[[Memory], None], workspaces: Sequence[Memory], queue: Ints, report: Callable[[], None]
) -> None:
    """It starts bare threads, since a pool takes longer to start and end than a short run."""
    errors: list[BaseException] = []
    ends: list[threading.Event] = []

    def run(ws: Memory, end: threading.Event) -> None:
        try:
            work(ws)
        except BaseException as error:
            errors.append(error)
        finally:
            end.set()

    try:
        for ws in workspaces:
            threading.Thread(target=run, args=(ws, end := threading.Event())).start()
            ends.append(end)
        for end in ends:
            while not end.wait(POLL_SECONDS):
                report()
    finally:
        queue[1] = 1  # As on Ctrl-C.
        for end in ends:
            end.wait()
    if errors:
        raise errors[0]


def run_in_slices(
    work: Callable[[Memory], None], ws: Memory, lanes: int, queue: Ints, report: Callable[[], None]
) -> None:
    """Saves starting a thread, for a stepper that returns after `slice_steps` and can be called again."""
    fields, steps = ws.fields, max(_DOUBLES_IN_A_FIRST_SLICE / len(ws.doubles), 1.0)
    reported = began = time.perf_counter()
    while True:
        fields.slice_steps = round(steps)
        work(ws)
        if max(fields.member[:lanes]) < 0 and queue[0] >= fields.member_count:
            return
        now = time.perf_counter()
        steps = max(steps / max((now - began) / _SLICE_SECONDS, 1 / _MAX_GROWTH), 1)
        if now - reported > POLL_SECONDS:
            report()
            reported = now
        began = time.perf_counter()
