"""What goes to a worker, and what the worker does with it. A worker reads none of the user's files.

A plan travels with its model's text and compiled forms. Machine code is filed under the processor and the
operating system that it is for, so a worker with others passes it over, and compiles its own from the text.
"""

import contextlib
import math
import pickle
import platform
import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lampdsl.codegen.abi import LANES
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.reporting import Progress, no_progress
from lampdsl.simulation.audits import suspects
from lampdsl.simulation.chunks import Chunk, solve_chunk
from lampdsl.simulation.plan import Plan

# Loading code is not safe on two threads, so a worker solves one chunk at a time, on all its threads.
_TURN = threading.Lock()


class _Compiled(Exception):
    """The solver has started."""


def packed_plan(plan: Plan, progress: Progress) -> bytes:
    def stop_once_compiled(share: float) -> None:
        if not math.isnan(share):
            raise _Compiled
        progress(share)

    first = np.arange(min(len(plan), LANES))
    with contextlib.suppress(_Compiled):
        solve_chunk(plan, first, 0, stop_once_compiled)
    suspects(plan.problem.program, plan.members(*np.divmod(first, plan.runs)))
    return pickle.dumps((replace(plan, values=_nothing), plan.problem.program.compiled_forms()))


def packed_order(plan: Plan, chosen: Ints, max_examined: int) -> bytes:
    points = np.unique(chosen // plan.runs)
    return pickle.dumps((chosen, points, dict(plan.values(points)), max_examined))


def processor_of(plan: Plan) -> str:
    """Names what decides the last digits: the system's mathematics library, and machine code's processor."""
    system = platform.system().replace("Darwin", "macOS")
    if plan.problem.settings.engine != "native":
        return f"{system} on {platform.machine()}"
    from lampdsl.runtime.machine_code import processor

    return f"{system} on {processor()[0]}"


def fulfil(packed: bytes, order: bytes, threads: int) -> tuple[Chunk, str]:
    """Gives, on a worker, the chunk and the platform that solved it."""
    chosen, points, given, max_examined = pickle.loads(order)

    def values(wanted: Ints) -> Mapping[str, Floats | float]:
        places = np.searchsorted(points, wanted)
        return {name: value[places] if np.ndim(value) else value for name, value in given.items()}

    with _TURN:
        plan = replace(_unpacked(packed).with_settings(threads=threads), values=values)
        return solve_chunk(plan, chosen, max_examined, no_progress), processor_of(plan)


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Plan:
    plan, forms = pickle.loads(packed)
    plan.problem.program.adopt(forms)
    return plan


def _nothing(points: Ints) -> Mapping[str, Floats]:
    return {}
