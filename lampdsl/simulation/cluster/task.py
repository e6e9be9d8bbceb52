"""What a worker runs first. It is sent as text, and so works under any Python, with any lampdsl or none.

Dask would send a function as bytecode, which crashes another version of Python. A function that is sent by
name would need our lampdsl on the scheduler too.
"""

import sys
from typing import Any


def python_version() -> str:
    return f"Python {sys.version_info[0]}.{sys.version_info[1]}"


def answer(python: str, wanted: str, packed: bytes, order: bytes) -> tuple[str, str, Any]:
    """Gives a word for what happened, the worker's address, and the chunk or the cause."""
    from distributed import get_worker

    worker = get_worker()
    if python_version() != python:
        return "python", worker.address, f"has {python_version()}"
    try:
        from lampdsl.runtime.release import release

        if release() != wanted:
            return "lampdsl", worker.address, f"has lampdsl {release()}"
        from lampdsl.errors import LampError
        from lampdsl.simulation.cluster.messages import fulfil
    except Exception as error:
        return "lampdsl", worker.address, f"cannot import lampdsl ({error})"
    try:
        return "solved", worker.address, fulfil(packed, order, worker.state.nthreads)
    except LampError:
        raise
    except Exception as error:  # Raised again by the client, an OSError would pass for a lost connection.
        return "failed", worker.address, f"{type(error).__name__}: {error}".removesuffix(": ")
