"""Reporting progress, also of work that cannot report on itself."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeAlias, TypeVar

T = TypeVar("T")

# It is called with the fraction of the work that is done, or with NaN while that is unknown.
Progress: TypeAlias = Callable[[float], None]

POLL_SECONDS = 0.05
_THREAD_NAME = "lampdsl-work"


def no_progress(_: float) -> None:
    """Reports to nobody."""


def within(progress: Progress, low: float, high: float) -> Progress:
    """Gives the reporter of a part of the work."""
    return lambda fraction: progress(low + (high - low) * fraction)


def never_back(progress: Progress) -> Progress:
    """A run starts again when it is handed to another engine or method."""
    furthest = 0.0

    def report(share: float) -> None:
        nonlocal furthest
        progress(share if math.isnan(share) else (furthest := max(furthest, share)))

    return report


def while_reporting(work: Callable[[], T], report: Callable[[], None]) -> T:
    """Does the work on another thread, so that this one can report, and can be interrupted at once."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    thread = threading.Thread(target=run, name=_THREAD_NAME, daemon=True)
    thread.start()
    thread.join(POLL_SECONDS)
    while thread.is_alive():
        report()
        thread.join(POLL_SECONDS)
    return result.result()


def is_work_abandoned() -> bool:
    """Tells, after an interruption, whether the thread of `while_reporting` still runs."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
