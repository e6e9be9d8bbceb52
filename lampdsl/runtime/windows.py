"""What Windows needs and other systems do not. Each function may be called on any system."""

import ctypes
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

IS_WINDOWS = sys.platform == "win32"

_VIRTUAL_TERMINAL_PROCESSING = 0x4
_MAX_PATH = 32_768
_SECONDS_BETWEEN_TRIES = (0.01, 0.05, 0.2, 0.75)


def _kernel32() -> Any:
    return ctypes.WinDLL("kernel32")  # type: ignore[attr-defined, unused-ignore]


def _handle(stream: TextIO) -> ctypes.c_void_p:
    import msvcrt

    return ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))  # type: ignore[attr-defined, unused-ignore]


@contextmanager
def escape_codes(terminal: TextIO) -> Iterator[bool]:
    """Tells whether the terminal obeys them within the block. The classic console must be asked to."""
    if not IS_WINDOWS:
        yield True
        return
    kernel32, mode = _kernel32(), ctypes.c_uint32()
    try:
        handle = _handle(terminal)
    except (OSError, ValueError):  # An editor's shell has no file behind it.
        handle = None
    if handle is None or not kernel32.GetConsoleMode(handle, ctypes.pointer(mode)):
        yield False
        return
    try:
        yield bool(kernel32.SetConsoleMode(handle, mode.value | _VIRTUAL_TERMINAL_PROCESSING))
    finally:
        kernel32.SetConsoleMode(handle, mode.value)


def short_path(path: Path) -> Path:
    """Gives its 8.3 name, or the path itself where the disk keeps none."""
    name = ctypes.create_unicode_buffer(_MAX_PATH)
    if IS_WINDOWS and _kernel32().GetShortPathNameW(str(path), name, _MAX_PATH):
        return Path(name.value)
    return path


def replace_file(source: Path, target: Path) -> None:
    """Tries for a second, since a virus scanner or a sync client holds a new file for a moment."""
    for seconds in _SECONDS_BETWEEN_TRIES if IS_WINDOWS else ():
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    source.replace(target)
