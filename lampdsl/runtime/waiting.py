"""Waiting for work that cannot report on itself."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

POLL_SECONDS = 0.05


def while_reporting(work: Callable[[], T], report: Callable[[], None]) -> T:
    """Does the work on another thread, so that this one can report, and can be interrupted at once."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(POLL_SECONDS)
    while thread.is_alive():
        report()
        thread.join(POLL_SECONDS)
    return result.result()
